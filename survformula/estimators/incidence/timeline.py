"""Where an incidence regression is known: at the times of its grid, and as a step between."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import SurvformulaError, warn
from survformula.estimators.incidence.grid import show
from survformula.inference.timeline import Timeline
from survformula.options import check_interval, match_times

_ROUNDING = 1e-12
# A step is stale once this share of the events has occurred since its grid time.
_STALE = 0.05


def grid_positions(grid: Floats, times: Floats) -> Ints:
    """The last grid time at or before each time, up to rounding error; −1 if there is none."""
    return np.searchsorted(grid, times * (1 + _ROUNDING), side="right") - 1


@dataclass(frozen=True, eq=False)
class GridSteps:
    """How a curve on the grid `times` is read at other times."""

    times: Floats
    first_event: float
    stale_from: Floats
    """For each time of the grid: when too many events have followed it."""

    @classmethod
    def of(cls, times: Floats, first_event: float, events: Floats) -> GridSteps:
        events = np.sort(events)
        later = events.searchsorted(times, "right") + int(max(_STALE * len(events), 2))
        return cls(times, first_event, np.append(events, np.inf)[np.minimum(later, len(events))])

    def reading(self, times: Floats) -> tuple[Ints, Floats]:
        """Grid positions and a factor: 0 before the first event, NaN from there to the grid."""
        positions, early = grid_positions(self.times, times), times < self.first_event
        return np.maximum(positions, 0), np.where(positions >= 0, 1, np.where(early, 0, np.nan))

    def warn_of_unknown(self, times: Floats, ends: Sequence[float]) -> None:
        """For predictions in strata with these `ends`."""
        end = min(ends, default=np.inf)
        times = match_times(times, self.times, [end])
        unknown = np.isnan(self.reading(times)[1]) | (times > end)
        if unknown.any():
            some = " in some strata" * any(each > end for each in ends)
            warn(
                f"The fit covers times from {self.times[0]:g} to {end:g}{some}, so predictions at "
                f"{show(times[unknown])} are NaN, not extrapolated. Within the follow-up, refit "
                "with these among times=."
            )
        self.warn_of_stale(times[~unknown])

    def warn_of_stale(self, times: Floats) -> None:
        positions = grid_positions(self.times, times)
        stale = (positions >= 0) & (times >= self.stale_from[positions])
        if stale.any():
            warn(
                f"The fit's grid lacks {show(times[stale])}, so the values there are those at "
                f"{show(self.times[positions[stale]])}, although over {_STALE:.0%} of the events "
                "fall in between. Refit with these among times=."
            )


def times_within(grid: Floats, interval: tuple[float, float]) -> Floats:
    first, last = interval
    times = grid[(grid >= first * (1 - _ROUNDING)) & (grid <= last * (1 + _ROUNDING))]
    if not len(times):
        raise SurvformulaError(
            f"No time of the fit's grid ({show(grid)}) lies from {first:g} to {last:g}. Widen "
            "interval=, or refit with other times=."
        )
    return times


@dataclass(frozen=True, eq=False)
class GridTimeline(Timeline):
    """Its bands hold at the times of the grid only, so they begin and end on it."""

    def shared_with(self, other: Timeline) -> Timeline:
        return GridTimeline(**vars(super().shared_with(other)))

    def band_times(self, interval: tuple[float, float] | None) -> Floats:
        ends = super().band_times(None)[[0, -1]] if interval is None else check_interval(interval)
        first, last = self.match(np.array(ends))
        if last > self.end * (1 + _ROUNDING):
            raise SurvformulaError(
                f"The fit covers times up to {self.end:g}, so interval= must end there or earlier."
            )
        return times_within(self.times, (first, last))


def grid_timeline(
    grid: Floats, stop: Floats, counted: Floats, last_case: float, rows: Bools | slice
) -> Timeline:
    """For some rows. Past the grid, the last step holds only if no further event occurred."""
    end = float(stop[rows].max())
    if last_case > grid[-1]:
        end = min(end, float(grid[-1]))
    passed = np.searchsorted(grid, stop[rows])
    events = np.bincount(passed, counted[rows], len(grid) + 1)[:-1]
    at_risk = len(passed) - np.bincount(passed, minlength=len(grid) + 1).cumsum()[:-1] + events
    kept = grid <= end
    line = GridTimeline.of_counts(grid[kept], events[kept], at_risk[kept], end)
    return replace(line, untied=0.0)
