"""CauseSpecificCox: the model and its options."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, Self, Unpack

from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError
from survformula.estimators.cause_specific.fit import CauseSpecificFit
from survformula.estimators.cox.fit import CoxOptions
from survformula.estimators.options import CovType
from survformula.missing.completed import Completed
from survformula.models.base import Missing, Model
from survformula.models.declarations import Takes
from survformula.models.shared_options import SharedOptions, mechanism_settings, with_shared_options
from survformula.options import checked_options
from survformula.results.cause_specific import CauseSpecificCoxResults, OneCauseResults, joint_name


class CauseSpecificCox(Model[CoxOptions, CauseSpecificCoxResults]):
    """A Cox model for the hazard of each competing cause, with one joint covariance.

    References
    ----------
    Bakoyannis, G., Zhang, Y. and Yiannoutsos, C. T. (2020). Semiparametric regression and risk
    prediction with competing risks data under missing cause of failure. *Lifetime Data Analysis*
    26, 659–684.
    """

    _takes = Takes("Event", also=("hazard='cause-specific'",))
    _estimator, _results = CauseSpecificFit, CauseSpecificCoxResults

    @classmethod
    @checked_options
    @with_shared_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        hazard: Literal["cause-specific"] = "cause-specific",
        censored: Hashable | None = 0,
        ties: Literal["efron", "breslow"] | None = None,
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
            ``Event(start, stop, cause)``. A missing cause is a failure of unknown cause.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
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
            robust with incomplete data.
        maxiter, tol
            The most Newton steps, and the step size, on standardised covariates, that ends them.
        """
        modelled = shared.get("cause_model") is not None
        if modelled and ties == "efron":
            raise SurvformulaError(
                "ties='efron' needs whole events, but cause_model= shares a failure among the "
                "causes. Leave ties= out, or give ties='breslow'."
            )
        options = CoxOptions(
            ties=ties or ("breslow" if modelled else "efron"),
            cov_type=cov_type,
            maxiter=maxiter,
            tol=tol,
            **mechanism_settings(shared),
        )
        design = cls._bind(
            formula,
            data,
            shared,
            weights=weights,
            cluster=cluster,
            missing=missing,
            censored=censored,
            remedies={"stratum": ""},
        )
        return cls(design, options)

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients, cause after cause: "cause[1]:age"."""
        names = super().exog_names
        return [joint_name(cause, name) for cause in self._design.response.causes for name in names]

    def _for_cause(self, cause: int, options: CoxOptions) -> OneCause:
        return OneCause(self._design, OneCauseOptions(**vars(options), cause=cause))


@dataclass(frozen=True, kw_only=True)
class OneCauseOptions(CoxOptions):
    cause: int


class OneCause(Model[OneCauseOptions, OneCauseResults]):
    """The Cox model for one cause of a `CauseSpecificCox` model."""

    _takes = CauseSpecificCox._takes
    _results = OneCauseResults

    @staticmethod
    def _estimator(completed: Completed, options: OneCauseOptions) -> CauseSpecificFit:
        return CauseSpecificFit(completed, options).only(options.cause)
