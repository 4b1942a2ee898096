"""Where in time a curve is known, and where a band for it can be trusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError
from survformula.options import check_interval, match_times

_TRIM = 0.1
_FEWEST = 10
# A difference has no transform to take out the skewness of a small count of events.
_FEWEST_FOR_DIFFERENCE = 30
# Two curves on one baseline are skewed the other way late on, as they close in on their limit.
_LAST_FOR_DIFFERENCE = 40


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times at which a curve moves, the end of follow-up, and a band's default interval."""

    times: Floats
    end: float
    interval: tuple[float, float] | None
    """None where there are no events."""
    difference_start: float = 0.0
    """The default interval for a difference from another curve starts no earlier."""
    difference_end: float = np.inf
    """Nor does it end later, if the two curves have one baseline."""
    untied: float = 0.0
    """Distinct times per event: how far time is continuous. Zero for a curve on a grid."""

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
        later = default_interval(times, *counts, after=_FEWEST_FOR_DIFFERENCE)
        if later is None:
            return cls(times, end, None)
        seen = np.cumsum(events)
        last = np.searchsorted(seen, max(seen[-1] - _LAST_FOR_DIFFERENCE, 2 * seen[-1] / 3))
        untied = float(np.minimum(events, 1).sum() / seen[-1])
        interval = default_interval(times, *counts)
        return cls(times, end, interval, later[0], float(times[last]), untied)

    def shared_with(self, other: Timeline) -> Timeline:
        """The timeline of a difference between two curves."""
        interval = None
        if self.interval and other.interval:
            first = max(self.interval[0], other.interval[0])
            last = min(self.interval[1], other.interval[1])
            later = max(first, self.difference_start, other.difference_start)
            if np.array_equal(self.times, other.times) and later < self.difference_end:
                last = min(last, max(self.difference_end, other.difference_end))
            interval = (later if later < last else first, last) if first <= last else None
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
