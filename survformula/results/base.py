"""What every fitted model shares, and what those with a likelihood or hazard ratios add."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, UnavailableError, warn
from survformula.estimators.fit import Fit
from survformula.estimators.options import Options
from survformula.formula.design import Subjects
from survformula.inference.multipliers import Seed
from survformula.missing.mechanisms import asked_of
from survformula.options import checked_options
from survformula.report import Summary, Table, plots
from survformula.results import absent
from survformula.results.bootstrap import Bootstrap, run_bootstrap, with_statistic
from survformula.results.coefficients import Coefficients
from survformula.results.contrasts import Contrasting
from survformula.results.facts import confidence, covariance_notes, design_facts
from survformula.results.jackknife import Jackknife
from survformula.results.mechanisms import MechanismReports
from survformula.results.scarcity import curve_problem, sandwich_problems
from survformula.results.spline_plot import plot_effects
from survformula.results.storage.document import FilePath
from survformula.results.storage.saving import save
from survformula.results.tables.members import Subgrouped

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results(Contrasting, MechanismReports, Subgrouped, absent.ExplainsAbsence):
    """A fitted model. All its numbers come from `_fit`; a subclass only words them."""

    _title: ClassVar[str]
    _ratio: str | None = "HR"
    """The heading of exp(coef) in the summary, or None to leave coefficients as they are."""
    _ratio_label: str = "Hazard ratio"
    _absent: ClassVar[Mapping[str, str]] = {
        absent.LIKELIHOOD: (
            "Its estimates maximise no true likelihood. Test terms with wald_test() or anova(), "
            "and compare models with cross_validate()."
        ),
        absent.JOINT_TESTS: (
            "This model offers Wald's tests only: use wald_test(), wald_test_terms() or anova()."
        ),
        absent.CONCORDANCE: ("Use score(data, metrics='concordance'), or cross_validate()."),
        "predict_incidence incidence_band": (
            "That is for competing risks, written Event(time, cause). With one kind of event it "
            "is one minus predict_survival()."
        ),
        "predict_hazard hazard_band predict_mean predict_quantile": (
            "That needs a smooth curve: fit a Surv response with dist=. For a quantile of a step "
            "curve, use get_prediction(newdata).quantile(q)."
        ),
        "coef coef_band test_constant test_zero plot_constancy": (
            "That is for the tv() terms of a Cox model or an incidence regression. Constant "
            "coefficients are in params."
        ),
    }

    def __init__(self, model: Any, options: Options, fit: Fit) -> None:
        """`model` is the `Model` that made the fit, and `options` those that would repeat it."""
        MechanismReports.__init__(self, fit.completed, robust=fit.robust)
        clusters = self._design.clusters
        if fit.robust and clusters is not None and not clusters.any():
            raise SurvformulaError(
                "All rows are in one cluster, so a robust covariance would be zero. Cluster on "
                "a column that tells independent subjects apart."
            )
        self._model, self._options, self._fit = model, options, fit
        terms = self._constant_terms()
        Coefficients.__init__(self, fit.params, fit.covariance, model.exog_names, terms)
        self._warnings = (*fit.problems(), *fit.completed.problems())
        if fit.robust and fit.converged:
            self._warnings += tuple(sandwich_problems(fit.completed.measured))

    def _use_jackknife(self, jackknife: Jackknife) -> None:
        super()._use_jackknife(jackknife)
        changes = jackknife.changes(self._params, lambda other: other._params)
        found = jackknife.left_out.uncertainty(self._fit.uncertainty, changes)
        self._covariance, self._jackknifed = found.covariance, found.influence

    @property
    def _predictor(self) -> Fit:
        """The fit, with curves whose uncertainty is the one that `cov_type` asks for."""
        return self._jackknife.predictor(self._fit) if self._jackknife else self._fit

    @property
    def _effects(self) -> Ints:
        """The positions in `params` of the terms' effects: all but a baseline's own parameters."""
        return np.arange(len(self._names))

    def _constant_terms(self) -> Mapping[str, Sequence[int]]:
        """Each constant term's positions in `params`."""
        design = self._design
        constant = [term for term in design.terms if not term.varying]
        if len(constant) == len(design.terms):
            return {term.name: list(term.columns) for term in constant}
        position = ((~design.varying).cumsum() - 1).tolist()
        return {term.name: [position[j] for j in term.columns] for term in constant}

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def df_model(self) -> int:
        """The number of coefficients in `params`."""
        return len(self._names)

    @property
    def converged(self) -> bool:
        """Whether the fit reached a finite solution."""
        return self._fit.converged

    @checked_options
    def summary(self, alpha: float = 0.05) -> Summary:
        """What was fitted, and the estimates with intervals at level 1 − `alpha`."""
        design = self._design
        return Summary(
            self._title + ("" if design.incomplete is None else ", two-phase sample"),
            self._facts(),
            [*self._tables(alpha), *self._mechanism_tables(alpha)],
            notes=[
                *self._mechanism_notes(),
                *self._notes(),
                *covariance_notes(design, self._robust),
            ],
            warnings=[*design.warnings, *self._warnings],
        )

    def _facts(self) -> dict[str, str]:
        return {
            **design_facts(self._design),
            **self._mechanism_facts(),
            **self._method_facts(),
            "Covariance": self._covariance_fact(),
        }

    def _method_facts(self) -> dict[str, str]:
        return {}

    def _tables(self, alpha: float) -> list[Table]:
        return [Table(self._frame(alpha, self._ratio))]

    def _notes(self) -> list[str]:
        return []

    def predict(self, newdata: object = None) -> pd.Series:
        """The linear predictor, uncentred and with any offset, for `newdata` or the fitted rows.

        In a two-phase fit the fitted rows are the sampled ones, here and in every prediction.
        """
        subjects = self._subjects(newdata, require_strata=False)
        return pd.Series(subjects.x @ self._params + subjects.offset, index=subjects.index)

    def _estimates_at(self, times: Floats, alpha: float) -> pd.DataFrame:
        return self.tidy(alpha)

    def _subjects(self, newdata: object, *, require_strata: bool = True) -> Subjects:
        if newdata is None:
            return self._completed.measured.subjects()
        return self._design.spec.encode(newdata, require_strata=require_strata)

    def _warn_of_small_strata(self, strata: Ints) -> None:
        """Before giving the errors of curves in these strata."""
        if self._robust and (problem := curve_problem(self._completed.measured, strata)):
            warn(problem)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the effects, and return the (first) axes.

        That is `plot_forest`, but a spline is drawn as its curve, in a panel of its own. If `ax`
        is given, it gets the first such curve alone.
        """
        return plot_effects(self, ax, self._forest)

    @checked_options
    def plot_forest(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, Any] | None = None,
        numbers: bool = False,
    ) -> Axes:
        """Draw the constant effects with their intervals, and return the axes.

        With `labels` (as for `table`) or `numbers`, the plot has the table's rows and columns:
        reference levels, counts, estimates and p-values.
        """
        if numbers or labels is not None:
            return self.table(labels, alpha=alpha).plot(ax)
        return self._forest(ax, [self._names[j] for j in self._effects], alpha)

    def _forest(self, ax: Axes | None, names: Sequence[str], alpha: float = 0.05) -> Axes:
        if not names:
            raise SurvformulaError(
                "This fit has no constant coefficients to plot. Plot one of its bands instead."
            )
        frame = self.tidy(alpha).set_index("term").loc[list(names), ["estimate", "lower", "upper"]]
        with np.errstate(over="ignore"):
            frame = np.exp(frame) if self._ratio else frame
        what = self._ratio_label if self._ratio else "Coefficient"
        xlabel = f"{what} ({confidence(alpha)} interval)"
        return plots.plot_forest(frame, xlabel=xlabel, log=bool(self._ratio), ax=ax)

    @checked_options
    def bootstrap(
        self,
        draws: int = 200,
        *,
        statistic: Callable[[Any], object] | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Refit everything, auxiliary models too, on resampled rows, subjects or clusters.

        Where a subject has several rows, fit with ``id=`` so that they move together. Strata as
        small as matched sets are resampled whole, and each copy of one is a new stratum.
        Where whole weights count repeated rows, as they do under a model-based covariance, the
        subjects that they count are resampled.

        Parameters
        ----------
        draws : int
            The number of resamples.
        statistic : function, optional
            Takes each refit's results, and returns a number, or several as a list or Series. They
            follow the coefficients in `estimates`, `conf_int()` and the rest, under the Series'
            labels or as "statistic".
        rng : int or numpy.random.Generator, optional
            By default a fixed seed. The result does not depend on `n_jobs`.
        n_jobs : int, optional
            Processes, as in joblib; -1 uses every core.
        progress : bool
            Show a bar when the work takes more than two seconds.
        """
        if not self._names and statistic is None:
            raise SurvformulaError(
                "This fit has no constant coefficients to bootstrap. Give statistic=."
            )
        return run_bootstrap(
            type(self._model),
            self._design,
            self._options,
            with_statistic(self, statistic),
            self._robust,
            draws,
            rng,
            n_jobs,
            progress,
            statistic,
        )

    def save(self, path: FilePath) -> None:
        """Write a JSON file that `survformula.load` reads, in this release and every later one.

        The file holds no rows, but it does show factor levels, stratum names and event times. A fit
        that would not reload rightly is refused.
        """
        save(self, path)

    def __repr__(self) -> str:
        formula = self._design.caption
        return f"<{type(self).__name__}: {formula}; {self.nobs:,} rows, {self.nevents:,} events>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class HazardRatios(Coefficients):
    """For models whose coefficients are log hazard ratios."""

    @checked_options
    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """exp(`params`), in columns hazard_ratio, lower, upper and pvalue."""
        return self._ratios(alpha, "hazard_ratio")


class Likelihood(Results):
    """For fits that maximise a true partial likelihood."""

    def _logliks(self) -> tuple[float, float]:
        if asked := asked_of(self._design):
            raise UnavailableError(
                f"A fit with {asked[0]}= has no likelihood, only a pseudo-likelihood, so llf, aic "
                "and likelihood-ratio tests would mislead. Use wald_test()."
            )
        return self._fit.logliks()

    @property
    def llf(self) -> float:
        """The maximised log partial likelihood."""
        return self._logliks()[1]

    @property
    def llnull(self) -> float:
        """The log partial likelihood with every coefficient zero."""
        return self._logliks()[0]

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the model with every coefficient zero."""
        return max(2 * (self.llf - self.llnull), 0.0)

    @property
    def llr_pvalue(self) -> float:
        """The χ² p-value of `llr`, which takes rows as independent and weights as counts."""
        return float(special.chdtrc(self.df_model, self.llr)) if self.df_model else np.nan

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of events as the sample size, as in R."""
        return float(np.log(self.nevents) * self.df_model - 2 * self.llf)
