"""Where in time a curve is known, and where a band for it can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError
from survformula.options import check_interval, match_times

_SMOOTH_POINTS = 200
_TRIM = 0.1
_FEWEST = 10
# A coefficient has no transform to take out the skewness of a small count of events.
_FEWEST_FOR_COEFFICIENT = 30


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times at which a curve moves, the end of follow-up, and a band's default interval."""

    times: Floats
    end: float
    interval: tuple[float, float] | None
    """None where there are no events."""
    coefficient_start: float = 0.0
    """The default interval for a coefficient on these times starts no earlier."""
    untied: float = 0.0
    """Distinct times per event: how far time is continuous. Zero for a curve on a grid."""

    smooth: ClassVar[bool] = False
    """Whether the curve moves between `times` too."""

    @property
    def data_end(self) -> float:
        """The last time in the data. A curve that extrapolates has its `end` later."""
        return self.end

    @classmethod
    def of(
        cls,
        sets: RiskSets,
        stratum: int,
        events: Floats | None = None,
        subjects: Floats | None = None,
    ) -> Timeline:
        """A stratum's timeline.

        By sorted row, `events` counts the events that matter, and `subjects` the subjects.
        """
        rows, slots = sets.rows(stratum), sets.slots(stratum)
        times, hi = sets.times[slots], sets.hi[rows] - slots.start
        size = len(times) + 1
        counted = sets.fails[rows] if events is None else events[rows]
        each = None if subjects is None else subjects[rows]
        leaving = np.bincount(hi, each, size)
        joining = np.bincount(sets.lo[rows] - slots.start, each, size)
        # The shares of a subject add up to one only to within rounding.
        counts = np.bincount(hi, counted, size)[1:], (joining - leaving).cumsum()[:-1].round(6)
        return cls.of_counts(times, *counts, float(sets.stop[rows].max(initial=0.0)))

    @classmethod
    def of_counts(
        cls, times: Floats, events: Floats | Ints, at_risk: Floats | Ints, end: float
    ) -> Timeline:
        """From the numbers, known or expected, that fail and are at risk at each time."""
        counts = events, at_risk
        later = default_interval(times, *counts, after=_FEWEST_FOR_COEFFICIENT)
        if later is None:
            return cls(times, end, None)
        seen = np.cumsum(events)
        untied = float(np.minimum(events, 1).sum() / seen[-1])
        interval = default_interval(times, *counts)
        return cls(times, end, interval, later[0], untied)

    def shared_with(self, other: Timeline) -> Timeline:
        """The timeline of a difference, whose band holds wherever both curves' bands do."""
        interval = None
        if self.interval and other.interval:
            first = max(self.interval[0], other.interval[0])
            last = min(self.interval[1], other.interval[1])
            interval = (first, last) if first <= last else None
        times, end = np.union1d(self.times, other.times), min(self.end, other.end)
        return Timeline(times, end, interval, untied=(self.untied + other.untied) / 2)

    def match(self, times: Floats) -> Floats:
        """The times at which to read the curve, so that rounding error misses no step."""
        return match_times(times, self.times, [self.end])

    def band_times(self, interval: tuple[float, float] | None) -> Floats:
        """The ends of the interval, and every time between them at which the curve moves."""
        if interval is not None:
            first, last = self.match(np.array(check_interval(interval)))
            if last > self.end:
                raise SurvformulaError(
                    f"interval= ends at {last:g}, past the end of follow-up at {self.end:g}. "
                    "End it there or earlier."
                )
        elif self.interval is None:
            raise SurvformulaError(
                "There are too few events here for a band's default interval. Give interval=."
            )
        else:
            first, last = self.interval
        return np.union1d(self.times[(self.times > first) & (self.times < last)], [first, last])


@dataclass(frozen=True, eq=False)
class SmoothTimeline(Timeline):
    """That of a curve that is known at any time. `times` are a grid up to the end of the data."""

    smooth: ClassVar[bool] = True

    @classmethod
    def between(
        cls, start: float, data_end: float, interval: tuple[float, float] | None
    ) -> SmoothTimeline:
        return cls(np.linspace(start, data_end, _SMOOTH_POINTS + 1)[1:], np.inf, interval)

    @property
    def data_end(self) -> float:
        return float(self.times[-1])

    def shared_with(self, other: Timeline) -> Timeline:
        return SmoothTimeline(self.times, self.end, super().shared_with(other).interval)

    def match(self, times: Floats) -> Floats:
        return times

    def band_times(self, interval: tuple[float, float] | None) -> Floats:
        """An even grid, and one in log time, along which such curves change most evenly."""
        first, last = super().band_times(interval)[[0, -1]]
        even = np.linspace(first, last, _SMOOTH_POINTS // 2)
        return np.union1d(
            even, np.geomspace(even[even > 0][0], last, len(even)) if last > 0 else even
        )


def default_interval(
    times: Floats, events: Floats | Ints, at_risk: Floats | Ints, *, after: int = _FEWEST
) -> tuple[float, float] | None:
    """From the 10% to the 90% quantile of the event times, given the counts at each.

    The normal approximation needs some events behind it and some subjects left, so the
    interval starts no earlier than event number `after` and ends while ten are at risk.
    However few there are, it keeps the middle third of the events.
    """
    seen = np.cumsum(events)
    if not len(seen) or seen[-1] <= 0:
        return None
    total = seen[-1]
    crowded = np.flatnonzero(at_risk >= _FEWEST)
    while_crowded = seen[crowded[-1]] if len(crowded) else 0.0
    first = min(max(_TRIM * total, after), total / 3)
    last = max(min((1 - _TRIM) * total, while_crowded), 2 * total / 3)
    begin, end = np.searchsorted(seen, np.array([first, last]) * (1 - 1e-12))
    return float(times[begin]), float(times[end])
