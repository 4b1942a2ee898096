"""Parametric: the model and its options."""

from __future__ import annotations

from dataclasses import replace
from typing import Self, Unpack

import numpy as np

from survformula.core.newton import TOL
from survformula.errors import SurvformulaError
from survformula.estimators.options import CovType
from survformula.estimators.parametric.checks import check_times
from survformula.estimators.parametric.families import FAMILIES, Dist, ParametricOptions
from survformula.estimators.parametric.fit import ParametricFit
from survformula.estimators.parametric.problem import lay_out
from survformula.estimators.parametric.splines import choose_knots
from survformula.formula import Design, ParsedFormula, parse
from survformula.models.base import Missing, Model
from survformula.models.declarations import TV, Takes
from survformula.models.shared_options import SharedOptions, mechanism_settings, with_shared_options
from survformula.options import check_count, check_positive, checked_options
from survformula.options import check_times as read_times
from survformula.results.parametric.results import ParametricResults

_DF = 4
_MOST_DF = 30


class Parametric(Model[ParametricOptions, ParametricResults]):
    """A survival distribution with covariates, fitted by maximum likelihood.

    Times may be exact or right-, left- or interval-censored, with delayed entry. With η the linear
    predictor and W a standard variable:

    ============================================  ==============================================
    `dist`                                        Model
    ============================================  ==============================================
    weibull, exponential, lognormal, loglogistic  log T = η + σW, as in R's ``survreg``
    extreme, gaussian, logistic                   T = η + σW, likewise
    gengamma                                      log T = η + σW, where W has the shape Q
    gompertz                                      The hazard is exp(η + shape × t)
    spline, spline-odds                           The log cumulative hazard, or the log odds of
                                                  failure, is η plus a natural spline in log t
    ============================================  ==============================================

    In the first three rows each stratum has its own σ. In the others it has its own baseline.

    References
    ----------
    Kalbfleisch, J. D. and Prentice, R. L. (2002). *The Statistical Analysis of Failure Time Data*,
    second edition, chapters 2 and 3. Wiley.

    Prentice, R. L. (1974). A log gamma model and its maximum likelihood estimation. *Biometrika*
    61, 539–544.

    Royston, P. and Parmar, M. K. B. (2002). Flexible parametric proportional-hazards and
    proportional-odds models for censored survival data. *Statistics in Medicine* 21, 2175–2197.
    """

    _takes = Takes(
        "Surv",
        chosen_by=("dist=",),
        also=(TV,),
        intervals=True,
        refuses={
            "stratum_model=": "unknown strata need Cox's model. Leave out dist=, or stratum_model=."
        },
    )
    _estimator, _results = ParametricFit, ParametricResults

    @classmethod
    @checked_options
    @with_shared_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        dist: Dist = "weibull",
        scale: float | None = None,
        df: int | None = None,
        knots: object = None,
        tv_df: int | None = None,
        weights: object = None,
        cluster: object = None,
        missing: Missing = "drop",
        cov_type: CovType | None = None,
        maxiter: int = 100,
        tol: float = TOL,
        **shared: Unpack[SharedOptions],
    ) -> Self:
        """Bind a formula to data.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status) ~ age + sex"``, or with the response
            ``Surv(lo, hi, type='interval2')``. The splines take ``tv()`` terms.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
        dist : str
            The family: see `Parametric`.
        scale : float, optional
            Fix σ at this value.
        df : int, optional
            A spline's degrees of freedom: its inner knots plus one. By default 4. The knots are
            quantiles of the events' log times.
        knots : list of numbers, optional
            In place of `df`: all the knots, in units of time, with the two at the boundary.
        tv_df : int, optional
            The degrees of freedom of each ``tv()`` term's spline; by default the baseline's. With
            1, the coefficient is linear in log time.
        weights, cluster, missing, cov_type, maxiter, tol
            As for `CoxPH.from_formula`.
        """
        parsed, family = parse(formula), FAMILIES[dist]
        _check_suits(dist, parsed, scale, {"df": df, "knots": knots, "tv_df": tv_df})
        design = cls._bind(
            formula,
            data,
            shared,
            weights=weights,
            cluster=cluster,
            missing=missing,
            intervals=True,
            signed=not family.positive,
            location=family.accelerated,
        )
        options = ParametricOptions(
            dist=dist,
            scale=1.0 if dist == "exponential" else scale and float(scale),
            intercept=parsed.right.terms.intercept or not family.accelerated,
            cov_type=cov_type,
            maxiter=maxiter,
            tol=tol,
            **mechanism_settings(shared),
        )
        check_times(design, options)
        if family.form == "spline":
            options = _with_knots(options, design, df, knots, tv_df)
        return cls(design, options)

    @property
    def exog_names(self) -> list[str]:
        """The names of `params`."""
        return lay_out(self._design, self._options)[0]


def _check_suits(
    dist: Dist, parsed: ParsedFormula, scale: float | None, of_splines: dict[str, object]
) -> None:
    family = FAMILIES[dist]
    if family.form != "spline":
        asked = [f"{name}=" for name, value in of_splines.items() if value is not None]
        for feature in [TV] * parsed.has_tv + asked:
            raise SurvformulaError(
                f"dist={dist!r} does not take {feature}. Use dist='spline' or 'spline-odds', which "
                "with df=1 are the Weibull and the log-logistic."
            )
    if scale is not None:
        check_positive("scale", scale)
        if not family.accelerated or dist == "exponential":
            raise SurvformulaError(
                f"dist={dist!r} has no scale to fix. Leave out scale=, or use dist='weibull'."
            )
    if (scale is not None or dist == "exponential") and parsed.right.terms.strata:
        raise SurvformulaError(
            f"Each stratum would get its own scale, but {'scale=' if scale else 'the exponential'} "
            "fixes it. Write the strata as ordinary terms, or let dist='weibull' estimate the "
            "scales."
        )


def _with_knots(
    options: ParametricOptions, design: Design, df: int | None, knots: object, tv_df: int | None
) -> ParametricOptions:
    if knots is None:
        df = check_count("df", _DF if df is None else df, most=_MOST_DF)
        counts = None if design.sampling_weighted else design.weights
        placed = choose_knots(design.response, counts, df)
    else:
        times = read_times(knots, "knots")
        if df is not None:
            raise SurvformulaError("Give df= or knots=, but not both.")
        if not (2 <= len(times) <= _MOST_DF + 1 and (np.diff(times, prepend=0) > 0).all()):
            raise SurvformulaError(
                f"knots= must be from 2 to {_MOST_DF + 1} rising times above zero, with the two "
                "boundary knots. They are in the data's units, not logarithms."
            )
        placed = tuple(np.log(times).tolist())
    if not design.varying.any():
        if tv_df is not None:
            raise SurvformulaError("tv_df= belongs to tv() terms, and the formula has none.")
        return replace(options, knots=placed)
    df = len(placed) - 1
    tv_df = check_count("tv_df", df if tv_df is None else tv_df, most=df)
    return replace(options, knots=placed, tv_df=tv_df)
