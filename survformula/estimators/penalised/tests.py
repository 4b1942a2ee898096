"""Tests for the terms of a penalised fit, on their effective degrees of freedom (Gray 1992)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.core.newton import invert
from survformula.estimators.cox.proportionality import TimeTransform, drift_sweeps
from survformula.estimators.penalised.fit import PenalisedFit
from survformula.inference.constraints import wald_pvalue

# As in R: a χ² law with almost no degrees of freedom would reject for any statistic at all.
LEAST_DF = 0.5
_REDUNDANT = 1e-12


def pvalues(
    statistic: Floats | float, df: Floats | float, denominator: Floats | float = np.inf
) -> Floats:
    return wald_pvalue(statistic, np.maximum(df, LEAST_DF), denominator)


def frame_of(
    tests: Mapping[str, tuple[float, float]], denominator: Floats | float = np.inf
) -> pd.DataFrame:
    statistic, df = np.reshape(list(tests.values()), (-1, 2)).T
    columns = {"statistic": statistic, "df": df, "pvalue": pvalues(statistic, df, denominator)}
    return pd.DataFrame(columns, index=list(tests))


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """All that the Wald tests need. The two matrices are for columns divided by `scale`."""

    params: Floats
    scale: Floats
    inverse: Floats
    """Of the penalised information H."""
    penalty: Floats
    robust: bool

    @classmethod
    def of(cls, fit: PenalisedFit) -> Shrinkage:
        cox, penalty = fit.cox, fit.point.objective.matrix
        return cls(fit.params, cox.covariates.scale, cox.inverse, penalty, fit.robust)

    def joint(
        self, covariance: Floats, matrix: Floats, target: Floats
    ) -> tuple[float, float] | None:
        """The statistic and its effective degrees of freedom; None where the usual test holds."""
        left, values, _ = np.linalg.svd(matrix / self.scale, full_matrices=False)
        independent = left[:, values > _REDUNDANT * values.max(initial=0.0)].T
        if len(independent) < 2 or not (matrix @ self.penalty).any():
            return None
        if len(independent) < len(matrix):
            matrix, target = independent @ matrix, independent @ target
        wald = Wald(self, covariance, matrix, target)
        return wald.statistic(), max(wald.df, LEAST_DF)


class Wald:
    """The test of Cβ = q for independent rows C, by the quadratic form in (C H⁻¹ Cᵀ)⁻¹.

    Its mean is the effective degrees of freedom, `df`. Under a robust covariance V the mean is
    otherwise, and the statistic is scaled back to it (Rao and Scott 1981). The usual form in V⁻¹
    would spend a whole degree of freedom on every row of C.
    """

    def __init__(
        self, fit: Shrinkage, covariance: Floats, matrix: Floats, target: Floats | float = 0.0
    ) -> None:
        internal = matrix / fit.scale
        through = internal @ fit.inverse
        self._outer = through @ internal.T
        self._inner = self._outer - through @ fit.penalty @ through.T
        self._robust = matrix @ covariance @ matrix.T if fit.robust else None
        self._gap, self._precision = matrix @ fit.params - target, invert(self._outer)
        self.df = float(np.sum(self._precision * self._inner))

    def statistic(self, form: Floats | None = None) -> float:
        form = self._precision if form is None else form
        value = max(float(self._gap @ form @ self._gap), 0.0)
        if self._robust is None or not value:
            return value
        return value * float(np.sum(form * self._inner) / np.sum(form * self._robust))

    def split(self, line: Floats) -> tuple[float, float, float]:
        """For a spline: the slope of the least-squares line through its coefficients, that slope's
        standard error, and the statistic for all else."""
        basis = np.column_stack([np.ones(len(line)), line])
        weighted = self._precision @ basis
        contrast = weighted @ invert(basis.T @ weighted)[:, 1]
        variance = contrast @ self._outer @ contrast
        rest = self.statistic(self._precision - np.outer(contrast, contrast) / variance)
        if self._robust is not None:
            variance = contrast @ self._robust @ contrast
        return float(contrast @ self._gap), float(np.sqrt(variance)), rest


def proportionality_tests(
    fit: PenalisedFit, terms: Mapping[str, tuple[Sequence[int], float]], transform: TimeTransform
) -> pd.DataFrame:
    """The score test for x·g(t), whose coefficients bear the same penalty, as in R's `cox.zph`.

    `terms` gives each test's columns and degrees of freedom.
    """
    g, first, second = drift_sweeps(fit, transform)
    sets, zeroth, penalty = fit.cox.sets, fit.point.sweep, fit.point.objective.matrix
    # The sweeps have g on the unit interval. With a penalty its scale and its centre matter.
    span = np.ptp(g)
    centre = (g[sets.hi[sets.fails] - 1].mean() - g.min()) / span
    score = span * (first.score - centre * zeroth.score)
    cross = span * (first.information - centre * zeroth.information)
    square = second.information - 2 * centre * first.information + centre**2 * zeroth.information
    information = span**2 * square + penalty - cross @ invert(fit.point.information) @ cross
    tests = {}
    for name, (columns, df) in terms.items():
        own = score[list(columns)]
        tests[name] = float(own @ invert(information[np.ix_(columns, columns)]) @ own), df
    return frame_of(tests)
