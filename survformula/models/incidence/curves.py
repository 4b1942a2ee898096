"""Predicted incidence: a step function of time, known at the times of the grid."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import SurvformulaError, warn
from survformula.formula.design import Subjects
from survformula.inference.curves import Curve
from survformula.inference.timeline import Timeline
from survformula.models.common.causes import check_own_cause
from survformula.models.common.curves import Interval, Quantity, What
from survformula.models.common.survival import IncidenceResults
from survformula.models.incidence.estimate import IncidenceFit, IncidenceOptions
from survformula.models.incidence.grid import show
from survformula.models.incidence.variance import DeltaProcess
from survformula.options import check_interval

_ROUNDING = 1e-12
# A step is stale once this share of the events has occurred since its grid time.
_STALE = 0.05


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

    def band_times(self, interval: Interval) -> Floats:
        if interval is not None and check_interval(interval)[1] > self.end * (1 + _ROUNDING):
            raise SurvformulaError(
                f"The fit covers times up to {self.end:g}, so interval= must end there or earlier."
            )
        ends = super().band_times(None)[[0, -1]] if interval is None else interval
        return times_within(self.times, check_interval(ends))


def timeline(fit: IncidenceFit, rows: Bools | slice = slice(None)) -> Timeline:
    """For some rows. Past the grid, the last step holds only if no further event occurred."""
    stop, grid = fit.design.response.stop, fit.times
    end = float(stop[rows].max())
    if stop[fit.cases].max() > grid[-1]:
        end = min(end, float(grid[-1]))
    passed = np.searchsorted(grid, stop[rows])
    events = np.bincount(passed, fit.counted[rows], len(grid) + 1)[:-1]
    at_risk = len(passed) - np.bincount(passed, minlength=len(grid) + 1).cumsum()[:-1] + events
    kept = grid <= end
    line = GridTimeline.of_counts(grid[kept], events[kept], at_risk[kept], end)
    return replace(line, untied=0.0)


class GridCurves(IncidenceResults[IncidenceOptions]):
    """The curves of a fitted incidence regression."""

    _curves = ("incidence",)
    _fit: IncidenceFit

    def _quantity(
        self, what: What | None, cause: Hashable | None = None, form: str | None = None
    ) -> Quantity:
        check_own_cause(self._design.response, cause, self._fit.cause)
        return replace(super()._quantity(what, None, form), cause=self._fit.cause)

    def _subjects(self, newdata: object, *, require_strata: bool = True) -> Subjects:
        subjects = super()._subjects(newdata, require_strata=require_strata)
        if newdata is None and self._fit.sampling is not None:
            return subjects.take(np.flatnonzero(self._fit.sampling.sampled))
        return subjects

    def _timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        codes = self._design.strata_codes
        return timeline(self._fit, slice(None) if codes is None else codes == stratum)

    def _reading(self, times: Floats) -> tuple[Ints, Floats]:
        """Grid positions and a factor: 0 before the first event, NaN from there to the grid."""
        fit = self._fit
        positions = grid_positions(fit.times, times)
        early = times < self._design.response.stop[fit.cases].min()
        return np.maximum(positions, 0), np.where(positions >= 0, 1, np.where(early, 0, np.nan))

    def _estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        positions, factor = self._reading(times)
        distinct, repeat = np.unique(positions, return_inverse=True)
        return self._fit.incidence(subjects, distinct).T[repeat] * factor[:, None] + 0.0

    def _curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        positions, factor = self._reading(times)
        distinct, repeat = np.unique(positions, return_inverse=True)
        gradient = self._fit.incidence_gradient(subject, distinct)
        process = DeltaProcess.of(self._fit.sandwich, gradient).take(repeat).scaled(factor)
        return Curve(times, self._estimates(subject, times, quantity)[:, 0], process, "incidence")

    def _warn_past_follow_up(self, times: Floats, timelines: dict[int, Timeline]) -> None:
        grid = self._fit.times
        end = min((each.end for each in timelines.values()), default=np.inf)
        unknown = np.isnan(self._reading(times)[1]) | (times > end)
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
        events = np.sort(self._design.response.stop[fit.counted])
        seen, on_grid = (events.searchsorted(t, "right") for t in (times, fit.times[positions]))
        stale = (positions >= 0) & (seen - on_grid > max(_STALE * len(events), 2))
        if stale.any():
            warn(
                f"The fit's grid lacks {show(times[stale])}, so the values there are those at "
                f"{show(fit.times[positions[stale]])}, although over {_STALE:.0%} of the events "
                "fall in between. Refit with these among times=."
            )

    def _check_estimates(self, estimates: Floats, quantity: Quantity) -> None:
        outside = estimates[(estimates < -1e-9) | (estimates > 1 + 1e-9)]
        if len(outside):
            worst = outside[np.abs(outside - 0.5).argmax()]
            warn(
                f"{len(outside):,} of {estimates.size:,} predicted incidences lie outside [0, 1], "
                f"as far as {worst:.3g}: link={self._fit.link.name!r} does not keep them inside. "
                "They are returned as they are. link='cloglog' and 'logit' stay within [0, 1]."
            )
