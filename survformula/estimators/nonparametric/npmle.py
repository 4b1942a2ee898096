"""The nonparametric maximum of the likelihood for interval-censored times (Turnbull 1976).

All the mass lies on the *innermost* intervals: those from a row's lower end to the next upper end.
Turnbull's EM steps alone crawl, and stall wherever a mass is zero. So each is followed by a step of
the iterative convex minorant algorithm (Wellner and Zhan 1997), until the conditions for a maximum
hold (Gentleman and Geyer 1994).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from survformula.arrays import Floats, Ints

MAXITER = 5_000
_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Innermost:
    """The innermost intervals, and the different ranges of them that rows cover."""

    lower: Floats
    upper: Floats
    """Equal to `lower` for an exact time."""
    first: Ints
    after: Ints
    """A range is the intervals from `first` up to, but without, `after`."""
    ranges: Ints
    """Each row's range."""

    @classmethod
    def of(cls, lower: Floats, upper: Floats) -> Innermost:
        """From the rows' (lower, upper], with infinite ends where open."""
        values, ranks = np.unique(np.concatenate([lower, upper]), return_inverse=True)
        # On this lattice an exact time is an interval too, which starts just before it.
        left, right = np.split(2 * ranks, 2)
        left = left - (lower == upper)
        lefts, rights = np.unique(left), np.unique(right)
        nearest = lefts[np.searchsorted(lefts, rights) - 1]
        inner = np.append(True, nearest[1:] >= rights[:-1])
        ends, size = rights[inner], int(inner.sum()) + 1
        first, after = (np.searchsorted(ends, each, side="right") for each in (left, right))
        distinct, ranges = np.unique(first * size + after, return_inverse=True)
        starts = values[(nearest[inner] + 1) // 2]
        return cls(starts, values[ends // 2], distinct // size, distinct % size, ranges)

    def _spread(self, by_range: Floats) -> Floats:
        """For each interval, the sum over the ranges that cover it."""
        size = len(self.upper) + 1
        change = np.bincount(self.first, by_range, size) - np.bincount(self.after, by_range, size)
        return np.cumsum(change)[:-1]

    def _chances(self, failed: Floats) -> Floats:
        return failed[self.after] - failed[self.first]

    def expected(self, masses: Floats, weights: Floats) -> Floats:
        """How much of the rows' `weights` each interval takes."""
        by_range = np.bincount(self.ranges, weights, len(self.first))
        return masses * np.maximum(self._spread(by_range / self._chances(_cumulated(masses))), 0.0)

    def maximise(
        self, weights: Floats, tol: float, start: Floats | None = None
    ) -> tuple[Floats, bool]:
        """The intervals' masses, and whether they are the maximum.

        They are once no interval's derivative exceeds its value at a maximum by the share `tol`.
        The mean log-likelihood is then within `tol` of its greatest.
        """
        shares = np.bincount(self.ranges, weights, len(self.first)) / weights.sum()
        masses = np.full(len(self.upper), 1 / len(self.upper)) if start is None else start
        # Sums of so many terms carry this much rounding error.
        tol = max(tol, 1e-14 * len(masses))
        for _ in range(MAXITER):
            slopes = self._spread(shares / self._chances(_cumulated(masses)))
            if slopes.max() <= 1 + tol:
                return masses, True
            masses = np.diff(
                self._minorant_step(_cumulated(masses * np.maximum(slopes, 0)), shares)
            )
        return masses, False

    def _minorant_step(self, failed: Floats, shares: Floats) -> Floats:
        """Newton's step in the distribution function, with a diagonal Hessian, kept monotone."""
        chances, size = self._chances(failed), len(failed)
        ratio = shares / chances
        score = np.bincount(self.after, ratio, size) - np.bincount(self.first, ratio, size)
        bend = sum(np.bincount(end, ratio / chances, size) for end in (self.first, self.after))
        inside = np.maximum(np.asarray(bend)[1:-1], 1e-300)
        target = optimize.isotonic_regression(failed[1:-1] + score[1:-1] / inside, weights=inside).x
        target = np.concatenate([[0.0], np.clip(target, 0, 1), [1.0]])
        change = self._chances(target - failed) / chances
        for halvings in range(_HALVINGS):
            step = 0.5**halvings
            # The gain is summed from relative changes, so it keeps its digits near the maximum.
            if step * change.min() > -0.99 and shares @ np.log1p(step * change) > 0:
                return (
                    np.maximum.accumulate(failed + step * (target - failed)) if halvings else target
                )
        return failed


def _cumulated(masses: Floats) -> Floats:
    failed = np.append(0.0, np.cumsum(masses))
    return np.asarray(failed / failed[-1])
