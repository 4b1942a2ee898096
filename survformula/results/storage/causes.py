"""The predictor of a cause-specific Cox model, which gives estimates but no errors."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from survformula.arrays import LARGEST_EXPONENT, Floats
from survformula.errors import SurvformulaError, UnavailableError, listing
from survformula.estimators.cause_specific.fit import CauseSpecificFit
from survformula.estimators.cause_specific.incidence import bounded, check_steps
from survformula.estimators.fit import Quantity
from survformula.formula.design import Subjects
from survformula.formula.factors import find_level
from survformula.inference.hazards import Form, cumulate, incidence_from, positions
from survformula.inference.quantiles import step_quantile
from survformula.inference.timeline import Timeline
from survformula.options import check_choice
from survformula.results.storage.covariates import read_levels, write_value
from survformula.results.storage.document import Node, numbers


class _Stratum(NamedTuple):
    times: Floats
    end: float
    centre: Floats
    offsets: Floats
    hazards: Floats
    """Times × causes."""

    @classmethod
    def read(cls, node: Node, width: int, causes: int) -> _Stratum:
        times = node["times"].array(None)
        hazards = node["hazards"].array(len(times), causes)
        if (np.diff(times) <= 0).any() or (hazards < 0).any():
            node.refuse("should have rising times and no negative hazard")
        centre, offsets = node["centre"].array(width), node["offsets"].array(causes)
        return cls(times, node["end"].number(), centre, offsets, hazards)


class CauseSpecific:
    """Its curves are for all causes together, until `of` picks one."""

    kind: ClassVar[str] = "cause-specific"
    curves_given: tuple[str, ...] = ("survival", "cumhaz", "incidence")
    linear_needs_strata = False
    cause: int | None = None
    form: Form = "exponential"

    def __init__(
        self, node: Node, params: Floats, covariance: Floats, width: int, strata: int
    ) -> None:
        self.causes = read_levels(node["causes"])
        if not self.causes or len(params) != width * len(self.causes):
            node.refuse("needs one coefficient for each cause and column")
        self.params = params.reshape(len(self.causes), width)
        baselines = node["baselines"].each(strata)
        self.strata = [_Stratum.read(each, width, len(self.causes)) for each in baselines]
        self.timelines = [Timeline(each.times, each.end, None) for each in self.strata]

    @classmethod
    def write(cls, fit: CauseSpecificFit) -> dict[str, Any]:
        covariates, baselines = fit.fits[0].cox.covariates, []
        shifts = np.array([each.cox.sweep.shift for each in fit.fits])
        for stratum in range(fit.sets.nstrata):
            entries = {
                "centre": covariates.centre[stratum],
                "offsets": covariates.offset_centre[stratum] + shifts,
                "end": fit.timeline(stratum, Quantity("cumhaz")).end,
                "times": fit.baselines[0].times(stratum),
                "hazards": np.column_stack([each.hazard(stratum) for each in fit.baselines]),
            }
            baselines.append({key: numbers(value) for key, value in entries.items()})
        causes = write_value(fit.completed.design.response.causes)
        return {"kind": cls.kind, "causes": causes, "baselines": baselines}

    def of(self, what: str, cause: Hashable | None, form: Any) -> Self:
        check_choice("form", form, (None, "exponential", "plug-in"))
        if cause is None and what != "incidence":
            return self
        view = copy.copy(self)
        view.cause = 0 if cause is None and len(self.causes) == 1 else -1
        if cause is not None:
            view.cause = find_level(cause, self.causes)
        if view.cause < 0:
            raise SurvformulaError(f"Give cause= one of {listing(self.causes)}.")
        view.form = form or self.form
        view.timelines = [
            Timeline(each.times[each.hazards[:, view.cause] > 0], each.end, None)
            for each in self.strata
        ]
        return view

    def linear(self, subjects: Subjects) -> Floats:
        """Subjects × causes, unless one is picked."""
        values = subjects.x @ self.params.T + subjects.offset[:, None]
        return values if self.cause is None else values[:, self.cause]

    def curves(self, subjects: Subjects, times: Floats, what: str, errors: bool) -> list[Floats]:
        if errors:
            raise UnavailableError(
                "A loaded cause-specific model has no standard errors for its curves, which need "
                "the data. Use predict_incidence() or predict_survival()."
            )
        stratum = self.strata[subjects.strata[0]]
        eta = (subjects.x - stratum.centre) @ self.params.T
        eta += subjects.offset[:, None] - stratum.offsets
        risks, hazards = np.exp(np.minimum(eta, LARGEST_EXPONENT)).T, stratum.hazards
        at, chosen = (
            positions(stratum.times, times),
            slice(None) if self.cause is None else [self.cause],
        )
        if what != "incidence":
            cumhaz = cumulate(hazards[:, chosen])[at] @ risks[chosen]
            return [np.exp(-cumhaz) if what == "survival" else cumhaz]
        total = hazards @ risks
        check_steps(total[:1])
        own = hazards[:, chosen] @ risks[chosen]
        return [bounded(incidence_from(own, total, self.form)[at], self.form)]

    def medians(self, subjects: Subjects) -> Floats:
        times, end, *_ = self.strata[subjects.strata[0]]
        curves = self.curves(subjects, times, "survival", errors=False)[0].T
        return np.array([step_quantile(times, 1 - each, 0.5, end) for each in curves])
