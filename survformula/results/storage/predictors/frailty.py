"""A shared-frailty model without its groups: curves averaged over the frailty's law."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from survformula.arrays import Floats
from survformula.core.frailty_laws import Gamma, Normal
from survformula.errors import SurvformulaError, listing, warn
from survformula.estimators.penalised.frailty import FrailtyFit
from survformula.formula.design import UNKNOWN, Subjects
from survformula.formula.table import read_new_data
from survformula.inference.hazards import positions
from survformula.results.storage.document import Node, numbers
from survformula.results.storage.predictors.base import Context, all_numbers, from_cumhaz
from survformula.results.storage.predictors.proportional import Baselines, StoredBaseline

_LAWS: dict[str, type[Gamma | Normal]] = {"gamma": Gamma, "normal": Normal}
# The nodes of a normal law's quadrature grow in number with its variance.
_LARGEST_VARIANCE = 1e6


class SharedFrailty(Baselines):
    kind: ClassVar[str] = "frailty"

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, context)
        self.law = _LAWS[node["law"].choice(_LAWS)](node["theta"].number())
        self.theta_variance = node["theta_variance"].number()
        if not 0 <= self.law.theta <= _LARGEST_VARIANCE or self.theta_variance < 0:
            node.refuse("has a variance out of range")
        self.slopes, self.columns = node["slopes"].array(context.width), node["columns"].texts()
        self.drifts = [
            np.append(0.0, each["drift"].array(len(line.times)))
            for each, line in zip(node["baselines"].each(), self.timelines, strict=True)
        ]

    @classmethod
    def write(cls, fit: FrailtyFit, errors: bool) -> dict[str, Any]:
        inner, baselines, slopes, variance = fit.conditional, [], 0 * fit.params, 0.0
        for stratum in range(inner.cox.sets.nstrata):
            entries = StoredBaseline.entries(inner, stratum, errors=not fit.theta)
            if fit.theta:
                new = fit.new_group(stratum)
                entries["offset"] -= new.level
                entries |= {"variance": new.variance, "cross": new.cross, "drift": new.drift}
                slopes, variance = new.slopes, new.theta_variance
            baselines.append(all_numbers({"drift": 0 * entries["times"]} | entries))
        (recipe,) = fit.completed.design.spec.frailty.recipes  # type: ignore[attr-defined]
        return {
            "law": fit.penalty.kind,
            "theta": float(fit.theta),
            "theta_variance": variance,
            "slopes": numbers(slopes),
            "columns": recipe.columns,
            "baselines": baselines,
        }

    @staticmethod
    def probes(fit: FrailtyFit, subjects: Any) -> Any:
        return replace(subjects, groups=np.full(len(subjects.index), UNKNOWN))

    def encode(self, newdata: object, require_strata: bool) -> Subjects:
        table = read_new_data(newdata)
        if self.law.theta and all(name in table for name in self.columns):
            needed = self.spec.variables.issuperset(self.columns)
            warn(
                f"A loaded model has no frailty for any group of {listing(self.columns)}, so every "
                "row is predicted for a new group. For a known one, use the fit itself."
                + " To ask for a new one, leave that out of the new data."
                * (not needed)
            )
        return super().encode(newdata, require_strata)

    def check_path(self) -> None:
        if self.law.theta:
            raise SurvformulaError(
                "A curve along (start, stop) rows needs a known group's frailty, which a file does "
                "not hold. Use the fit itself."
            )

    def curves(self, subjects: Subjects, times: Floats, what: str, errors: bool) -> list[Floats]:
        if not self.law.theta:
            return super().curves(subjects, times, what, errors)
        stratum, drift = self.strata[subjects.strata[0]], self.drifts[subjects.strata[0]]
        level, risks = stratum.at(times), stratum.risks(subjects.x, subjects.offset)
        cumhaz, slope, direct = self.law.averaged(np.outer(level, risks))
        if not errors:
            return from_cumhaz(what, cumhaz)
        along = np.outer(level, (subjects.x - stratum.centre) @ self.slopes)
        along += drift[positions(stratum.timeline.times, times), None]
        variance = stratum.variances(subjects.x, times) * (slope * risks) ** 2
        variance += (along * slope * risks + direct) ** 2 * self.theta_variance
        return from_cumhaz(what, cumhaz, np.sqrt(variance))
