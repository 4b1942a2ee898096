"""FineGray: the model and its options."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal, Self, Unpack

from survformula.arrays import Bools
from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError, listing
from survformula.estimators.fine_gray.fit import FineGrayFit, FineGrayOptions
from survformula.estimators.fine_gray.rows import check_subjects
from survformula.estimators.options import CovType
from survformula.formula.causes import find_cause
from survformula.missing.censoring import OPTION
from survformula.models.base import Missing, Model
from survformula.models.declarations import TV, Takes
from survformula.models.shared_options import SharedOptions, mechanism_settings, with_shared_options
from survformula.options import checked_options
from survformula.results.fine_gray import FineGrayResults


class FineGray(Model[FineGrayOptions, FineGrayResults]):
    """Proportional subdistribution hazards for one cause, as cmprsk's ``crr`` fits them.

    Delayed entry takes Geskus's weights, as survival's ``finegray`` does.

    References
    ----------
    Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution of a
    competing risk. *Journal of the American Statistical Association* 94, 496–509.

    Geskus, R. B. (2011). Cause-specific cumulative incidence estimation and the Fine and Gray model
    under both left truncation and right censoring. *Biometrics* 67, 39–49.
    """

    _takes = Takes(
        "Event",
        chosen_by=("hazard='subdistribution'",),
        refuses={
            TV: "its effects are constant. For effects on the incidence that vary, give "
            "link='cloglog' in place of hazard=.",
        },
        cov_types=("robust",),
    )
    _estimator, _results = FineGrayFit, FineGrayResults

    @classmethod
    @checked_options
    @with_shared_options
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
        **shared: Unpack[SharedOptions],
    ) -> Self:
        """Bind a formula to data.

        Parameters
        ----------
        formula : str
            Such as ``"Event(time, cause) ~ age + sex | site"``, or with
            ``Event(start, stop, cause)`` for delayed entry. Each row is a subject, unless `id` says
            otherwise.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
        cause : number or str
            The cause whose cumulative incidence is modelled. It is required.
        hazard : {"subdistribution"}
            The option by which `fit` chooses this class. Here it may be left out.
        censoring_model : str, optional
            ``"~ 1 | g"`` estimates the distributions of censoring and entry within each level of
            g. By default one estimate serves all rows, whatever their stratum.
        censored : number or str
            The value of the cause that marks a censored row, or None if no row is censored.
        weights, cluster : column name or array, optional
            Sampling weights, and the groups of rows that are not independent.
        missing : {"drop", "raise"}
            What to do about rows with a missing value. Dropped rows are counted in the summary.
        cov_type : {"robust", "jackknife"}, optional
            The only covariance is the sandwich that allows for those estimates.
            "jackknife" is for few clusters, a thin sample or extreme rows: it refits without each
            influential unit, and takes Student's t.
        maxiter, tol
            The most Newton steps, and the step size, on standardised covariates, that ends them.
        """
        design = cls._bind(
            formula,
            data,
            shared,
            weights=weights,
            cluster=cluster,
            missing=missing,
            censored=censored,
            remedies={"stratum": ""},
            auxiliary={OPTION: censoring_model},
        )
        if OPTION in design.auxiliary and (terms := design.auxiliary[OPTION].terms):
            raise SurvformulaError(
                f"FineGray estimates censoring by Kaplan–Meier within groups, so {OPTION} takes no "
                f"terms, but it has {listing(term.name for term in terms)}. Name groups after a "
                "bar, as in '~ 1 | g'. IncidenceRegression (link='cloglog') takes a Cox model for "
                "censoring."
            )
        check_subjects(design)
        options = FineGrayOptions(
            cause=find_cause(design.response, cause),
            cov_type=cov_type,
            maxiter=maxiter,
            tol=tol,
            **mechanism_settings(shared),
        )
        return cls(design, options)

    def _cases(self, options: FineGrayOptions) -> Bools:
        return self._design.response.outcome == options.cause + 1
