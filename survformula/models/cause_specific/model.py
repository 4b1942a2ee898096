"""CauseSpecificCox: the model and its options."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal, Self

from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError, listing, warn
from survformula.formula import build_design
from survformula.formula.design import UNKNOWN
from survformula.models.cause_specific.fits import CauseFits, CauseModel, CauseOptions
from survformula.models.cause_specific.results import CauseSpecificCoxResults, joint_name
from survformula.models.common.model import CovType, Missing
from survformula.options import checked_options


class CauseSpecificCox(CauseModel[CauseSpecificCoxResults]):
    """A Cox model for the hazard of each competing cause, with one joint covariance."""

    @classmethod
    @checked_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        cause_model: str | None = None,
        hazard: Literal["cause-specific"] = "cause-specific",
        censored: Hashable | None = 0,
        ties: Literal["efron", "breslow"] | None = None,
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
            Such as ``"Event(time, cause) ~ age + sex | site"``, or with
            ``Event(start, stop, cause)``. A missing cause is a failure of unknown cause.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
        cause_model : str, optional
            A multinomial logit for the cause of a failure, such as ``"~ time + age"``. It shares
            each failure of unknown cause among the causes. Without it such rows are dropped,
            with a warning.
        hazard : {"cause-specific"}
            This class's kind of hazard. It may be left out, here and in `fit`.
        censored : number or str
            The value of the cause that marks a censored row, or None if no row is censored.
        ties : {"efron", "breslow"}, optional
            The rule for tied event times. By default Efron's; `cause_model` needs Breslow's.
        weights, cluster : column name or array, optional
            Case weights, and the groups of rows that are not independent.
        missing : {"drop", "raise"}
            What to do about rows with a missing value. Dropped rows are counted in the summary.
        cov_type : {"nonrobust", "robust"}, optional
            By default robust with clusters or with weights that are not whole, as in R. Always
            robust with `cause_model`.
        maxiter, tol
            The most Newton steps, and the step size, on standardised covariates, that ends them.
        """
        cls._check_formula(formula)
        modelled = cause_model is not None
        if modelled and ties == "efron":
            raise SurvformulaError(
                "ties='efron' needs whole events, but cause_model= shares a failure among the "
                "causes. Leave ties= out, or give ties='breslow'."
            )
        efron = not modelled and ties != "breslow"
        options = CauseOptions(efron=efron, cov_type=cov_type, maxiter=maxiter, tol=tol)
        design = build_design(
            formula,
            data,
            weights=weights,
            cluster=cluster,
            missing=missing,
            censored=censored,
            keep_missing=["cause"] if modelled else [],
            auxiliary={"cause_model": cause_model},
        )
        if modelled and not (design.response.outcome == UNKNOWN).any():
            warn(
                "No cause is missing in the rows used, so cause_model= has nothing to fill in. "
                f"Each of {listing(design.response.causes)} is fitted as a cause: if one of them "
                "means unknown, replace it with NaN. Otherwise leave cause_model= out."
            )
        return cls(design, options)

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients, cause after cause: "cause[1]:age"."""
        design = self._design
        return [joint_name(c, name) for c in design.response.causes for name in design.columns]

    def _fit(self, options: CauseOptions) -> CauseSpecificCoxResults:
        return CauseSpecificCoxResults(self, options, CauseFits(self._design, options))
