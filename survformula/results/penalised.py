"""A fitted Cox model with penalised terms."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, UnavailableError
from survformula.estimators.cox.nesting import check_nested
from survformula.estimators.cox.proportionality import TimeTransform
from survformula.estimators.penalised.fit import PenalisedFit
from survformula.estimators.penalised.tests import (
    Shrinkage,
    Wald,
    frame_of,
    proportionality_tests,
    pvalues,
)
from survformula.estimators.penalised.tuning import HeldOptions
from survformula.options import checked_options
from survformula.report import Table
from survformula.results.cox import CoxPHResults
from survformula.results.likelihood_ratio import LikelihoodRatio

RULES = {"fixed": "given", "df": "df", "aic": "AIC", "caic": "corrected AIC"}
_HEADINGS = {"statistic": "chi2", "pvalue": "p"}


class PenalisedCoxResults(CoxPHResults):
    """A fitted `CoxPH` with ``pspline()`` or ``ridge()`` terms.

    The model-based covariance is the inverse of the penalised information, R's ``var``. `llf` is
    the log partial likelihood without the penalty. Tests, `aic` and `bic` count effective degrees
    of freedom. Each term's θ is taken as known.

    References
    ----------
    Gray, R. J. (1992). Flexible methods for analyzing survival data using splines, with
    applications to breast cancer prognosis. *Journal of the American Statistical Association* 87,
    942–951.
    """

    _title = "Penalised Cox proportional hazards model"

    @property
    def _checked(self) -> PenalisedFit:
        assert isinstance(self._fit, PenalisedFit)
        return self._fit

    @property
    def _refit_options(self) -> HeldOptions:
        fields = vars(self._options).copy()
        fields["strengths"] = tuple(self._checked.tuner.strengths)
        return HeldOptions(**fields)

    @property
    def effective_df(self) -> pd.Series:
        """Each term's effective degrees of freedom, as R's ``fit$df``."""
        point = self._checked.point
        return pd.Series({name: point.df(c) for name, c in self._terms.items()}, dtype=float)

    @property
    def df_model(self) -> float:  # type: ignore[override]
        """The sum of `effective_df`."""
        return float(self.effective_df.sum())

    @property
    def theta(self) -> pd.Series:
        """Each penalised term's θ, on R's scale: give it as ``theta=`` to repeat the fit."""
        tuner = self._checked.tuner
        pairs = zip(tuner.blocks, tuner.strengths, strict=True)
        found = {block.name: block.penalty.theta(strength) for block, strength in pairs}
        return pd.Series(found | ({tuner.frailty_name: tuner.theta} if tuner.frailty else {}))

    def penalty_tests(self) -> pd.DataFrame:
        """Wald tests of the penalised terms, on their effective degrees of freedom.

        Returns
        -------
        pandas.DataFrame
            Columns estimate, se, statistic, df and pvalue. As in R's summary, a spline also has
            rows for its linear part, whose slope is the estimate, and for its non-linear part.
        """
        tests, slopes, fit = {}, {}, Shrinkage.of(self._checked)
        for block in self._checked.tuner.blocks:
            wald = Wald(fit, self._covariance, np.eye(len(self._names))[list(block.columns)])
            tests[block.name] = wald.statistic(), wald.df
            if block.penalty.line is not None:
                slope, se, rest = wald.split(block.penalty.line)
                slopes[f"{block.name}, linear"] = slope, se
                tests[f"{block.name}, linear"] = (slope / se) ** 2, 1.0
                tests[f"{block.name}, non-linear"] = rest, max(wald.df - 1, 0.0)
        frame = frame_of(tests | self._frailty_tests(), self._least_df)
        lines = pd.DataFrame(list(slopes.values()), list(slopes), ["estimate", "se"], dtype=float)
        return pd.concat([lines.reindex(frame.index), frame], axis=1)

    def _frailty_tests(self) -> dict[str, tuple[float, float]]:
        return {}

    def _wald(self, matrix: Floats, target: Floats) -> tuple[float, float]:  # type: ignore[override]
        """Several constraints on penalised coefficients count for their effective number."""
        found = Shrinkage.of(self._checked).joint(self._covariance, matrix, target)
        return found or super()._wald(matrix, target)

    def global_tests(self) -> pd.DataFrame:
        """Tests that every coefficient is zero, on effective degrees of freedom.

        Returns
        -------
        pandas.DataFrame
            Columns statistic, df and pvalue. The "Likelihood ratio" test takes in any frailty, and
            the "Wald" test does not. Only the latter allows for clusters or sampling weights.
        """
        tests = {"Likelihood ratio": (self.llr, self.df_model)} if self._weights_are_counts else {}
        if self._names:
            tests["Wald"] = self._wald(np.eye(len(self._names)), np.zeros(len(self._names)))
        return frame_of(tests, np.array([self._least_df if t == "Wald" else np.inf for t in tests]))

    def compare_lr_test(self, restricted: CoxPHResults) -> LikelihoodRatio:
        """The likelihood-ratio test against a nested fit, on the gain in effective degrees of
        freedom, as R's ``anova`` makes it. It is approximate."""
        self._check_comparable(restricted)
        if restricted._design.frailty is not None:
            raise SurvformulaError("The fits are not nested: only the smaller one has a frailty.")
        df = self.df_model - restricted.df_model
        check_nested(self._checked.cox, restricted._checked.cox, df)
        statistic = max(2 * (self.llf - restricted.llf), 0.0)
        return LikelihoodRatio(statistic, float(pvalues(statistic, df)), df)

    @checked_options
    def test_ph(self, transform: TimeTransform = "km", *, terms: bool = True) -> pd.DataFrame:
        """The score test of proportional hazards, as R's ``cox.zph`` makes it for such a fit.

        A penalised term's change over time bears the term's penalty, and has its degrees of
        freedom. Frailties are held at their predictions. The options are as for
        `CoxPHResults.test_ph`.
        """
        self._require_covariates("test_ph")
        if self._robust:
            raise UnavailableError(
                "test_ph() has no robust form for a penalised fit. Test the same model with "
                "ns(x, df=4) for pspline(x), and plain terms for ridge()."
            )
        # R gives every term its effective df, which beside a frailty can be far too few.
        free = self._design.frailty is None
        df = self.effective_df[[t for t in self._terms if free or t in self._design.penalties]]
        tested = {t: (c, df.get(t, len(c))) for t, c in self._terms.items()}
        total = list(range(len(self._names))), sum(own for _, own in tested.values())
        if not terms:
            tested = {name: ([j], 1.0) for j, name in enumerate(self._names)}
        return proportionality_tests(self._checked, tested | {"GLOBAL": total}, transform)

    def _method_facts(self) -> dict[str, str]:
        facts = super()._method_facts() | {"Effective df": f"{self.df_model:.2f}"}
        for block in self._checked.tuner.blocks:
            rule = block.penalty.rule
            how = RULES[rule] if rule == "fixed" else f"by {RULES[rule]}"
            facts[f"θ of {block.name}"] = f"{self.theta[block.name]:.4g} ({how})"
        return facts

    def _tables(self, alpha: float) -> list[Table]:
        splines = [b for b in self._checked.tuner.blocks if b.penalty.kind == "pspline"]
        hidden = [self._names[j] for block in splines for j in block.columns]
        terms = self.penalty_tests().dropna(axis=1, how="all")
        frames = {
            "": self._frame(alpha, self._ratio).drop(hidden),
            "Penalised terms": terms.rename(columns={"estimate": "slope"}),
            "Tests that all coefficients are zero": self.global_tests(),
        }
        return [Table(f.rename(columns=_HEADINGS), title) for title, f in frames.items() if len(f)]

    def _notes(self) -> list[str]:
        kinds = {block.penalty.kind for block in self._checked.tuner.blocks}
        notes = []
        if "ridge" in kinds:
            notes.append("Ridge estimates are shrunk towards zero, and their intervals with them.")
        if "pspline" in kinds:
            notes.append("A spline's own coefficients are left out here, and are in params.")
        if self._robust and self._weights_are_counts:
            notes.append(
                "The likelihood-ratio test takes rows as independent and weights as counts; the "
                "Wald tests do not."
            )
        return notes
