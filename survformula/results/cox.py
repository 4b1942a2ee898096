"""A fitted Cox model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survformula.core.exact_ties import ExactCoxFit
from survformula.errors import SurvformulaError, UnavailableError
from survformula.estimators.cox.fit import CoxOptions
from survformula.estimators.cox.nesting import check_independent, check_nested, check_same_rows
from survformula.estimators.fit import Fit
from survformula.inference.constraints import wald_pvalue, wald_statistic
from survformula.report import Table
from survformula.results.base import Likelihood
from survformula.results.diagnostics import Diagnostics
from survformula.results.likelihood_ratio import LikelihoodRatio
from survformula.results.proportional import ProportionalResults


class CoxPHResults(ProportionalResults, Likelihood, Diagnostics):
    """A fitted Cox model.

    With incomplete data, `nobs` and `nevents` count the whole cohort, and standard errors, bands
    and tests allow for the auxiliary models. The weighted likelihood is then not a likelihood, so
    there is no `llf`, `aic` or likelihood-ratio test.
    """

    _title = "Cox proportional hazards model"
    _options: CoxOptions

    def __init__(self, model: Any, options: CoxOptions, fit: Fit) -> None:
        super().__init__(model, options, fit)
        if self._exact:
            self._ratio, self._ratio_label = "OR", "Odds ratio"

    def global_tests(self) -> pd.DataFrame:
        """Tests that every coefficient is zero.

        Returns
        -------
        pandas.DataFrame
            Columns statistic, df and pvalue, for the "Likelihood ratio", "Wald" and "Score"
            tests. A robust fit adds "Robust score"; only that and the Wald test then allow for
            clusters or sampling weights, and a fit to incomplete data has only those two.
        """
        self._require_covariates("global_tests")
        tests = {"Wald": wald_statistic(self._params, self._covariance)}
        if self._weights_are_counts:
            tests = {"Likelihood ratio": (self.llr, self.df_model), **tests}
            tests["Score"] = self._fit.cox.score_statistic, self.df_model
        if self._robust:
            null = self._fit.cox.likelihood.detail(np.zeros(self.df_model))
            scores = self._fit.score_influence(null)
            tests["Robust score"] = wald_statistic(null.score, scores.T @ scores)
        frame = pd.DataFrame(list(tests.values()), index=list(tests), columns=["statistic", "df"])
        statistic, df = frame.to_numpy(dtype=float).T
        denominator = np.where(frame.index == "Wald", self._least_df, np.inf)
        return frame.assign(pvalue=wald_pvalue(statistic, df, denominator))

    def compare_lr_test(self, restricted: CoxPHResults) -> LikelihoodRatio:
        """The likelihood-ratio test against a smaller fit that is nested in this one.

        Fits on different rows, or with different strata, weights or tie rules, are refused; so
        are those with clusters or sampling weights.

        Returns
        -------
        statistic, pvalue, df
            As a named tuple.
        """
        self._check_comparable(restricted)
        if restricted._design.penalties:
            raise SurvformulaError(
                "The fits are not nested: only the smaller one has a penalty or a frailty. Call "
                "larger.compare_lr_test(smaller), or compare them by their aic."
            )
        check_nested(self._fit.cox, restricted._fit.cox)
        statistic = max(2 * (self.llf - restricted.llf), 0.0)
        df = self.df_model - restricted.df_model
        return LikelihoodRatio(statistic, float(special.chdtrc(df, statistic)), df)

    def _check_comparable(self, restricted: CoxPHResults) -> None:
        if not isinstance(restricted, CoxPHResults):
            raise SurvformulaError(
                f"compare_lr_test needs another CoxPH fit, not {type(restricted).__name__}."
            )
        for each in (self, restricted):
            each._logliks()  # Refuses a fit that has none.
        check_same_rows(self._design, restricted._design)
        for each in (self, restricted):
            check_independent(each._design, each._robust)
        if self._options.firth != restricted._options.firth:
            raise SurvformulaError(
                "Only one of the fits has firth=True. Give it to both, or neither."
            )
        rules = {(each._checked.cox.likelihood.efron, each._exact) for each in (self, restricted)}
        if len(rules) > 1:
            raise SurvformulaError("The fits use different rules for ties. Give both the same.")

    @property
    def _exact(self) -> bool:
        """Whether there are tied events, under the exact rule."""
        cox = self._fit.cox if self._options.ties == "exact" else None
        return isinstance(cox, ExactCoxFit) and bool(cox.ties.any())

    def _require_score(self, what: str) -> None:
        if self._exact:
            raise UnavailableError(
                f"{what} is not available with ties='exact', whose score is no sum over tied rows. "
                "Check the same model with ties='efron'."
            )

    def _method_facts(self) -> dict[str, str]:
        facts = {"Ties": self._options.ties.capitalize()}
        if self._weights_are_counts:
            facts["Log-likelihood"] = f"{self.llf:.3f}"
        if self._names and np.isfinite(getattr(self, "concordance", np.nan)):
            facts["Concordance"] = f"{self.concordance:.3f} (se {self.concordance_se:.3f})"
        return facts

    def _tables(self, alpha: float) -> list[Table]:
        if not self._names:
            return []
        tests = self.global_tests().rename(columns={"statistic": "chi2", "pvalue": "p"})
        if self._sampling_weighted:  # The others would change with the unit of the weights.
            tests = tests.loc[["Wald", "Robust score"]]
        return [*super()._tables(alpha), Table(tests, "Tests that all coefficients are zero")]

    @property
    def _sampling_weighted(self) -> bool:
        return self._robust and bool((self._design.case_weights() != 1).any())

    def _notes(self) -> list[str]:
        if self._exact:
            return ["With exact ties, OR is the odds ratio of an event among those at risk."]
        if self._sampling_weighted or not (
            self._robust and self._names and self._weights_are_counts
        ):
            return []
        return [
            "The likelihood-ratio and score tests take rows as independent; the Wald and robust "
            "score tests do not."
        ]
