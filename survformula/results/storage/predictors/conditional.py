"""A stored predictor's curves for subjects who are known to be event-free at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

from survformula.arrays import Floats
from survformula.effects.conditional import ConditionalFit
from survformula.estimators.fit import Fit, Quantity
from survformula.formula.design import Subjects
from survformula.inference.timeline import Timeline
from survformula.results.storage.predictors.base import Stored


class _AsFit:
    """What `ConditionalFit` asks of a fit. Any cause stands for that of `own`."""

    completed = units = band_rule = None

    def __init__(self, whole: Stored, own: Stored) -> None:
        self.whole, self.own = whole, own

    def _of(self, quantity: Quantity) -> Stored:
        return self.whole if quantity.cause is None else self.own

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        return self._of(quantity).timelines[stratum]

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        return self._of(quantity).curves(subjects, times, quantity.what, errors=False)[0]


class Conditional(Stored):
    """`whole` is for all causes together, and `own` for the curve that was asked for."""

    def __init__(self, whole: Stored, own: Stored, given: float) -> None:
        self.own, self.cells = own, own.cells
        self.fit = ConditionalFit(cast(Fit, _AsFit(whole, own)), given)
        self.timelines = own.timelines

    def timeline(self, stratum: int) -> Timeline:
        return self.fit.timeline(stratum, Quantity("cumhaz", 0))

    def curves(self, subjects: Subjects, times: Floats, what: Any, errors: bool) -> list[Floats]:
        return [self.fit.estimates(subjects, times, Quantity(what, 0))]

    def medians(self, subjects: Subjects) -> Floats:
        return self.fit.medians(subjects, self.timeline(int(subjects.strata[0])))

    def warn_of_times(self, times: Floats, strata: Sequence[int]) -> None:
        self.own.warn_of_times(times, strata)
