"""Rubin's (1987) rules, for estimates from m imputed tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Floats


@dataclass(frozen=True, eq=False)
class Combined:
    """With W the mean variance within the tables, and B that between them: T = W + (1 + 1/m) B."""

    estimate: Floats
    variance: Floats
    df: Floats
    """Of Student's t, by Barnard and Rubin (1999)."""
    missing_information: Floats


def combine(estimates: Floats, variances: Floats, complete_df: float) -> Combined:
    """Imputations run down the first axis. `complete_df` is what complete data would have."""
    m = len(estimates)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    share = np.divide(between, total, out=np.zeros(total.shape), where=total > 0)
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    with np.errstate(divide="ignore"):
        df = 1 / (share**2 / (m - 1) + 1 / observed)
    return Combined(estimates.mean(axis=0), total, df, share + (1 - share) * 2 / (df + 3))


def joint_test(effects: Floats, covariances: Floats, complete_df: float) -> tuple[float, float]:
    """The F statistic D₁ for k effects, m × k, and its denominator's degrees of freedom.

    B is poorly estimated from few imputations, so D₁ takes it to be a multiple of W (Li,
    Raghunathan and Rubin 1991). For one effect that is no assumption, and the test is Student's.
    """
    m, k = effects.shape
    within, mean = covariances.mean(axis=0), effects.mean(axis=0)
    between = np.atleast_2d(np.cov(effects, rowvar=False))
    increase = (1 + 1 / m) * np.trace(np.linalg.solve(within, between)) / k
    statistic = float(mean @ np.linalg.solve(within, mean) / (k * (1 + increase)))
    if k == 1:
        return statistic, float(combine(effects, covariances[:, 0], complete_df).df[0])
    t, inverse = k * (m - 1), 1 / max(increase, 1e-100)
    if t > 4:
        df = 4 + (t - 4) * (1 + (1 - 2 / t) * inverse) ** 2
    else:
        df = t * (1 + 1 / k) * (1 + inverse) ** 2 / 2
    return statistic, float(min(df, complete_df))
