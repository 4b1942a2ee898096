"""Rubin's rules for coefficients and for curves."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaWarning
from survformula.inference import rubin
from survformula.inference.skew import Skew
from survformula.results.coefficients import Coefficients
from survformula.results.prediction import Prediction


class Pooled(Coefficients):
    """Rubin's rules for the same coefficients from each table."""

    def __init__(self, parts: Sequence[Coefficients], complete_df: float) -> None:
        self._estimates = np.array([part._params for part in parts])
        self._within = np.array([part._covariance for part in parts])
        self._complete_df = complete_df
        gaps, m = self._estimates - self._estimates.mean(axis=0), len(parts)
        total = self._within.mean(axis=0) + (1 + 1 / m) * gaps.T @ gaps / (m - 1)
        super().__init__(self._estimates.mean(axis=0), total, parts[0]._names, parts[0]._terms)

    def _combined(self, matrix: Floats) -> rubin.Combined:
        variances = np.einsum("kj,mjl,kl->mk", matrix, self._within, matrix)
        return rubin.combine(self._estimates @ matrix.T, variances, self._complete_df)

    def _df(self, matrix: Floats) -> Floats:
        return self._combined(matrix).df

    def _joint(self, matrix: Floats, target: Floats) -> tuple[float, int, float]:
        self._wald(matrix, target)  # Refuses a covariance of too low a rank.
        # Redundant constraints add nothing: keep as many as are independent.
        basis = np.linalg.svd(matrix)[0][:, : np.linalg.matrix_rank(matrix)].T
        matrix, target = basis @ matrix, basis @ target
        effects, covariances = self._estimates @ matrix.T - target, matrix @ self._within @ matrix.T
        statistic, df = rubin.joint_test(effects, covariances, self._complete_df)
        return statistic * len(matrix), len(matrix), df


def pooled_prediction(
    fits: Sequence[Any],
    predict: Callable[[Any, object], Prediction],
    times: object,
    complete_df: float,
) -> Prediction:
    """`predict` takes a fit and times. Where the fits' own times differ, it is at all of them."""
    each = [predict(fit, times) for fit in fits]
    if any(not np.array_equal(one._times, each[0]._times) for one in each):
        shared = np.unique(np.concatenate([one._times for one in each]))
        with warnings.catch_warnings(action="ignore", category=SurvformulaWarning):
            whole, each = each[0], [predict(fit, shared) for fit in fits]
        each[0]._whole_curves = whole._whole_curves
    estimates, errors = np.array([(one._estimate, one._se) for one in each]).swapaxes(0, 1)
    pooled = each[0]._with(*pooled_curves(estimates, errors, each[0]._scale, complete_df))
    if skews := [list(vars(one._skew).values()) for one in each if one._skew]:
        pooled._skew = Skew(*np.mean(skews, axis=0))
    return pooled


def pooled_curves(
    estimates: Floats, errors: Floats, scale: str, complete_df: float
) -> tuple[Floats, Floats, Floats]:
    """Estimates, errors and degrees of freedom. At the edge of their range, pooled as they are."""
    left = 1 - estimates if scale == "incidence" else estimates
    unbounded = scale in ("cumhaz", "hazard")
    with np.errstate(divide="ignore", invalid="ignore"):
        cumhaz = left if unbounded else -np.log(left)
        logs, slopes = np.log(cumhaz), cumhaz * (1.0 if unbounded else left)
    inside = np.isfinite(logs).all(axis=0)
    values, spread = np.where(inside, logs, estimates), errors / np.where(inside, slopes, 1.0)
    pooled = rubin.combine(values, spread**2, complete_df)
    back = slope = np.exp(np.where(inside, pooled.estimate, 0.0))
    if not unbounded:
        slope = back * np.exp(-back)
        back = -np.expm1(-back) if scale == "incidence" else np.exp(-back)
    se = np.sqrt(pooled.variance) * np.where(inside, slope, 1.0)
    return np.where(inside, back, pooled.estimate), se, pooled.df
