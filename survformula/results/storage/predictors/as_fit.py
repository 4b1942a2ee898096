"""A stored predictor in the part of a fit, for the machinery of `given=` and `id=`."""

from __future__ import annotations

from typing import cast

from survformula.arrays import Floats
from survformula.estimators.fit import Fit, Quantity
from survformula.formula.design import Subjects
from survformula.inference.timeline import Timeline
from survformula.results.storage.predictors.base import Stored

OWN_CAUSE = 0
"""In a `Quantity`, it stands for whichever cause was asked for, if any."""


class _Estimates:
    completed = units = band_rule = None

    def __init__(self, whole: Stored, own: Stored) -> None:
        self.whole, self.own = whole, own

    def _of(self, quantity: Quantity) -> Stored:
        return self.whole if quantity.cause is None else self.own

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        return self._of(quantity).timelines[stratum]

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        return self._of(quantity).curves(subjects, times, quantity.what, errors=False)[0]


def as_fit(whole: Stored, own: Stored) -> Fit:
    """It has only timelines and estimates: of `whole` for all causes, and otherwise of `own`."""
    return cast(Fit, _Estimates(whole, own))
