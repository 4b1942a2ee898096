"""A fitted Cox model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survformula.core.cox import CoxFit
from survformula.errors import SurvformulaError
from survformula.inference.baseline import Baseline
from survformula.inference.constraints import wald_statistic
from survformula.inference.units import Parameters, Units
from survformula.models.common.diagnostics import Diagnostics
from survformula.models.common.model import Model, Options
from survformula.models.common.proportional import ProportionalResults
from survformula.models.common.results import Likelihood
from survformula.models.cox.nesting import check_independent, check_nested, check_same_rows
from survformula.report import Table

Ties = Literal["efron", "breslow"]


@dataclass(frozen=True, kw_only=True)
class CoxOptions(Options):
    ties: Ties = "efron"


class LikelihoodRatio(NamedTuple):
    """A likelihood-ratio test, which unpacks as statsmodels' does."""

    statistic: float
    pvalue: float
    df: int


class CoxPHResults(
    ProportionalResults[CoxOptions], Likelihood[CoxOptions], Diagnostics[CoxOptions]
):
    """A fitted Cox model."""

    _title = "Cox proportional hazards model"

    def __init__(
        self,
        model: Model[CoxOptions, CoxPHResults],
        options: CoxOptions,
        fit: CoxFit,
        coefficients: Parameters,
        units: Units,
    ) -> None:
        super().__init__(
            model,
            options,
            fit.params,
            coefficients.covariance,
            cov_type="nonrobust" if coefficients.loadings is None else "robust",
            converged=fit.converged,
            warnings=fit.problems(),
        )
        self._fit, self._coefficients, self._units = fit, coefficients, units

    @property
    def _baseline(self) -> Baseline:
        return Baseline(self._fit, self._units, self._coefficients)

    def _logliks(self) -> tuple[float, float]:
        return self._fit.start_loglik, self._fit.loglik

    def global_tests(self) -> pd.DataFrame:
        """Tests that every coefficient is zero.

        Returns
        -------
        pandas.DataFrame
            Columns statistic, df and pvalue, for the "Likelihood ratio", "Wald" and "Score"
            tests. A robust fit adds "Robust score"; only that and the Wald test then allow for
            clusters or sampling weights, and a two-phase fit has only those two.
        """
        self._require_covariates("global_tests")
        tests = {"Wald": wald_statistic(self._params, self._covariance)}
        if self._weights_are_counts:
            tests = {"Likelihood ratio": (self.llr, self.df_model), **tests}
            tests["Score"] = self._fit.score_statistic, self.df_model
        if self._cov_type == "robust":
            null = self._fit.likelihood.evaluate(np.zeros(self.df_model))
            scores = self._unit_influence(null.score_residuals())
            tests["Robust score"] = wald_statistic(null.score, scores.T @ scores)
        frame = pd.DataFrame(list(tests.values()), index=list(tests), columns=["statistic", "df"])
        return frame.assign(pvalue=special.chdtrc(frame["df"], frame["statistic"]))

    def compare_lr_test(self, restricted: CoxPHResults) -> LikelihoodRatio:
        """The likelihood-ratio test against a smaller fit that is nested in this one.

        Fits on different rows, or with different strata, weights or tie rules, are refused; so
        are those with clusters or sampling weights.

        Returns
        -------
        statistic, pvalue, df
            As a named tuple.
        """
        if not isinstance(restricted, CoxPHResults):
            raise SurvformulaError(
                f"compare_lr_test needs another CoxPH fit, not {type(restricted).__name__}."
            )
        gain = self.llf - restricted.llf
        check_same_rows(self._design, restricted._design)
        for each in (self, restricted):
            check_independent(each._design, each._cov_type)
        if self._fit.likelihood.efron != restricted._fit.likelihood.efron:
            raise SurvformulaError("The fits use different rules for ties. Give both the same.")
        check_nested(self._fit, restricted._fit)
        statistic, df = max(2 * gain, 0.0), self.df_model - restricted.df_model
        return LikelihoodRatio(statistic, float(special.chdtrc(df, statistic)), df)

    def _method_facts(self) -> dict[str, str]:
        facts = {"Ties": self._options.ties.capitalize()}
        if self._weights_are_counts:
            facts["Log-likelihood"] = f"{self.llf:.3f}"
        if self._names and np.isfinite(self.concordance):
            facts["Concordance"] = f"{self.concordance:.3f} (se {self.concordance_se:.3f})"
        return facts

    def _tables(self, alpha: float) -> list[Table]:
        if not self._names:
            return []
        tests = self.global_tests().rename(columns={"statistic": "chi2", "pvalue": "p"})
        return [*super()._tables(alpha), Table(tests, "Tests that all coefficients are zero")]

    def _notes(self) -> list[str]:
        if self._cov_type == "nonrobust" or not self._names:
            return []
        return [
            "The likelihood-ratio and score tests take rows as independent and weights as "
            "counts; the Wald and robust score tests do not."
        ]
