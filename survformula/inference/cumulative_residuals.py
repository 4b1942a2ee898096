"""The check of a binary or multinomial model by its residuals, cumulated over time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula._ext import pooling
from survformula.arrays import Floats, Ints
from survformula.core.regression import Regression
from survformula.inference.influence import Influence, Steps
from survformula.inference.multipliers import GRID_POINTS, Seed, overshoot, sup_draws
from survformula.inference.units import Parameters, Units

_PATHS_KEPT = 40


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
    grid = np.unique(np.linspace(0, len(times) - 1, GRID_POINTS // len(levels) + 1, dtype=np.intp))
    size, cell = len(grid), np.repeat(np.arange(len(grid)), np.diff(grid, prepend=-1))[position]
    probabilities = regression.probabilities()
    shrink = weights**-0.5 if counts else np.ones(len(weights))

    # The levels' processes lie end to end on one axis, so that one draw serves them all.
    observed, steps, slopes = [], [], []
    for i, level in enumerate(levels):
        residuals = weights[rows] * ((codes[rows] == level) - probabilities[rows, level])
        observed.append(np.bincount(position, residuals).cumsum())
        own = np.repeat(np.arange(len(levels)) == i, size).astype(float)
        steps.append(Steps.of(cell + i * size, units.codes[rows], residuals * shrink[rows], own))
        gradient = np.ascontiguousarray(regression.gradient(level)[rows] * weights[rows, None])
        slopes.append(-pooling.sum_by_code(cell, gradient, size).cumsum(axis=0))
    coefficients = Parameters.robust(regression.influence() * shrink[:, None], units)
    estimated = {coefficients: np.concatenate(slopes)}
    covariance = Influence(units.count, len(levels) * size, tuple(steps), estimated).covariance()

    spans = [slice(i * size, (i + 1) * size) for i in range(len(levels))]
    allowance = np.concatenate([overshoot(covariance[span, span], grid) for span in spans])
    suprema, paths = sup_draws(covariance, draws, rng, allowance=allowance, keep=_PATHS_KEPT)
    unadjusted = max(float(term.values @ term.values) for term in steps)
    return CumulativeResiduals(
        times,
        np.array(observed),
        times[grid],
        paths.reshape(len(paths), len(levels), size),
        suprema,
        informative=bool(covariance.diagonal().max() > 1e-10 * unadjusted),
    )
