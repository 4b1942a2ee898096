"""Named estimates with a covariance, and the Wald inference that follows from them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.inference.constraints import parse_constraints, wald_pvalue, wald_statistic
from survformula.inference.curves import student_quantile
from survformula.inference.jackknife import satterthwaite
from survformula.options import checked_options
from survformula.results.facts import confidence

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults

_TEXT = pd.Index([""]).dtype


class Coefficients:
    """Labelled estimates, standard errors and Wald tests."""

    _jackknifed: Floats | None = None
    """Under the jackknife, each unit's influence."""

    def __init__(
        self,
        params: Floats,
        covariance: Floats,
        names: Sequence[str],
        terms: Mapping[str, Sequence[int]],
    ) -> None:
        self._params, self._covariance = params, covariance
        self._names, self._terms = tuple(names), dict(terms)

    @cached_property
    def _name_index(self) -> pd.Index:
        # To infer their type would take a twentieth of a small fit's time.
        names = np.array(self._names, dtype=object)
        return pd.Index(names, dtype=_TEXT if len(names) else object, copy=False)

    def _labelled(self, values: Floats) -> pd.Series:
        return pd.Series(np.array(values, dtype=float), index=self._name_index.view(), copy=False)

    @property
    def _se(self) -> Floats:
        return np.sqrt(np.maximum(self._covariance.diagonal(), 0.0))

    @property
    def _z(self) -> Floats:
        se = self._se
        return np.divide(self._params, se, out=np.full(len(se), np.nan), where=se > 0)

    def _df(self, matrix: Floats) -> Floats:
        """The degrees of freedom of each row's sum of coefficients: infinite for the normal."""
        if self._jackknifed is None:
            return np.full(len(matrix), np.inf)
        return satterthwaite((self._jackknifed @ matrix.T) ** 2, len(self._jackknifed))

    @property
    def _least_df(self) -> float:
        """For a quantity that depends on every coefficient."""
        return float(self._df(np.eye(len(self._names))).min(initial=np.inf))

    def _joint(self, matrix: Floats, target: Floats) -> tuple[float, int, float]:
        """Wald's statistic, its degrees of freedom, and those of its variance, as in an F test."""
        return *self._wald(matrix, target), float(self._df(matrix).min(initial=np.inf))

    def _margin(self, alpha: float) -> Floats:
        return student_quantile(alpha, self._df(np.eye(len(self._names)))) * self._se

    @property
    def params(self) -> pd.Series:
        """The coefficients that do not vary with time."""
        return self._labelled(self._params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._labelled(self._se)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self._labelled(self._z)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`."""
        df = self._df(np.eye(len(self._names)))
        return self._labelled(2 * special.stdtr(df, -np.abs(self._z)))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        names = list(self._names)
        return pd.DataFrame(self._covariance, index=names, columns=names, copy=True)

    @checked_options
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals at level 1 − `alpha`, in columns 0 and 1 as in statsmodels."""
        margin = self._margin(alpha)
        ends = np.column_stack([self._params - margin, self._params + margin])
        return pd.DataFrame(ends, index=list(self._names))

    @checked_options
    def tidy(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """A row for each coefficient: term, estimate, se, statistic, pvalue, lower, upper.

        With `exponentiate`, the estimate and limits are ratios; se stays that of the coefficient.
        """
        frame = self._tidy(alpha)
        if exponentiate:
            if getattr(self, "_ratio", "") is None:
                raise SurvformulaError(
                    "These coefficients are not logarithms of ratios. Leave out exponentiate."
                )
            columns = ["estimate", "lower", "upper"]
            with np.errstate(over="ignore"):
                frame[columns] = np.exp(frame[columns])
        return frame

    def _tidy(self, alpha: float) -> pd.DataFrame:
        margin = self._margin(alpha)
        return pd.DataFrame(
            {
                "term": list(self._names),
                "estimate": self._params,
                "se": self._se,
                "statistic": self._z,
                "pvalue": self.pvalues.to_numpy(),
                "lower": self._params - margin,
                "upper": self._params + margin,
            }
        )

    def t_test(self, r_matrix: object) -> ContrastResults:
        """Test linear constraints one at a time.

        Parameters
        ----------
        r_matrix : str, list of str, array or pair of arrays
            Such as ``"age = 0, x1 - x2 = 1"``; or R, or (R, q), for Rβ = q.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from survformula.results.wald_tests import Constraints, hypotheses

        matrix, target = self._constraints(r_matrix)
        effect, tested = matrix @ self._params, hypotheses(matrix, target, self._names)
        sd = np.sqrt(np.maximum(np.sum(matrix @ self._covariance * matrix, axis=1), 0.0))
        z = np.divide(effect - target, sd, out=np.full(len(sd), np.nan), where=sd > 0)
        if np.isfinite(df := self._df(matrix)).any():
            return Constraints(tested, effect=effect, t=z, sd=sd, df_denom=df)
        return Constraints(tested, effect=effect, statistic=z, sd=sd, distribution="norm")

    def wald_test(self, r_matrix: object, *, scalar: bool = True) -> ContrastResults:
        """Test linear constraints jointly: against χ², or F where intervals are Student's.

        Parameters
        ----------
        r_matrix : str, list of str, array or pair of arrays
            As for `t_test`. Redundant constraints do not add degrees of freedom.
        scalar : bool
            As in statsmodels: False gives the statistic as a 1 × 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from survformula.results.wald_tests import Constraints, hypotheses

        matrix, target = self._constraints(r_matrix)
        statistic, df, denominator = self._joint(matrix, target)
        tested = hypotheses(matrix, target, self._names)
        value = np.float64(statistic) if scalar else np.array([[statistic]])
        if np.isfinite(denominator):
            return Constraints(tested, F=value / df, df_num=df, df_denom=denominator)
        return Constraints(
            tested, statistic=value, df_denom=df, distribution="chi2", dist_args=(df,)
        )

    def wald_test_terms(self, *, scalar: bool = True) -> WaldTestResults:
        """Test each formula term: all of its coefficients are zero.

        Parameters
        ----------
        scalar : bool
            Accepted as in statsmodels; the statistics are always plain numbers.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its `table` has a row for each term.
        """
        from survformula.results.wald_tests import TermTests

        identity = np.eye(len(self._names))
        tests = [self._joint(identity[list(c)], np.zeros(len(c))) for c in self._terms.values()]
        statistic, df, denominator = np.reshape(tests, (-1, 3)).T
        table = pd.DataFrame(
            {
                "statistic": statistic,
                "pvalue": wald_pvalue(statistic, df, denominator),
                "df_constraint": df if (df % 1).any() else df.astype(int),
            },
            index=list(self._terms),
        )
        if np.isfinite(denominator).any():
            table = table.assign(statistic=statistic / df, df_denom=denominator)
            return TermTests(None, "F", None, table=table)
        return TermTests(None, "chi2", None, table=table)

    def _wald_rows(
        self, hypotheses: Iterable[tuple[str, str, Floats]]
    ) -> dict[tuple[str, str], tuple[float, float, float]]:
        """By variable and kind of test: statistic, df and p-value."""
        return {(variable, test): self._wald_row(matrix) for variable, test, matrix in hypotheses}

    def _wald_row(self, matrix: Floats) -> tuple[float, float, float]:
        statistic, df, denominator = self._joint(matrix, np.zeros(len(matrix)))
        return statistic, df, float(wald_pvalue(statistic, df, denominator))

    def _constraints(self, r_matrix: object) -> tuple[Floats, Floats]:
        return parse_constraints(r_matrix, self._names)

    def _wald(self, matrix: Floats, target: Floats) -> tuple[float, int]:
        covariance = matrix @ self._covariance @ matrix.T
        statistic, df = wald_statistic(matrix @ self._params - target, covariance)
        if df < len(matrix) and df < np.linalg.matrix_rank(matrix):
            raise SurvformulaError(
                f"The covariance has rank {df}, too low to test {len(matrix)} constraints jointly. "
                "There may be fewer clusters than coefficients; test fewer at a time."
            )
        return statistic, df

    def _ratios(self, alpha: float, name: str) -> pd.DataFrame:
        """exp(`params`), in columns `name`, lower, upper and pvalue."""
        frame = self._frame(alpha, name)
        ratios = frame.iloc[:, -3:].set_axis([name, "lower", "upper"], axis=1)
        return ratios.assign(pvalue=frame["p"])

    def _frame(self, alpha: float, ratio: str | None = None) -> pd.DataFrame:
        """A summary's coefficient table. `ratio` names exp(coef), where that has a meaning."""
        ends = self.conf_int(alpha).to_numpy()
        statistic = "t" if np.isfinite(self._df(np.eye(len(self._names)))).any() else "z"
        frame = pd.DataFrame(
            {"coef": self.params, "se": self.bse, statistic: self.tvalues, "p": self.pvalues}
        )
        if ratio:
            with np.errstate(over="ignore"):
                frame[ratio], ends = np.exp(self._params), np.exp(ends)
        level = confidence(alpha)
        frame[f"lower {level}"], frame[f"upper {level}"] = ends.T
        return frame
