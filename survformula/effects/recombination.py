"""A few rows, with positive weights, that have the same weighted totals as all of them.

By Carathéodory's theorem, m totals need at most m rows. Each round finds such weights for 2m
groups of rows, and so halves the rows left (Litterer and Lyons 2012). Since the weights stay
positive, a function near the span of the features gets nearly its true total too.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from survformula.arrays import Floats, Ints

_RANK = 1e-9


def recombine(features: Callable[[Ints], Floats], weights: Floats) -> tuple[Ints, Floats]:
    """`features(rows)` gives rows × m, and its first column is one."""
    rows, weights = np.arange(len(weights)), weights.copy()
    count = 2 * features(rows[:1]).shape[1]
    while True:
        groups = np.array_split(rows, min(count, len(rows)))
        masses = np.array([weights[group].sum() for group in groups])
        if last := len(groups) == len(rows):
            means = features(rows)
        else:
            means = np.array([weights[g] @ features(g) for g in groups]) / masses[:, None]
        weights[rows] *= (_reduced(means, masses) / masses).repeat(list(map(len, groups)))
        rows = rows[weights[rows] > 0]
        if last:
            return rows, weights[rows]


def _reduced(points: Floats, masses: Floats) -> Floats:
    """Move the masses along each direction that keeps the totals, until one of them is zero."""
    vectors, sizes, _ = np.linalg.svd(points)
    free = vectors[:, np.count_nonzero(sizes > _RANK * sizes[0]) :].T.copy()
    masses = masses.copy()
    for done, direction in enumerate(free):
        falling = np.flatnonzero(direction > 0)
        emptied = falling[np.argmin(masses[falling] / direction[falling])]
        direction /= direction[emptied]
        masses = np.maximum(masses - masses[emptied] * direction, 0.0)
        later = free[done + 1 :]
        later -= later[:, emptied, None] * direction
    return masses
