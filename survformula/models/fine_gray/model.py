"""FineGray: the model and its options."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal, Self

from survformula.core.covariates import Covariates
from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError, listing
from survformula.formula import build_design
from survformula.inference.units import Parameters, Units
from survformula.models.common.causes import check_failures, find_cause
from survformula.models.common.censoring import OPTION
from survformula.models.common.model import CovType, Missing, Model, fit_cox
from survformula.models.fine_gray.influence import SubdistributionBaseline, coefficient_influence
from survformula.models.fine_gray.results import FineGrayOptions, FineGrayResults
from survformula.models.fine_gray.risksets import SubdistributionSets
from survformula.options import checked_options

_UNKNOWN_CAUSES = (
    "That biases the incidence, since all are failures. FineGray cannot keep such rows; "
    "CauseSpecificCox can, with cause_model='~ ...'."
)


class FineGray(Model[FineGrayOptions, FineGrayResults]):
    """Proportional subdistribution hazards for one cause, as cmprsk's ``crr`` fits them."""

    _response = "Event"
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
        hazard: Literal["subdistribution"] = "subdistribution",
        censoring_model: str | None = None,
        censored: Hashable | None = 0,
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
            Such as ``"Event(time, cause) ~ age + sex | site"``, with one row for each subject.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
        cause : number or str
            The cause whose cumulative incidence is modelled. It is required.
        hazard : {"subdistribution"}
            The option by which `fit` chooses this class. Here it may be left out.
        censoring_model : str, optional
            ``"~ 1 | g"`` estimates the censoring distribution within each level of g. By default
            one Kaplan–Meier curve serves all rows, whatever their stratum.
        censored : number or str
            The value of the cause that marks a censored row, or None if no row is censored.
        weights, cluster : column name or array, optional
            Sampling weights, and the groups of rows that are not independent.
        missing : {"drop", "raise"}
            What to do about rows with a missing value. Dropped rows are counted in the summary.
        cov_type : {"robust"}, optional
            The only covariance is the sandwich that allows for the censoring estimate.
        maxiter, tol
            The most Newton steps, and the step size, on standardised covariates, that ends them.
        """
        cls._check_formula(formula)
        design = build_design(
            formula,
            data,
            weights=weights,
            cluster=cluster,
            missing=missing,
            censored=censored,
            remedies={"cause": _UNKNOWN_CAUSES, "stratum": ""},
            auxiliary={OPTION: censoring_model},
        )
        if OPTION in design.auxiliary and (terms := design.auxiliary[OPTION].terms):
            raise SurvformulaError(
                f"FineGray estimates censoring by Kaplan–Meier within groups, so {OPTION} takes no "
                f"terms, but it has {listing(term.name for term in terms)}. Name groups after a "
                "bar, as in '~ 1 | g'. IncidenceRegression (link='cloglog') takes a Cox model for "
                "censoring."
            )
        position = find_cause(design.response, cause)
        options = FineGrayOptions(cause=position, cov_type=cov_type, maxiter=maxiter, tol=tol)
        return cls(design, options)

    def _fit(self, options: FineGrayOptions) -> FineGrayResults:
        design = self._design
        check_failures(design.response, [options.cause], len(design.columns), "the formula")
        sets = SubdistributionSets(design, options.cause)
        fit = fit_cox(
            design, options, sets, Covariates(sets, design.x, design.columns, design.offset)
        )
        units = Units.of(design.nobs, design.clusters, sets.order)
        coefficients = Parameters.robust(coefficient_influence(fit, sets), units)
        baseline = SubdistributionBaseline(fit, units, coefficients)
        return FineGrayResults(self, options, baseline, sets.censoring)
