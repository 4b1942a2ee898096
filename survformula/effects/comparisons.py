"""Differences and ratios of two groups' curves, at given times or in area."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtr

from survformula.arrays import Floats
from survformula.inference.areas import area_df, area_variance
from survformula.inference.curves import Curve, student_quantile
from survformula.inference.jackknife import pointwise_df


def at_times(a: Curve, b: Curve, ratio: bool) -> tuple[Floats, Floats, Floats]:
    """For curves on the same units: the difference or log ratio, its standard error and df."""
    estimate, by_a, by_b = _contrast(a.estimate, b.estimate, ratio)
    process = a.process.scaled(by_a) + b.process.scaled(by_b)
    return estimate, np.sqrt(process.variance()), pointwise_df(process)


def in_area(a: Curve, b: Curve, widths: Floats, ratio: bool) -> tuple[float, float, float]:
    """The same for Σ widths × the curve."""
    first, second = (np.array([widths @ each.estimate]) for each in (a, b))
    (estimate,), (by_a,), (by_b,) = _contrast(first, second, ratio)
    process = a.process.scaled(by_a) + b.process.scaled(by_b)
    return estimate, float(np.sqrt(area_variance(process, widths))), area_df(process, widths)


def _contrast(a: Floats, b: Floats, ratio: bool) -> tuple[Floats, Floats, Floats]:
    """Its value, and its slopes in a and in b. A ratio needs both to be positive."""
    if not ratio:
        return a - b, np.ones(len(a)), -np.ones(len(a))
    known = (a > 0) & (b > 0)
    a, b = np.where(known, a, 1.0), np.where(known, b, 1.0)
    return np.where(known, np.log(a / b), np.nan), 1 / a, -1 / b


def wald_columns(
    estimate: Floats, se: Floats, ratio: bool, alpha: float, df: Floats | float = np.inf
) -> dict[str, Floats]:
    """From `at_times` or `in_area`. A ratio's limits and test are on the log scale."""
    se = np.where(np.isnan(estimate), np.nan, se)
    margin = student_quantile(alpha, df) * se
    lower, upper = estimate - margin, estimate + margin
    z = np.divide(np.abs(estimate), se, out=np.full(len(se), np.nan), where=se > 0)
    if ratio:
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp([estimate, lower, upper])
        se = se * estimate
    return {
        "estimate": estimate,
        "se": se,
        "lower": lower,
        "upper": upper,
        "pvalue": 2 * stdtr(df, -z),
    }
