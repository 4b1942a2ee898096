"""Searches along one positive number, made on its logarithm."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

_GRID = 13


def crossing(
    falling: Callable[[float], float],
    start: float,
    limits: tuple[float, float],
    tolerance: float = 1e-5,
    stride: float = 1.0,
) -> float:
    """Where a function falls through zero; or the limit, if it has not done so by there."""
    from scipy.optimize import brentq

    of_log = cache(lambda u: falling(float(np.exp(u))))
    low, high = np.log(limits)
    here = float(np.clip(np.log(start), low, high))
    upward = bool(of_log(here) > 0)
    while True:
        there = float(np.clip(here + (stride if upward else -stride), low, high))
        if there == here:
            return limits[upward]
        if (of_log(there) > 0) != upward:
            return float(np.exp(brentq(of_log, here, there, xtol=tolerance)))
        here, stride = there, 1.5 * stride


def peak(criterion: Callable[[float], float], limits: tuple[float, float]) -> float:
    """Where a criterion is highest. A grid comes first, since AIC can have several peaks."""
    from scipy.optimize import minimize_scalar

    grid = np.geomspace(*limits, _GRID)
    values = [criterion(float(each)) for each in grid]
    best = int(np.argmax(values))
    around = np.log(grid[[max(best - 1, 0), min(best + 1, _GRID - 1)]])
    found = minimize_scalar(
        lambda u: -criterion(float(np.exp(u))), bounds=around, options={"xatol": 1e-3}
    )
    return float(np.exp(found.x) if -found.fun > values[best] else grid[best])
