"""A stored predictor's curves for subjects who are known to be event-free at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from survformula.arrays import Floats
from survformula.effects.conditional import ConditionalFit
from survformula.estimators.fit import Quantity
from survformula.formula.design import Subjects
from survformula.inference.timeline import Timeline
from survformula.results.storage.predictors.as_fit import OWN_CAUSE, as_fit
from survformula.results.storage.predictors.base import Stored


class Conditional(Stored):
    """`whole` is for all causes together, and `own` for the curve that was asked for."""

    def __init__(self, whole: Stored, own: Stored, given: float) -> None:
        self.own, self.cells = own, own.cells
        self.fit = ConditionalFit(as_fit(whole, own), given)
        self.timelines = own.timelines

    def timeline(self, stratum: int) -> Timeline:
        return self.fit.timeline(stratum, Quantity("cumhaz", OWN_CAUSE))

    def curves(self, subjects: Subjects, times: Floats, what: Any, errors: bool) -> list[Floats]:
        return [self.fit.estimates(subjects, times, Quantity(what, OWN_CAUSE))]

    def medians(self, subjects: Subjects) -> Floats:
        return self.fit.medians(subjects, self.timeline(int(subjects.strata[0])))

    def warn_of_times(self, times: Floats, strata: Sequence[int]) -> None:
        self.own.warn_of_times(times, strata)
