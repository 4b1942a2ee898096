"""`pool`: one answer from fits to several imputed tables."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, SurvformulaWarning, UnavailableError, listing, warn
from survformula.inference import rubin
from survformula.missing.mechanisms import asked_of
from survformula.options import checked_options
from survformula.report import Summary, Table, counted
from survformula.results import absent
from survformula.results.base import Results
from survformula.results.contrasts import anova_frame, as_ratios, contrast_frame
from survformula.results.parametric.results import ParametricResults
from survformula.results.pooling import Pooled, pooled_prediction
from survformula.results.prediction import Prediction
from survformula.results.scoring.methods import Scored
from survformula.results.scoring.risks import RiskModel, pooled_risks
from survformula.results.storage.document import FilePath
from survformula.results.storage.saving import save
from survformula.results.tables.members import Tabled
from survformula.versions import Versioned

_COMPARED_ROWS = 500
# As a share of its standard deviation: a column that moves less hardly moves its coefficient.
_SAME_COLUMN = 0.03


def pool(fits: Iterable[Results]) -> PooledResults:
    """Combine fits to multiply imputed tables, by Rubin's rules.

    Parameters
    ----------
    fits : list of results
        Of one formula and model, each fitted to one imputed table. Give splines fixed knots, so
        that their columns mean the same in every table.

    References
    ----------
    Rubin, D. B. (1987). *Multiple Imputation for Nonresponse in Surveys*. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    *Biometrika* 86, 948–955.
    """
    given = list(fits) if isinstance(fits, Iterable) and not isinstance(fits, str) else [fits]
    _check_alike(given)
    pooled = PooledResults(given)
    for message in pooled._problems():
        warn(message)
    return pooled


class PooledResults(Pooled, Versioned, Tabled, Scored, absent.ExplainsAbsence):
    """The constant coefficients of several fits, pooled. Intervals and tests are Student's.

    The degrees of freedom are Barnard and Rubin's, with the events less the coefficients standing
    for those of complete data, as in R's mice. A joint test is Li, Raghunathan and Rubin's F.
    """

    _absent: ClassVar[Mapping[str, str]] = {
        f"{absent.LIKELIHOOD} {absent.JOINT_TESTS}": (
            "Rubin's rules pool estimates, not likelihoods. Use wald_test() or anova()."
        ),
        "predict_survival predict_cumhaz predict_incidence predict_median": (
            "Use get_prediction(newdata), and its summary_frame() or quantile()."
        ),
        "survival_band cumhaz_band incidence_band difference_band effect_band": (
            "Bands are not pooled. get_prediction() and contrast() give pointwise limits."
        ),
        "cross_validate": (
            "The imputations have seen every row's outcome, so no fold would be held out. Split "
            "the rows before you impute, and score() the pooled fit on the rest."
        ),
        "plot plot_forest": ("Use table().plot()."),
        "standardize subgroups": (
            "That is not pooled. Ask each of its fits, and combine their estimates and errors by "
            "Rubin's rules."
        ),
        "bootstrap": (
            "That is for one fit to one table. Rubin's rules already allow for the imputation, "
            "and the pooled fits are in fits."
        ),
        f"{absent.CONCORDANCE} {absent.PROPORTIONALITY} residuals predict "
        "baseline_cumhaz model nevents df_model converged cov_type auxiliary balance check_fit "
        "sensitivity": ("Each imputed table has its own: ask each of its fits."),
    }

    def __init__(self, fits: list[Results]) -> None:
        self._fits = tuple(fits)
        spare = max(float(np.mean([fit.nevents for fit in fits])) - fits[0].df_model, 1.0)
        super().__init__(fits, min(spare, *(fit._least_df for fit in fits)))

    @property
    def fits(self) -> list[Results]:
        """The fits that were pooled."""
        return list(self._fits)

    @property
    def nobs(self) -> int:
        """The number of rows in each fit."""
        return self._fits[0].nobs

    @property
    def fmi(self) -> pd.Series:
        """Each coefficient's fraction of missing information."""
        return self._labelled(self._combined(np.eye(len(self._names))).missing_information)

    @property
    def df(self) -> pd.Series:
        """Each coefficient's degrees of freedom."""
        return self._labelled(self._df(np.eye(len(self._names))))

    @checked_options
    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The fits' own, pooled as logarithms, in columns hazard_ratio, lower, upper and pvalue."""
        return self._log_hazard_ratios()._ratios(alpha, "hazard_ratio")

    def _log_hazard_ratios(self) -> Pooled:
        fits: tuple[Any, ...] = self._fits
        fits[0].hazard_ratios()  # Refuses other scales.
        # A Weibull's coefficients are log time ratios.
        parts = [f._on_index("hazard") if isinstance(f, ParametricResults) else f for f in fits]
        return Pooled(parts, self._complete_df)

    @checked_options
    def contrast(
        self,
        a: object,
        b: object,
        *,
        exponentiate: bool = False,
        cause: Hashable | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The fits' own `contrast`, pooled: the linear predictor of `a` minus that of `b`.

        Each fit codes the subjects itself, so a spline's knots need not be fixed. The subjects
        may not differ in a ``tv()`` term.
        """
        first = self._fits[0]
        first._check_ratio(exponentiate)
        if (
            first._design.varying.any()
            and first._difference(a, b)[1][:, first._design.varying].any()
        ):
            raise SurvformulaError(
                "The subjects differ in a tv() term, whose coefficients are not pooled. Compare "
                "their curves from get_prediction()."
            )
        each = [fit.contrast(a, b, cause=cause) for fit in self._fits]
        estimates, se = np.array([(one["estimate"], one["se"]) for one in each]).swapaxes(0, 1)
        pooled = rubin.combine(estimates, se**2, self._complete_df)
        columns = contrast_frame(pooled.estimate, np.sqrt(pooled.variance), pooled.df, 1.0, alpha)
        frame = each[0].assign(**{name: values.to_numpy() for name, values in columns.items()})
        return as_ratios(frame) if exponentiate else frame

    def anova(self) -> pd.DataFrame:
        """The fits' own Wald tests by variable, pooled as in `wald_test`.

        The statistic is F times its df. A Cox model's ``tv()`` terms are left out.
        """
        first = self._fits[0]
        if first._design.penalties:
            raise UnavailableError(
                "Penalised terms have no pooled anova(), since their degrees of freedom differ "
                "between the tables. Fit ns() with fixed knots, or ask each of the fits."
            )
        frames = {}
        for cause, part in (first._parts() or {None: first}).items():
            parts = [fit if cause is None else fit._parts(cause)[cause] for fit in self._fits]
            rows = Pooled(parts, self._complete_df)._wald_rows(part._hypotheses())
            frames[cause] = anova_frame(rows)
        return frames[None] if None in frames else pd.concat(frames, names=["cause"])

    def get_prediction(
        self, newdata: object, times: object = None, *args: Any, **options: Any
    ) -> Prediction:
        """Predicted curves, pooled at each time. The arguments are those of the fits' own method.

        Probabilities are pooled as log(−log), and hazards and cumulative hazards as logarithms, on
        which scales they are nearer to normal.
        """
        if newdata is None:
            raise SurvformulaError("Give newdata: the fitted rows differ between the imputations.")
        return pooled_prediction(
            self._fits,
            lambda fit, at: fit.get_prediction(newdata, at, *args, **options),
            times,
            self._complete_df,
        )

    @checked_options
    def summary(self, alpha: float = 0.05) -> Summary:
        """The pooled estimates, with each one's fraction of missing information."""
        first = self._fits[0]
        facts = {
            "Formula": first._design.caption,
            "Rows": f"{self.nobs:,}",
            "Imputations": f"{len(self._fits):,}",
            "Covariance": f"Rubin's rules, on {first.cov_type} covariances",
        }
        effects = np.isin(np.arange(len(self._names)), first._effects)
        tables = [
            Table(self._frame(alpha, ratio).assign(df=self.df, fmi=self.fmi)[rows])
            for ratio, rows in ((first._ratio, effects), (None, ~effects))
            if rows.any()
        ]
        notes = ["fmi is the fraction of missing information."]
        if len(self._fits) < (wanted := int(100 * self.fmi.to_numpy().max(initial=0))):
            notes.append(
                f"About {wanted} imputations, 100 times the largest fmi, would make the standard "
                "errors repeat from one run to the next."
            )
        if first._design.varying.any():
            notes.append("The coefficients of tv() terms are not pooled; predictions are.")
        title = f"{first._title}, pooled over imputations"
        return Summary(title, facts, tables, notes, self._problems())

    def _risk_model(self, cause: Hashable | None) -> RiskModel:
        fits: tuple[Any, ...] = self._fits
        if not isinstance(fits[0], Scored):
            raise UnavailableError("These fits predict no risk, so they cannot be scored.")
        return pooled_risks([fit._risk_model(cause) for fit in fits])

    def _problems(self) -> list[str]:
        problems = []
        if failed := sum(not fit.converged for fit in self._fits):
            problems.append(
                f"{counted(failed, 'fit')} did not reach a finite solution, so the pooled "
                "estimates are unreliable. See the warnings in their summaries."
            )
        if any(fit._design.dropped for fit in self._fits):
            reasons = {reason: None for fit in self._fits for reason in fit._design.dropped}
            if missing := [reason for reason in reasons if reason.startswith("missing")]:
                problems.append(
                    f"Rows were dropped for {', '.join(missing)}, so the tables were not fully "
                    "imputed. Impute every column that the formula uses."
                )
        if terms := _moving_terms(self._fits):
            problems.append(
                f"The columns of {listing(terms)} depend on the imputed values, so their "
                "coefficients mean something else in each table, and should not be pooled. "
                "Predictions can be. Fix the knots, boundary knots or scale in the formula, or "
                "use plain powers."
            )
        return problems

    def save(self, path: FilePath) -> None:
        """Write a JSON file that `survformula.load` reads. It holds each of the fits' models."""
        save(self, path)

    def __repr__(self) -> str:
        return f"<PooledResults: {self._fits[0]._design.caption}; {len(self._fits)} imputations>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _moving_terms(fits: Sequence[Results]) -> list[str]:
    """The terms that code the same rows differently in different fits, beyond a shift."""
    design = fits[0]._completed.design
    rows = design.frame().iloc[:: max(design.nobs // _COMPARED_ROWS, 1)]
    try:
        with warnings.catch_warnings(action="ignore", category=SurvformulaWarning):
            x = np.array([fit._design.spec.encode(rows, require_strata=False).x for fit in fits])
    except SurvformulaError:  # Some formulas cannot code new data.
        return []
    moved = (x - x[0]).std(axis=1).max(axis=0) > _SAME_COLUMN * x[0].std(axis=0)
    return [term.name for term in design.terms if moved[list(term.columns)].any()]


def _check_alike(fits: list[Any]) -> None:
    if strangers := [type(fit).__name__ for fit in fits if not isinstance(fit, Results)]:
        raise SurvformulaError(
            f"pool() takes a list of the results of survformula.fit, not {strangers[0]}."
        )
    if len(fits) < 2:
        raise SurvformulaError(
            f"pool() needs fits to at least two imputed tables, but got {len(fits)}. Twenty or "
            "more is usual."
        )
    first = fits[0]
    for fit in fits[1:]:
        if _kind(fit) != _kind(first):
            raise SurvformulaError(
                f"The fits are of different models: {first!r} and {fit!r}. Fit the same formula, "
                "with the same options, to each imputed table."
            )
        if fit._names != first._names:
            odd = sorted(set(fit._names) ^ set(first._names)) or list(fit._names)
            raise SurvformulaError(
                f"The fits' coefficients differ, in {listing(odd)}. Give each factor the same "
                "levels in every table."
            )
        if fit.nobs != first.nobs:
            raise SurvformulaError(
                f"The fits use different numbers of rows ({first.nobs:,} and {fit.nobs:,}), so "
                "they are not imputations of one table. Impute every column that the formula uses."
            )


def _kind(fit: Results) -> tuple[object, ...]:
    settings = (getattr(fit._options, name, None) for name in ("cause", "link", "dist"))
    design = fit._design
    return type(fit), design.caption.replace(" ", ""), asked_of(design), *settings
