"""The grid, the windows and the bias correction: all that inference holds fixed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing
from survformula.estimators.time_varying.clock import Clock, EventClock
from survformula.estimators.time_varying.correction import correction_matrix
from survformula.estimators.time_varying.local import Need, solve_widening
from survformula.estimators.time_varying.local_data import LocalData
from survformula.estimators.time_varying.options import TimeVaryingOptions
from survformula.estimators.time_varying.windows import Kernel, WindowRows, Windows
from survformula.inference.paths import interpolate

# With less, an estimate rests on the edge of the kernel and has as good as run away.
FINITE = Need(events=0.25, level=0.25)
# The correction extrapolates, so it asks for more: as planned, and as found at the estimate.
PLANNED = Need(events=20.0, level=5.0)
FOUND = Need(events=2.0, level=1.0)
# As a share of follow-up, the narrowest window that the default grid can follow.
NARROWEST = 1 / 200

_GROWTH = 1.15
_STEPS_PER_BANDWIDTH = 8
_POINTS, _MOST_POINTS = 101, 401
# Each point costs a pass over the rows. Above so many: steps to a bandwidth, and fewest points.
_LARGE, _GRID_ON_TIME, _GRID_ON_EVENTS = 10_000, (8, 25), (3, 45)
_BISECTIONS = 10


@dataclass(frozen=True, eq=False)
class Tuning:
    """`correction` takes the local estimates at the times in `grid` to the reported ones.

    `bandwidth` is on the windows' clock.
    """

    bandwidth: float
    grid: Floats
    windows: Windows
    correction: Floats
    start: Floats

    @property
    def widened(self) -> np.ndarray:
        return self.windows.widths > self.bandwidth * (1 + 1e-6)

    def half_widths(self, first: float, last: float) -> Floats:
        """In units of time. A window that those positions cut short is measured as if whole."""
        windows = self.windows
        if not isinstance(windows.clock, EventClock):
            return np.where(self.widened, windows.widths, self.bandwidth)
        lower, upper = np.maximum(windows.lower, first), np.minimum(windows.upper, last)
        pace = (windows.clock.times(upper) - windows.clock.times(lower)) / (upper - lower)
        return pace * windows.widths


@dataclass(frozen=True, eq=False)
class Plan:
    """How windows are laid out for any bandwidth, all on the scale of the `clock`.

    `least` is the narrowest allowed at `positions`.
    """

    clock: Clock
    origin: float
    tau: float
    kernel: Kernel
    holds: bool
    need: Need
    positions: Floats
    least: Floats

    @classmethod
    def of(cls, sample: LocalData, rows: WindowRows, options: TimeVaryingOptions) -> Plan:
        at = np.linspace(*sample.ends, _POINTS)
        need = FOUND if options.corrected else FINITE
        least = _least_widths(sample, rows, at, options.kernel) if options.corrected else 0 * at
        return cls(sample.clock, *sample.ends, options.kernel, options.holds, need, at, least)

    @property
    def widest(self) -> float:
        return 2 * (self.tau - self.origin)

    def ends(self, bandwidth: float) -> tuple[float, float]:
        """The first and last position at which β is estimated."""
        if not self.holds:
            return self.origin, self.tau
        room = self.tau - self.origin - 2 * bandwidth
        # One uniform window over everything is the ordinary Cox model, which is fair to ask for.
        if room < 0 or (room == 0 and self.kernel != "uniform"):
            raise SurvformulaError(
                f"bandwidth={bandwidth:g} leaves no interval between {self.origin:g} + bandwidth "
                f"and tau − bandwidth, with tau={self.tau:g}. Give a bandwidth below "
                f"{(self.tau - self.origin) / 2:g}, a later tau=, or boundary='fit'."
            )
        return self.origin + bandwidth, max(self.tau - bandwidth, self.origin + bandwidth)

    def windows(self, grid: Floats, bandwidth: float) -> Windows:
        widths = np.maximum(bandwidth, np.interp(grid, self.positions, self.least))
        return Windows.around(grid, widths, self.kernel, self.clock)

    def grid(self, bandwidth: float, steps: float, fewest: int) -> Floats:
        """Even positions, `steps` to a bandwidth."""
        first, last = self.ends(bandwidth)
        count = np.clip(np.ceil(steps * (last - first) / bandwidth) + 1, fewest, _MOST_POINTS)
        return np.unique(np.linspace(first, last, int(count)))


def tune(
    sample: LocalData, rows: WindowRows, plan: Plan, bandwidth: float, options: TimeVaryingOptions
) -> Tuning:
    """Lay out the windows, widen the sparse ones, and work out the correction."""
    grid = _grid(sample, plan, bandwidth, options.grid)
    windows, start, failed = solve_widening(
        rows,
        plan.windows(sample.clock.positions(grid), bandwidth),
        sample.start(len(grid)),
        sample.cox[: sample.nlocal],
        sample.yardstick,
        plan.need,
        widest=plan.widest,
        growth=_GROWTH,
    )
    if failed.any():
        raise SurvformulaError(
            f"The coefficients of {listing(sample.covariates.names[: sample.nlocal])} have no "
            f"finite estimate at time {grid[failed][0]:g}, however wide the window. Put fewer "
            "terms in tv(), merge sparse levels, or look for extreme values."
        )
    if not options.corrected:
        return Tuning(bandwidth, grid, windows, np.eye(len(grid)), start)
    count = min(_STEPS_PER_BANDWIDTH * sample.span / windows.widths.min(), 2 * _MOST_POINTS)
    nodes = _nodes(sample, max(int(count), _POINTS))
    information = rows.sums(Windows.hats(nodes), interpolate(grid, start, nodes)).information
    nodes = sample.clock.positions(nodes)
    whiten = sample.yardstick.whiten
    amounts = np.maximum(np.einsum("ij,gjk,ik->g", whiten, information, whiten), 0.0)
    adequacy = sample.yardstick.adequacy(_within(windows, nodes, information), PLANNED)
    correction = correction_matrix(windows, nodes, amounts, adequacy)
    return Tuning(bandwidth, grid, windows, correction, start)


def _grid(sample: LocalData, plan: Plan, bandwidth: float, given: object) -> Floats:
    """The times at which β is estimated."""
    if given is None:
        steps, fewest = _STEPS_PER_BANDWIDTH, _POINTS
        if len(sample.rows.x) > _LARGE:
            steps, fewest = _GRID_ON_EVENTS if isinstance(plan.clock, EventClock) else _GRID_ON_TIME
        return np.unique(plan.clock.times(plan.grid(bandwidth, steps, fewest)))
    first, last = plan.ends(bandwidth)
    if not isinstance(given, np.ndarray):
        return np.unique(plan.clock.times(np.linspace(first, last, int(given))))  # type: ignore[call-overload]
    # Nobody can know beforehand where event windows would start to hold.
    holds = plan.holds and not isinstance(plan.clock, EventClock)
    if not holds:
        first, last = sample.origin, sample.tau
    slack = 1e-9 * (sample.tau - sample.origin)
    outside = given[(given < first - slack) | (given > last + slack)]
    if len(outside):
        raise SurvformulaError(
            f"grid= has times outside {first:g} to {last:g}, where the coefficients are "
            f"estimated: {listing(outside)}. Remove them"
            + (", or use boundary='fit'." if holds else ", or raise tau=.")
        )
    return given


def _nodes(sample: LocalData, count: int) -> Floats:
    """Times at which to gather the information: the event times themselves, if they are few."""
    distinct = np.unique(sample.rows.sets.times)
    if len(distinct) <= count:
        return distinct
    return np.unique(sample.clock.times(np.linspace(*sample.ends, count)))


def _within(windows: Windows, nodes: Floats, information: Floats) -> Floats:
    return np.tensordot(windows.weights(nodes), information, 1)


def _least_widths(sample: LocalData, rows: WindowRows, positions: Floats, kernel: Kernel) -> Floats:
    """The narrowest windows that would meet the need if the ordinary Cox model were true.

    They depend on when events happen, but not on who has them, and so add no bias of selection.
    """
    coarse = isinstance(sample.clock, EventClock) and len(rows.x) > _LARGE
    nodes = _nodes(sample, _GRID_ON_EVENTS[1] if coarse else _POINTS)
    information = rows.sums(Windows.hats(nodes), sample.start(len(nodes))).information
    nodes = sample.clock.positions(nodes)
    low, high = (np.full(len(positions), share * sample.span) for share in (NARROWEST, 2.0))
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        found = _within(Windows.around(positions, middle, kernel), nodes, information)
        enough = sample.yardstick.adequacy(found, PLANNED) >= 1
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    # With heavy ties, a window must also hold the three event times that a parabola needs.
    distinct = np.pad(
        np.unique(sample.clock.positions(sample.rows.sets.times)), 3, constant_values=np.inf
    )
    nearby = distinct[np.searchsorted(distinct[3:], positions)[:, None] + np.arange(6)]
    third = np.sort(np.abs(nearby - positions[:, None]), axis=1)[:, 2]
    return np.maximum(high, np.minimum(1.2 * third, sample.span))
