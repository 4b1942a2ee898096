"""CoxPH: the model and its options."""

from __future__ import annotations

from typing import Self

from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError
from survformula.formula import build_design
from survformula.inference.units import Parameters, Units
from survformula.models.common.model import (
    CovType,
    Missing,
    Model,
    default_cov_type,
    fit_cox,
    sorted_design,
)
from survformula.models.common.sampling import Sampling, is_two_phase
from survformula.models.cox.results import CoxOptions, CoxPHResults, Ties
from survformula.models.cox.two_phase import TwoPhaseCoxResults, phase_two
from survformula.options import checked_options


class CoxPH(Model[CoxOptions, CoxPHResults]):
    """Cox's proportional hazards model, as R's ``coxph`` fits it."""

    @classmethod
    @checked_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        ties: Ties = "efron",
        sampling_model: str | None = None,
        sampling_prob: object = None,
        weights: object = None,
        cluster: object = None,
        missing: Missing = "drop",
        cov_type: CovType | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
    ) -> Self:
        """Bind a formula to data.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status) ~ age + sex | site"``.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
        ties : {"efron", "breslow"}
            The rule for tied event times.
        sampling_model : str, optional
            For a case-cohort or other two-phase sample, in which rows with a missing covariate
            are the unsampled: a logistic model for being sampled, such as ``"~ 1 | status"``. A
            group that is fully sampled gets probability 1.
        sampling_prob : column name, array or number, optional
            The design's own sampling probabilities, in place of `sampling_model`.
        weights, cluster : column name or array, optional
            Case weights, and the groups of rows that are not independent.
        missing : {"drop", "raise"}
            What to do about rows with a missing value. Dropped rows are counted in the summary.
        cov_type : {"nonrobust", "robust"}, optional
            By default robust with clusters or with weights that are not whole, as in R.
            A two-phase fit is always robust.
        maxiter, tol
            The most Newton steps, and the step size, on standardised covariates, that ends them.
        """
        cls._check_formula(formula)
        options = CoxOptions(ties=ties, cov_type=cov_type, maxiter=maxiter, tol=tol)
        design = build_design(
            formula,
            data,
            weights=weights,
            cluster=cluster,
            missing=missing,
            keep_missing=("covariates",) if is_two_phase(sampling_model, sampling_prob) else (),
            auxiliary={"sampling_model": sampling_model},
            extras={"sampling_prob": sampling_prob},
        )
        return cls(design, options)

    def _check_cov_type(self, options: CoxOptions) -> None:
        if options.cov_type == "nonrobust" and self._design.incomplete is not None:
            raise SurvformulaError(
                "cov_type='nonrobust' would treat the sampling weights as counts, and give "
                "standard errors that are too small. Leave it out of a two-phase fit."
            )

    def _fit(self, options: CoxOptions) -> CoxPHResults:
        sampling = Sampling.of(self._design, self._design.response.outcome > 0)
        design = self._design if sampling is None else phase_two(sampling)
        sets, covariates = sorted_design(design)
        fit = fit_cox(design, options, sets, covariates, efron=options.ties == "efron")
        if sampling is not None:
            return TwoPhaseCoxResults(self, options, fit, sampling, design)
        if default_cov_type(design, options) == "nonrobust":
            return CoxPHResults(
                self, options, fit, Parameters(fit.covariance), Units.of(design.nobs)
            )
        units = Units.of(design.nobs, design.clusters, sets.order)
        return CoxPHResults(self, options, fit, Parameters.of_fit(fit, units), units)
