"""Where an incidence regression is known: at the times of its grid, and as a step between."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import SurvformulaError
from survformula.estimators.incidence.grid import show
from survformula.inference.timeline import Timeline
from survformula.options import check_interval

_ROUNDING = 1e-12


def grid_positions(grid: Floats, times: Floats) -> Ints:
    """The last grid time at or before each time, up to rounding error; −1 if there is none."""
    return np.searchsorted(grid, times * (1 + _ROUNDING), side="right") - 1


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
