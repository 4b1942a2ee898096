"""The scale on which windows are laid out: time itself, or the share of the events so far.

The partial likelihood depends on the order of the times alone, so β may be smoothed on any
increasing function of time. On u(t), the share of the events that have happened by t, windows of
one width hold equally many events: they are short where events are dense.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Floats
from survformula.core.risksets import RiskSets

_MANY = 500


class Clock:
    """Time itself. A reading on any clock is called a *position*."""

    def positions(self, times: Floats) -> Floats:
        return times

    def times(self, positions: Floats) -> Floats:
        return positions


TIME = Clock()


@dataclass(frozen=True, eq=False)
class EventClock(Clock):
    """u(t), linear between its `values` at the `knots`; and the windows' half-width in u."""

    knots: Floats
    values: Floats
    half_width: float
    slot_times: Floats
    slot_positions: Floats
    """Kept, because every pass over the rows asks for them."""

    @classmethod
    def of(cls, sets: RiskSets, shares: Floats, origin: float, tau: float) -> EventClock:
        """From the events of all strata, each row's counted as its share of a subject.

        Sampling weights are left out: a row that stands for many holds no more information for
        that. Tied events are at the middle of the step that they make, as with midranks.
        """
        knots, codes = np.unique(np.append(sets.times, [origin, tau]), return_inverse=True)
        counts = np.bincount(codes[:-2], sets.event_sums(shares * sets.fails), len(knots))
        events = float(counts.sum())
        # An event whose share is next to nothing must still move the clock.
        steps = counts + 1e-9
        values = (steps.cumsum() - steps / 2) / steps.sum()
        return cls(knots, values, half_width(events), sets.times, values[codes[:-2]])

    def positions(self, times: Floats) -> Floats:
        if times is self.slot_times:
            return self.slot_positions
        return np.interp(times, self.knots, self.values)

    def times(self, positions: Floats) -> Floats:
        return np.interp(positions, self.values, self.knots)


def half_width(events: float) -> float:
    """As a share of the events: 0.7 × events^(−1/4), the edge of Tian, Zucker and Wei's rates.

    Those rates keep an uncorrected bias below the noise. The corrected one is of higher order,
    so in large studies the windows shrink only as events^(−1/5).
    """
    return float(min(0.25, 0.7 * events**-0.25 * max(events / _MANY, 1.0) ** (1 / 4 - 1 / 5)))
