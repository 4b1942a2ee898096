"""Predictions of an incidence regression, which are known at the times of its grid."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from survformula.arrays import Floats
from survformula.errors import warn
from survformula.estimators.fit import Quantity, What
from survformula.estimators.incidence.fit import IncidenceFit
from survformula.estimators.incidence.grid import show
from survformula.estimators.incidence.timeline import grid_positions
from survformula.formula.causes import check_own_cause
from survformula.inference.timeline import Timeline
from survformula.options import match_times
from survformula.results.survival import IncidenceResults

# A step is stale once this share of the events has occurred since its grid time.
_STALE = 0.05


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
        grid = self._fit.times
        end = min((each.end for each in timelines.values()), default=np.inf)
        times = match_times(times, grid, [end])
        unknown = np.isnan(self._fit.reading(times)[1]) | (times > end)
        if unknown.any():
            some = " in some strata" * any(each.end > end for each in timelines.values())
            warn(
                f"The fit covers times from {grid[0]:g} to {end:g}{some}, so predictions at "
                f"{show(times[unknown])} are NaN, not extrapolated. Within the follow-up, refit "
                "with these among times=."
            )
        self._warn_stale(times[~unknown])

    def _warn_stale(self, times: Floats) -> None:
        fit = self._fit
        positions = grid_positions(fit.times, times)
        events = np.sort(self._design.response.stop[fit.counted > 0])
        seen, on_grid = (events.searchsorted(t, "right") for t in (times, fit.times[positions]))
        stale = (positions >= 0) & (seen - on_grid > max(_STALE * len(events), 2))
        if stale.any():
            warn(
                f"The fit's grid lacks {show(times[stale])}, so the values there are those at "
                f"{show(fit.times[positions[stale]])}, although over {_STALE:.0%} of the events "
                "fall in between. Refit with these among times=."
            )
