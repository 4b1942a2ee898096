"""Predictions of an incidence regression, which are known at the times of its grid."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

from survformula.arrays import Floats
from survformula.estimators.fit import Quantity, What
from survformula.estimators.incidence.fit import IncidenceFit
from survformula.formula.causes import check_own_cause
from survformula.inference.timeline import Timeline
from survformula.results.survival import IncidenceResults


class GridCurves(IncidenceResults):
    """The curves of a fitted incidence regression."""

    _curves = ("incidence",)
    _fit: IncidenceFit

    def _quantity(
        self, what: What | None, cause: Hashable | None = None, form: str | None = None
    ) -> Quantity:
        check_own_cause(self._design.response, cause, self._fit.cause)
        return replace(super()._quantity(what, None, form), cause=self._fit.cause)

    def _warn_past_follow_up(self, times: Floats, timelines: dict[int, Timeline]) -> None:
        self._fit.steps.warn_of_unknown(times, [each.end for each in timelines.values()])
