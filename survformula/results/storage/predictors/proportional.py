"""A baseline hazard times a relative risk."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from survformula.arrays import LARGEST_EXPONENT, Floats
from survformula.estimators.cox.fit import ProportionalFit
from survformula.estimators.fit import Quantity
from survformula.formula.design import Subjects
from survformula.inference.hazards import positions
from survformula.inference.quantiles import TOLERANCE, first_crossing
from survformula.inference.timeline import Timeline
from survformula.results.storage.document import Node
from survformula.results.storage.predictors.base import (
    Context,
    Stored,
    all_numbers,
    check_count,
    from_cumhaz,
)


class StoredBaseline:
    """That of a central subject of one stratum. Its arrays start with a zero."""

    def __init__(self, node: Node, params: Floats, covariance: Floats | None) -> None:
        times, width = node["times"].times(), len(params)
        self.params, self.covariance = params, covariance
        self.timeline = Timeline(times, node["end"].number(), None)
        self.centre, self.offset = node["centre"].array(width), node["offset"].number()
        self.cumhaz = np.append(0.0, node["cumhaz"].array(len(times)))
        if (np.diff(self.cumhaz) < 0).any():
            node.refuse("should have a cumulative hazard that never falls")
        if covariance is not None:
            self.variance = np.append(0.0, node["variance"].array(len(times)))
            self.cross = np.vstack([np.zeros(width), node["cross"].array(len(times), width)])

    @staticmethod
    def entries(fit: ProportionalFit, stratum: int, errors: bool) -> dict[str, Any]:
        baseline, covariates = fit.baseline, fit.cox.covariates
        centre, times = covariates.centre[[stratum]], baseline.times(stratum)
        offset = covariates.offset_centre[[stratum]] + fit.cox.sweep.shift
        entries = {
            "centre": centre[0],
            "offset": offset[0],
            "end": fit.timeline(stratum, Quantity("cumhaz")).end,
            "times": times,
            "cumhaz": baseline.hazard(stratum).cumsum(),
        }
        if errors and len(times):
            curve = baseline.curve(centre, offset, stratum, times)
            sources = baseline.coefficient_gradients().items()
            cross = np.sum([curve.process.covariance_with(key) @ g.T for key, g in sources], 0)
            return entries | {"variance": curve.se**2, "cross": cross}
        return entries | ({"variance": [], "cross": []} if errors else {})

    def risks(self, x: Floats, offset: Floats) -> Floats:
        eta = (x - self.centre) @ self.params + (offset - self.offset)
        return np.asarray(np.exp(np.minimum(eta, LARGEST_EXPONENT)))

    def at(self, times: Floats) -> Floats:
        return self.cumhaz[positions(self.timeline.times, times)]

    def variances(self, x: Floats, times: Floats) -> Floats:
        """Times × subjects: those of their cumulative hazards, over their squared risks."""
        gaps, at = x - self.centre, positions(self.timeline.times, times)
        assert self.covariance is not None
        level, spread = self.cumhaz[at, None], np.sum(gaps @ self.covariance * gaps, axis=1)
        added = level * (2 * self.cross[at] @ gaps.T + level * spread)
        return np.asarray(np.maximum(self.variance[at, None] + added, 0.0))


class Baselines(Stored):
    """Λ(t | x) = r Λ₀(t), with r the risk relative to a central subject of the stratum."""

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, context)
        check_count(node, self.params, context.width)
        self.has_errors = context.covariance is not None
        each = node["baselines"].each(context.strata)
        self.strata = [StoredBaseline(one, self.params, context.covariance) for one in each]
        self.timelines = [one.timeline for one in self.strata]

    @classmethod
    def write(cls, fit: Any, errors: bool) -> dict[str, Any]:
        each = (StoredBaseline.entries(fit, s, errors) for s in range(fit.cox.sets.nstrata))
        return {"baselines": list(map(all_numbers, each))}

    def curves(self, subjects: Subjects, times: Floats, what: str, errors: bool) -> list[Floats]:
        stratum = self.strata[subjects.strata[0]]
        risks = stratum.risks(subjects.x, subjects.offset)
        se = np.sqrt(stratum.variances(subjects.x, times)) * risks if errors else None
        return from_cumhaz(what, np.outer(stratum.at(times), risks), se)


class Proportional(Baselines):
    kind: ClassVar[str] = "proportional"

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, context)
        if node["subdistribution"].of(bool):
            self.curves_given = ("incidence", "cumhaz")

    @classmethod
    def write(cls, fit: ProportionalFit, errors: bool) -> dict[str, Any]:
        return {"subdistribution": hasattr(fit, "cause"), **super().write(fit, errors)}

    @property
    def median_cells(self) -> int:
        return 8

    def medians(self, subjects: Subjects) -> Floats:
        stratum = self.strata[subjects.strata[0]]
        risks, timeline = stratum.risks(subjects.x, subjects.offset), stratum.timeline
        low, high = (-np.log(0.5 + side * TOLERANCE) / risks for side in (1, -1))
        return first_crossing(timeline.times, stratum.cumhaz[1:], low, high, timeline.end)


class Transition(Baselines):
    """One of a multi-state model. Its probability would need the other transitions too."""

    kind: ClassVar[str] = "transition"
    curves_given = ("cumhaz",)
