"""IncidenceRegression: the model and its options."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Self

from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError
from survformula.formula import build_design
from survformula.models.common.causes import find_cause
from survformula.models.common.model import CovType, Missing, Model
from survformula.models.common.sampling import is_two_phase
from survformula.models.incidence.estimate import IncidenceFit, IncidenceOptions
from survformula.models.incidence.grid import check_grid
from survformula.models.incidence.links import LinkName
from survformula.models.incidence.results import IncidenceRegressionResults
from survformula.options import checked_options

_UNKNOWN_CAUSE = (
    "That biases the incidence, since all are failures. CauseSpecificCox can keep such rows, "
    "with cause_model='~ ...'."
)


class IncidenceRegression(Model[IncidenceOptions, IncidenceRegressionResults]):
    """Direct binomial regression of one cause's cumulative incidence, on a grid of times.

    The intercept and the ``tv()`` terms form X'η(t), and the other terms Z'γ. Covariates that
    were measured on a sample only are handled as by Lee (2016).
    """

    _response = "Event"
    _takes_tv = True
    _takes_start = False
    _cov_types = ("robust",)

    @classmethod
    @checked_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        cause: Hashable | None = None,
        link: LinkName = "cloglog",
        times: object = None,
        censored: Hashable | None = 0,
        censoring_model: str | None = None,
        sampling_model: str | None = None,
        sampling_prob: object = None,
        covariate_model: str | None = None,
        weights: object = None,
        cluster: object = None,
        missing: Missing = "drop",
        cov_type: CovType | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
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
        censored : number or label
            The value of the cause column that marks a censored row.
        censoring_model : str, optional
            Kaplan–Meier by default, ``"~ 1 | g"`` within groups, or ``"~ x"`` for a Cox model.
        sampling_model : str, optional
            For a two-phase sample, in which rows with a missing covariate are the unsampled: a
            logistic model for being sampled, such as ``"~ age | I(cause == 1)"``. A group that is
            fully sampled gets probability 1.
        sampling_prob : column name, array or number, optional
            The design's own sampling probabilities, in place of `sampling_model`.
        covariate_model : str, optional
            Least squares for the first and second moments of the phase-two columns, given phase
            one. It turns inverse probability weighting into its augmented form (AIPW), and
            needs ``link="identity"``.
        weights, cluster : column name or array, optional
            Case weights, and the groups of rows that are not independent.
        missing : {"drop", "raise"}
            What to do about other missing values. Dropped rows are counted in the summary.
        cov_type : {"robust"}, optional
            The only covariance is the sandwich.
        maxiter, tol
            The most steps, and the step size, on standardised covariates, that ends them.
        """
        cls._check_formula(formula)
        two_phase = is_two_phase(sampling_model, sampling_prob)
        if covariate_model is not None and link != "identity":
            raise SurvformulaError(
                f"covariate_model= (AIPW) exists only for link='identity', not link={link!r}. "
                "Change the link, or leave covariate_model= out to use IPW, which every link has."
            )
        if covariate_model is not None and not two_phase:
            raise SurvformulaError(
                "covariate_model= (AIPW) needs the sampling probabilities too. Give "
                "sampling_model= or sampling_prob=."
            )
        options = IncidenceOptions(
            cause=cause,
            link=link,
            times=check_grid(times),
            cov_type=cov_type,
            maxiter=maxiter,
            tol=tol,
        )
        design = build_design(
            formula,
            data,
            weights=weights,
            cluster=cluster,
            missing=missing,
            censored=censored,
            keep_missing=("covariates",) if two_phase else (),
            remedies={"cause": _UNKNOWN_CAUSE},
            auxiliary={
                "censoring_model": censoring_model,
                "sampling_model": sampling_model,
                "covariate_model": covariate_model,
            },
            extras={"sampling_prob": sampling_prob},
        )
        find_cause(design.response, cause)
        return cls(design, options)

    def _fit(self, options: IncidenceOptions) -> IncidenceRegressionResults:
        return IncidenceRegressionResults(self, options, IncidenceFit(self._design, options))
