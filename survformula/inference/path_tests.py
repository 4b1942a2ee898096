"""Supremum tests that a linear function of coefficient paths is zero throughout."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri, stdtr

from survformula.arrays import Floats
from survformula.inference.multipliers import (
    Seed,
    degrees_of_freedom,
    studentised,
    sup_draws,
    sup_pvalue,
    sup_quantile,
    t_process_df,
)
from survformula.inference.paths import Paths

_SHOWN_DRAWS = 20
# A variance this far below the largest is rounding error, as where a bridge is tied down.
_TIED_DOWN = 1e-12


@dataclass(frozen=True, eq=False)
class SupTest:
    """A term's standardised processes, columns × times, and their null law."""

    times: Floats
    observed: Floats
    suprema: Floats
    paths: Floats
    df: float | None
    """Of the standard errors, unless they are taken as known."""
    widening: float = 1.0
    """The factor by which the standard errors fall short."""

    @property
    def statistic(self) -> float:
        """NaN where the interval is too short for the process to move."""
        return float(np.abs(self.observed).max()) if self.suprema.any() else np.nan

    @property
    def pvalue(self) -> float:
        t = self.statistic / self.widening
        z = t if self.df is None else -ndtri(stdtr(self.df, -t))
        return sup_pvalue(z, self.suprema) if self.suprema.any() else np.nan

    def bound(self, alpha: float) -> float:
        z = sup_quantile(self.suprema, alpha)
        return self.widening * (z if self.df is None else studentised(z, self.df))


def sup_test(
    paths: Paths, columns: list[int], times: Floats, matrices: list[Floats], draws: int, rng: Seed
) -> SupTest:
    """Each matrix takes one column's path to its process at `times`."""
    matrix = block_diag(*matrices)
    contrasts = np.eye(paths.estimate.shape[1])[columns]
    process = paths.process(contrasts, matrix)
    variance = process.variance().reshape(len(columns), -1)
    free = variance > _TIED_DOWN * variance.max(axis=1, keepdims=True)
    over = (free / np.sqrt(np.where(free, variance, 1.0))).ravel()
    observed = over * (matrix @ paths.estimate[:, columns].T.ravel())
    process = process.scaled(over)
    moving = process.take(np.flatnonzero(over)) if over.any() else process
    suprema, kept = sup_draws(
        process.covariance(), draws, rng, keep=_SHOWN_DRAWS, df=t_process_df(moving)
    )
    suprema *= paths.inflation
    df = None
    if paths.rule.student and over.any():
        df = degrees_of_freedom(moving)
    widening = float(np.mean([paths.widening(contrast) for contrast in contrasts]))
    kept = kept.reshape(-1, *variance.shape)
    return SupTest(times, observed.reshape(variance.shape), suprema, kept, df, widening)
