"""A fitted parametric model: its coefficients, ratios, tests and summary."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from survformula.arrays import Floats, Ints
from survformula.core.concordance import risk_score
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError, UnavailableError
from survformula.estimators.cox.nesting import check_independent
from survformula.estimators.parametric.families import ParametricOptions
from survformula.estimators.parametric.fit import ParametricFit
from survformula.estimators.parametric.nesting import check_nested
from survformula.estimators.parametric.residuals import ResidualKind, residuals
from survformula.formula.intervals import count_kinds
from survformula.inference.constraints import wald_pvalue, wald_statistic
from survformula.inference.units import Units
from survformula.missing.mechanisms import asked_of
from survformula.options import checked_options
from survformula.report import Table, format_number
from survformula.results import absent
from survformula.results.base import Likelihood
from survformula.results.coefficients import Coefficients
from survformula.results.concordance import Concordant
from survformula.results.jackknife import Jackknife
from survformula.results.likelihood_ratio import LikelihoodRatio
from survformula.results.parametric.predictions import SmoothPredictions

_RATIOS = {
    "TR": ("Time ratio", "Coefficients are log time ratios: above zero means longer survival."),
    "HR": (
        "Hazard ratio",
        "Coefficients are log hazard ratios: above zero means shorter survival.",
    ),
    "OR": ("Odds ratio", "Coefficients are log odds ratios of having failed by any given time."),
    None: ("Coefficient", "Coefficients are shifts in time: above zero means longer survival."),
}


class ParametricResults(SmoothPredictions, Likelihood, Concordant):
    """A fitted parametric model.

    `params` holds the intercept, the terms, and then the family's own parameters: ``log(scale)``,
    ``Q``, ``shape``, or a spline's ``gamma1``, ``gamma2``, ... Predictions are smooth, by default
    on an even grid of times, and are extrapolated past `data_end`.
    """

    _options: ParametricOptions
    _absent: ClassVar[Mapping[str, str]] = {
        absent.PROPORTIONALITY: (
            "Fit dist='spline' with and without the term in tv(), and use compare_lr_test(); or "
            "check the Cox model, without dist=."
        ),
        "coef coef_band test_constant test_zero plot_constancy": (
            "Its coefficients, those of tv() terms too, are in params. Test a tv() term with "
            "anova(), or with compare_lr_test() against the fit without tv()."
        ),
        "baseline_cumhaz": ("Use predict_cumhaz() for a subject of your choice."),
    }

    def __init__(self, model: Any, options: ParametricOptions, fit: ParametricFit) -> None:
        super().__init__(model, options, fit)
        family = fit.family
        self._title = family.title  # type: ignore[misc]
        if family.accelerated:
            self._ratio = "TR" if family.positive else None
        else:
            self._ratio = "HR" if family.proportional else "OR"
        self._ratio_label = _RATIOS[self._ratio][0]

    def _constant_terms(self) -> Mapping[str, Sequence[int]]:
        """A tv() term has its spline's coefficients too."""
        fit = self._fit
        return {
            f"tv({term.name})" if term.varying else term.name: [
                position for j in term.columns for position in fit.positions_of(j)
            ]
            for term in self._design.terms
        }

    @property
    def _effects(self) -> Ints:
        """The positions in `params` of the terms whose effect is one number."""
        return self._fit.column_positions[~self._design.varying]

    @property
    def _tested(self) -> list[int]:
        """The positions of everything that the null model lacks."""
        return sorted(j for positions in self._terms.values() for j in positions)

    def _difference(self, a: object, b: object) -> tuple[pd.Index, Floats, Floats]:
        index, x, offset = super()._difference(a, b)
        if x[:, self._design.varying].any():
            raise SurvformulaError(
                "The subjects differ in a tv() term, so no one ratio describes them. Compare their "
                "curves with difference_band(), or their hazards with predict_hazard()."
            )
        return index, x, offset

    def _hypotheses(self) -> Iterator[tuple[str, str, Floats]]:
        if not self._options.intercept and self._fit.spans_constant:
            raise SurvformulaError(
                "Without an intercept, a factor's coefficients are its levels' locations, not "
                "their differences. For anova(), fit the formula without the - 1 or 0 +."
            )
        yield from super()._hypotheses()
        for name in (f"tv({term.name})" for term in self._design.terms if term.varying):
            yield name, "overall", np.eye(len(self._names))[list(self._terms[name])]

    def _ranking(self) -> tuple[RiskSets, Floats, Units]:
        design, fit = self._completed.design, self._fit
        response, rows = design.response, design.subjects()
        if response.lower is not None:
            raise UnavailableError(
                "The concordance needs right-censored times: left- and interval-censored ones do "
                "not say who failed first."
            )
        if design.varying.any():
            raise UnavailableError(
                "With tv() terms the order of the risks changes with time, so there is no one "
                "concordance. Use score(data, times)."
            )
        strata = rows.strata, int(rows.strata.max()) + 1
        sets = RiskSets(response.start, response.stop, response.failed, *strata)
        score = sets.sort(risk_score(rows.x, self._params[fit.column_positions], rows.offset))
        units = self._completed.units(sets.order, clustered=self._robust)
        return sets, -score if fit.family.accelerated else score, units

    @property
    def dist(self) -> str:
        """The family."""
        return self._options.dist

    @property
    def scale(self) -> float | pd.Series:
        """σ, fixed or estimated; with strata, a Series of each one's."""
        if not self._fit.family.accelerated:
            raise UnavailableError(f"dist={self.dist!r} has no scale. See params.")
        if self._options.scale is not None:
            return self._options.scale
        scales, strata = np.exp(self._params[self._fit.scale_positions]), self._design.strata
        return pd.Series(scales, strata.labels, name="scale") if strata else float(scales[0])

    @property
    def knots(self) -> np.ndarray:
        """A spline's knots in units of time, with the two at the boundary."""
        if not self._options.knots:
            raise UnavailableError(f"dist={self.dist!r} has no knots.")
        return np.exp(self._options.knots)

    def predict(self, newdata: object = None) -> pd.Series:
        """The linear predictor, with the intercept and any offset, as R's ``type="lp"``.

        For times, use `predict_median`, `predict_quantile` or `predict_mean`.
        """
        if self._design.varying.any():
            raise SurvformulaError(
                "With tv() terms the linear predictor changes with time. Use predict_cumhaz()."
            )
        fit = self._fit
        subjects = self._subjects(newdata, require_strata=not fit.family.accelerated)
        values = subjects.x @ self._params[fit.column_positions] + subjects.offset
        if self._options.intercept:
            values += self._params[fit.predictor.positions[subjects.strata, 0]]
        return pd.Series(values, index=subjects.index)

    @checked_options
    def time_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The factor by which a unit of each term multiplies every quantile of survival time.

        The columns are time_ratio, lower, upper and pvalue.
        """
        if self._ratio != "TR":
            raise self._lacks("time ratios", "'weibull', 'lognormal', 'loglogistic' and 'gengamma'")
        return self._part(self._effects)._ratios(alpha, "time_ratio")

    @checked_options
    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Hazard ratios of the terms outside ``tv()``: hazard_ratio, lower, upper and pvalue.

        For the Weibull they are exp(−coefficient/σ), with errors by the delta method.
        """
        if not self._fit.family.proportional:
            raise self._lacks("hazard ratios", "'weibull', 'exponential', 'gompertz' and 'spline'")
        return self._on_index("hazard")._ratios(alpha, "hazard_ratio")

    @checked_options
    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The same for the odds of having failed by any given time, in column odds_ratio."""
        if self.dist not in ("loglogistic", "logistic", "spline-odds"):
            raise self._lacks("odds ratios", "'loglogistic' and 'spline-odds'")
        return self._on_index("odds")._ratios(alpha, "odds_ratio")

    def _lacks(self, what: str, families: str) -> UnavailableError:
        own = f" It has {self._ratio_label.lower().replace(' ', '_')}s()." if self._ratio else ""
        return UnavailableError(f"dist={self.dist!r} has no constant {what}; {families} do.{own}")

    def _part(self, positions: Ints, jacobian: np.ndarray | None = None) -> Coefficients:
        """Some coefficients; or a function that is linear in those, given its whole `jacobian`."""
        jacobian = np.eye(len(self._params))[positions] if jacobian is None else jacobian
        params = jacobian[:, positions] @ self._params[positions]
        names = [self._names[j] for j in positions]
        part = Coefficients(params, jacobian @ self._covariance @ jacobian.T, names, {})
        part._jackknifed = None if self._jackknifed is None else self._jackknifed @ jacobian.T
        return part

    def _use_jackknife(self, jackknife: Jackknife) -> None:
        """Quantiles and means take the delta method, on the jackknife's covariance."""
        super()._use_jackknife(jackknife)
        assert self._jackknifed is not None
        internal = np.linalg.solve(self._fit.to_user, self._jackknifed.T)
        self._fit.predictor = replace(self._fit.predictor, covariance=internal @ internal.T)

    def _on_index(self, ratio: str) -> Coefficients:
        """The terms' effects on the index z."""
        effects = self._effects
        if not self._fit.family.accelerated:
            return self._part(effects)
        scale = self.scale
        if not isinstance(scale, float):
            raise UnavailableError(
                f"Each stratum has its own scale, and so its own {ratio} ratios, exp(-coefficient "
                "/ scale). For common ones with a baseline for each stratum, use dist='spline' or "
                "'spline-odds' with df=1."
            )
        jacobian = -np.eye(len(self._params))[effects] / scale
        jacobian[:, self._fit.scale_positions] = self._params[effects, None] / scale
        return self._part(effects, jacobian)

    @property
    def _llr_df(self) -> int:
        return max(len(self._tested) - (not self._options.intercept), 0)

    @property
    def llr_pvalue(self) -> float:
        """The χ² p-value of `llr`, against the model with only an intercept and the baseline."""
        tested = self._llr_df and self._fit.spans_constant
        return float(special.chdtrc(self._llr_df, self.llr)) if tested else np.nan

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of subjects as the sample size, as in R."""
        design = self._design
        counted = design.weights is not None and not design.sampling_weighted
        size = design.case_weights()[design.last].sum() if counted else design.nsubjects
        return float(np.log(size) * self.df_model - 2 * self.llf)

    def compare_lr_test(self, restricted: ParametricResults) -> LikelihoodRatio:
        """The likelihood-ratio test against a smaller fit that is nested in this one.

        That may have fewer terms, or be of a special case of this family, as the exponential is of
        the Weibull. Fits on different rows, or with clusters or sampling weights, are refused.

        Returns
        -------
        statistic, pvalue, df
            As a named tuple.
        """
        if not isinstance(restricted, ParametricResults):
            raise SurvformulaError(
                f"compare_lr_test needs another parametric fit, not {type(restricted).__name__}."
            )
        gain = self.llf - restricted.llf
        for each in (self, restricted):
            check_independent(each._design, each._robust)
        check_nested(self._fit, restricted._fit)
        statistic, df = max(2 * gain, 0.0), self.df_model - restricted.df_model
        return LikelihoodRatio(statistic, float(special.chdtrc(df, statistic)), df)

    def global_tests(self) -> pd.DataFrame:
        """Tests that no term has any effect, in columns statistic, df and pvalue.

        The rows are "Likelihood ratio" and "Wald". Only the second allows for clusters, sampling
        weights or incomplete data, and with those it is the only one.
        """
        tested = self._tested
        if not tested:
            raise SurvformulaError("global_tests() needs a model with covariates.")
        tests = {
            "Wald": wald_statistic(self._params[tested], self._covariance[np.ix_(tested, tested)])
        }
        if not self._robust and self._options.intercept:
            tests = {"Likelihood ratio": (self.llr, self._llr_df), **tests}
        frame = pd.DataFrame(list(tests.values()), index=list(tests), columns=["statistic", "df"])
        statistic, df = frame.to_numpy(dtype=float).T
        return frame.assign(pvalue=wald_pvalue(statistic, df, np.full(len(df), self._least_df)))

    @checked_options
    def residuals(
        self, kind: ResidualKind = "martingale", *, weighted: bool | None = None
    ) -> pd.Series | pd.DataFrame:
        """Residuals in the data's order and on its index.

        A two-phase fit has them for the sampled rows. A row of unknown status has its expected
        residual, under the outcome model.

        Parameters
        ----------
        kind : str
            "coxsnell" is the cumulative hazard over the row's time at risk, and "martingale" the
            status less that; an interval has their expectations. "deviance", "response", "working"
            and "ldcase" are as in R's ``survreg``. "score", "dfbeta" and "dfbetas" give a column
            for each parameter.
        weighted : bool, optional
            Multiply by the case weights. By default only "dfbeta" and "dfbetas" are.
        """
        values, index = residuals(self._fit, kind, weighted), self._completed.measured.index
        if values.ndim == 1:
            return pd.Series(values, index=index, name=kind)
        return pd.DataFrame(values, index=index, columns=list(self._names))

    def _method_facts(self) -> dict[str, str]:
        facts, options, response = {}, self._options, self._design.response
        if response.lower is not None:
            facts["Times"] = count_kinds(response)
        if options.knots:
            facts["Knots"] = ", ".join(format_number(knot, 4) for knot in self.knots)
        elif self._fit.family.accelerated and isinstance(scale := self.scale, float):
            facts["Scale"] = format_number(scale, 4) + " (fixed)" * (options.scale is not None)
        if not asked_of(self._design):
            facts["Log-likelihood"] = f"{self.llf:.3f} (AIC {self.aic:.1f})"
        return facts | {"Data end at": format_number(self.data_end, 6)}

    def _tables(self, alpha: float) -> list[Table]:
        effects, frame = self._effects, self._frame(alpha)
        tables = [Table(self._frame(alpha, self._ratio).iloc[effects])] if len(effects) else []
        if len(others := frame.drop(frame.index[effects])):
            varying = " and tv() terms" * bool(self._design.varying.any())
            tables.append(Table(others, f"Baseline{varying}"))
        if self._tested and self.converged:
            tests = self.global_tests().rename(columns={"statistic": "chi2", "pvalue": "p"})
            tables.append(Table(tests, "Tests that no term has an effect"))
        return tables

    def _notes(self) -> list[str]:
        notes = [_RATIOS[self._ratio][1]] if len(self._effects) else []
        if self._design.fractionally_weighted and self._options.cov_type is None:
            notes.append(
                "Weights that are not whole are read as sampling weights, so the errors are "
                "robust. R's survreg reads them as counts by default, as cov_type='nonrobust' does."
            )
        return notes
