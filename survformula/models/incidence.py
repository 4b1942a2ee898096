"""IncidenceRegression: the model and its options."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Self

from survformula.arrays import Bools
from survformula.core.newton import MAXITER, TOL
from survformula.estimators.incidence.fit import IncidenceFit, IncidenceOptions
from survformula.estimators.incidence.grid import check_grid
from survformula.estimators.incidence.links import LinkName
from survformula.estimators.incidence.weighting import Weighting
from survformula.estimators.options import CovType
from survformula.formula.causes import find_cause
from survformula.missing.completed import Completed
from survformula.missing.mechanisms import asked_of, complete
from survformula.models.base import Missing, Model
from survformula.models.declarations import START, TV, Takes
from survformula.models.shared_options import mechanism_settings, with_shared_options
from survformula.options import checked_options
from survformula.results.incidence import IncidenceRegressionResults

_AIPW_TAKES = {"sampling_model", "sampling_prob", "covariate_model"}


class IncidenceRegression(Model[IncidenceOptions, IncidenceRegressionResults]):
    """Direct binomial regression of one cause's cumulative incidence, on a grid of times.

    The intercept and the ``tv()`` terms form X'η(t), and the other terms Z'γ. Covariates that
    were measured on a sample only are handled as by Lee (2016).

    References
    ----------
    Lee, U. (2016). *Analysis of semiparametric regression models for the cumulative incidence
    functions under the two-phase sampling designs*. PhD dissertation.
    """

    _takes = Takes(
        "Event",
        chosen_by=("link=",),
        also=(TV,),
        refuses={
            START: "it needs one row per subject, followed from time zero. CauseSpecificCox "
            "takes such rows."
        },
        cov_types=("robust",),
    )
    _estimator, _results = IncidenceFit, IncidenceRegressionResults

    @classmethod
    @checked_options
    @with_shared_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        cause: Hashable | None = None,
        link: LinkName = "cloglog",
        times: object = None,
        weighting: Weighting = "constant",
        censored: Hashable | None = 0,
        censoring_model: str | None = None,
        covariate_model: str | None = None,
        weights: object = None,
        cluster: object = None,
        missing: Missing = "drop",
        cov_type: CovType | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        **shared: Any,
    ) -> Self:
        """Bind a formula to data, with one row for each subject.

        Parameters
        ----------
        formula : str
            Such as ``"Event(time, cause) ~ age + tv(marker) | site"``. Each stratum has its own
            intercept η(t). An ``offset()`` is a constant term whose coefficient is 1.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
        cause : number or label
            The cause whose incidence F(t) is modelled.
        link : {"cloglog", "logit", "log", "additive", "identity", "cox-aalen"}
            F(t) is, in that order, 1 − exp(−exp(X'η + Z'γ)), expit(X'η + Z'γ), exp(X'η + Z'γ),
            1 − exp(−X'η − Z'γ t), X'η + Z'γ t, or 1 − exp(−X'η exp(Z'γ)).
        times : number or list of numbers, optional
            The grid; each time carries equal weight. By default at most 100 quantiles of the
            cause's event times, while the censoring survival is at least 0.05.
        weighting : {"constant", "binomial"}
            The weight of a row's residual at a time: one, as in timereg, or 1/(F(1 − F)).
            "binomial" keeps the few rows of highest risk from deciding the fit.
        censored : number or label
            The value of the cause column that marks a censored row.
        censoring_model : str, optional
            Kaplan–Meier by default, ``"~ 1 | g"`` within groups, or ``"~ x"`` for a Cox model.
        covariate_model : str, optional
            In a two-phase sample: the terms, known for everyone, that predict the phase-two
            columns. Under ``link="identity"`` with every cause known and constant weighting it
            gives Lee's augmented estimator (AIPW). Otherwise the sampling weights are calibrated.
        weights, cluster : column name or array, optional
            Case weights, and the groups of rows that are not independent.
        missing : {"drop", "raise"}
            What to do about other missing values. Dropped rows are counted in the summary.
        cov_type : {"robust", "jackknife"}, optional
            By default the sandwich.
            "jackknife" is for few clusters, a thin sample or extreme rows: it refits without each
            influential unit, and takes Student's t.
        maxiter, tol
            The most steps, and the step size, on standardised covariates, that ends them.
        """
        grid = check_grid(times)
        design = cls._bind(
            formula,
            data,
            {**shared, "covariate_model": covariate_model},
            weights=weights,
            cluster=cluster,
            missing=missing,
            censored=censored,
            remedies={"stratum": ""},
            auxiliary={"censoring_model": censoring_model},
        )
        alone = set(asked_of(design)) <= _AIPW_TAKES and weighting == "constant"
        options = IncidenceOptions(
            cause=find_cause(design.response, cause),
            link=link,
            times=grid,
            weighting=weighting,
            augmented=covariate_model is not None and link == "identity" and alone,
            cov_type=cov_type,
            maxiter=maxiter,
            tol=tol,
            **mechanism_settings(shared),
        )
        return cls(design, options)

    def _complete(self, options: IncidenceOptions) -> Completed:
        if options.augmented:
            return complete(self._design, options, self._cases(options))
        return super()._complete(options)

    def _cases(self, options: IncidenceOptions) -> Bools:
        return self._design.response.outcome == options.cause + 1
