"""The check of a binary or multinomial model by its residuals, cumulated over time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula._ext import group_sums
from survformula.arrays import Floats, Ints
from survformula.core.regression import Regression
from survformula.inference.influence import Influence, Steps
from survformula.inference.multipliers import GRID_POINTS, Seed, overshoot, sup_draws
from survformula.inference.units import Uncertainty, Units

_PATHS_KEPT = 40
_FEWEST_POINTS = 20


@dataclass(frozen=True, eq=False)
class CumulativeResiduals:
    """Σ w (y − P) 1(T ≤ t) over the fitted rows, for some levels, and its null law."""

    times: Floats
    observed: Floats
    """Levels × times."""
    grid_times: Floats
    paths: Floats
    """A few null draws: draws × levels × grid times."""
    suprema: Floats
    """Each null draw's supremum over times and levels."""
    informative: bool
    """False where the model is saturated in time, so that the sums are zero by construction."""


def cumulative_residuals(
    regression: Regression,
    codes: Ints,
    time: Floats,
    weights: Floats,
    units: Units,
    levels: list[int],
    draws: int,
    rng: Seed,
    *,
    counts: bool = False,
) -> CumulativeResiduals:
    """Rows are in the regression's order; a negative code marks a row that was not fitted.

    With `counts`, a row of weight w stands for w independent subjects, whose multipliers
    add up to √w times one.
    """
    rows = np.flatnonzero(codes >= 0)
    times, position = np.unique(time[rows], return_inverse=True)
    shrink = weights**-0.5 if counts else np.ones(len(weights))
    probabilities = regression.probabilities()
    residuals = [weights[rows] * ((codes[rows] == k) - probabilities[rows, k]) for k in levels]
    noise = [each * shrink[rows] for each in residuals]
    spread = np.asarray(np.bincount(position, np.square(noise).sum(axis=0)), dtype=float)
    grid = _grid(spread, max(GRID_POINTS // len(levels), _FEWEST_POINTS))
    size, cell = len(grid), np.repeat(np.arange(len(grid)), np.diff(grid, prepend=-1))[position]

    # The levels' processes lie end to end on one axis, so that one draw serves them all.
    steps, slopes = [], []
    for i, level in enumerate(levels):
        own = np.repeat(np.arange(len(levels)) == i, size).astype(float)
        steps.append(Steps.of(cell + i * size, units.codes[rows], noise[i], own))
        gradient = np.ascontiguousarray(regression.gradient(level)[rows] * weights[rows, None])
        slopes.append(-group_sums.sum_by_code(cell, gradient, size).cumsum(axis=0))
    # Lack of fit distorts the observed information, which would widen the null law and hide it.
    coefficients = Uncertainty.robust(regression.expected_influence() * shrink[:, None], units)
    estimated = {coefficients: np.concatenate(slopes)}
    covariance = Influence(units.count, len(levels) * size, tuple(steps), estimated).covariance()
    # The score equations pin some sums at zero, and their rounding error must not steer the draws.
    free = covariance.diagonal() > 1e-10 * spread.sum()
    covariance *= np.outer(free, free)

    spans = [slice(i * size, (i + 1) * size) for i in range(len(levels))]
    allowance = np.concatenate([overshoot(covariance[span, span], grid) for span in spans])
    suprema, paths = sup_draws(covariance, draws, rng, allowance=allowance, keep=_PATHS_KEPT)
    observed = np.array([np.bincount(position, each).cumsum() for each in residuals])
    informative = bool(free.any())
    if not informative:
        observed[:] = 0
    paths = paths.reshape(len(paths), len(levels), size)
    return CumulativeResiduals(times, observed, times[grid], paths, suprema, informative)


def _grid(spread: Floats, points: int) -> Ints:
    """Positions that share the variance evenly, given the variance that each time adds.

    The allowance for the times left out supposes many small steps, so a large one, as at a
    heavily tied time, gets a grid point on each side.
    """
    if len(spread) <= points:
        return np.arange(len(spread))
    total = spread.cumsum()
    even = np.searchsorted(total, np.linspace(0, total[-1], points))
    large = np.flatnonzero(spread[1:] > total[-1] / points)
    return np.unique(np.concatenate([even, large, large + 1, [len(spread) - 1]]))
