"""A fitted Cox model with `tt()` terms."""

from __future__ import annotations

from functools import cached_property
from typing import NoReturn

import numpy as np
from scipy import special

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, UnavailableError
from survformula.estimators.cox.nesting import check_independent, check_same_rows, check_spanned
from survformula.estimators.cox.transformed import TransformedFit, probe
from survformula.formula.time_transforms import OTHER_ROUTES, no_predictions, values_at
from survformula.results.cox import CoxPHResults
from survformula.results.likelihood_ratio import LikelihoodRatio


class TransformedCoxResults(CoxPHResults):
    """A fitted Cox model with ``tt()`` terms: coefficients and tests, but no predictions."""

    _title = "Cox model with time-transformed covariates"
    _fit: TransformedFit

    @cached_property
    def _concordance(self) -> tuple[float, float]:
        return self._fit.concordance()

    @property
    def _checked(self) -> NoReturn:
        raise UnavailableError(
            "A fit with tt() has no residuals, test_ph() or plot_ph(), since its "
            "covariates change at every event time. The test of a tt() term is itself a test of "
            f"proportional hazards. Otherwise, {OTHER_ROUTES}."
        )

    def _subjects(self, newdata: object, *, require_strata: bool = True) -> NoReturn:
        no_predictions()

    def _notes(self) -> list[str]:
        return [
            *super()._notes(),
            "The effect of a variable in tt() changes with time: it is the sum over its terms, so "
            "no one row is its hazard ratio.",
        ]

    def compare_lr_test(self, restricted: CoxPHResults) -> LikelihoodRatio:
        """The likelihood-ratio test against a nested fit, with fewer ``tt()`` terms or none."""
        if type(restricted) not in (CoxPHResults, TransformedCoxResults):
            raise SurvformulaError(
                "compare_lr_test needs another CoxPH fit without a penalty, not "
                f"{type(restricted).__name__}."
            )
        gain = self.llf - restricted.llf
        check_same_rows(self._design, restricted._design)
        for each in (self, restricted):
            check_independent(each._design, each._robust)
        if self._options.ties != restricted._options.ties:
            raise SurvformulaError("The fits use different rules for ties. Give both the same.")
        df, where = self.df_model - restricted.df_model, probe(self._fit.cox.sets)
        (x, offset), (smaller, other) = (_probed(each, *where) for each in (self, restricted))
        targets = np.column_stack([smaller, offset - other])
        check_spanned(np.column_stack([x, np.ones(len(x))]), targets, restricted._names, df)
        statistic = max(2 * gain, 0.0)
        return LikelihoodRatio(statistic, float(special.chdtrc(df, statistic)), df)


def _probed(results: CoxPHResults, rows: Ints, times: Floats) -> tuple[Floats, Floats]:
    """The standardised covariates, and the offset, of some rows at some times."""
    x = values_at(results._design, results._options.transforms, rows, times)
    x -= x.mean(axis=0)
    return x / results._fit.cox.covariates.scale, results._design.subjects().offset[rows]
