"""AssistedCox: the model and its options."""

from __future__ import annotations

from typing import Any, Self

from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError
from survformula.estimators.assisted.equations import AssistedOptions, Replace, with_event_model
from survformula.estimators.assisted.fit import AssistedFit
from survformula.estimators.options import CovType
from survformula.missing.completed import Completed
from survformula.missing.mechanisms import OPTIONS
from survformula.missing.statuses import EVENT_MODEL, EventLink
from survformula.models.base import Missing, Model
from survformula.models.declarations import Takes
from survformula.models.shared_options import with_shared_options
from survformula.options import checked_options
from survformula.results.assisted import AssistedCoxResults

_ALONE = (
    "it fits the event model alone. survformula.fit with both options keeps the known statuses, "
    "and models the others."
)


class AssistedCox(Model[AssistedOptions, AssistedCoxResults]):
    """Cox regression assisted by a model for P(event | time, covariates) (Mondal 2014).

    The fitted probability stands in for the status. That keeps subjects whose status is
    unknown, and narrows intervals and bands, but only a correct event model leaves the
    estimates unbiased: see `AssistedCoxResults.check_fit`.

    References
    ----------
    Mondal, S. (2014). *Confidence bands for survival curves using model assisted Cox regression*.
    PhD dissertation.
    """

    _takes = Takes(
        chosen_by=("event_model=",),
        refuses={f"{option}=": _ALONE for option in OPTIONS if option != EVENT_MODEL},
    )
    _estimator, _results = AssistedFit, AssistedCoxResults

    @classmethod
    @checked_options
    @with_shared_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        event_model: str | None = None,
        event_link: EventLink = "logit",
        replace: Replace = "all",
        weights: object = None,
        cluster: object = None,
        missing: Missing = "drop",
        cov_type: CovType | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        **shared: Any,
    ) -> Self:
        """Bind a formula to data.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status) ~ age + sex | site"``. A missing status is unknown,
            and its row is kept.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
        event_model : str
            Required: the terms that predict whether follow-up ended in the event, such as
            ``"~ log(time) + age + sex"``. It may use any column but the status, and
            ``"~ ... | g"`` fits one model for each group. If follow-up closes at time 5 for
            everyone, ``"~ ... | I(time >= 5)"`` gives those who reach it probability 0.
        event_link : {"logit", "probit", "cloglog", "cauchy", "auto"}
            Its link. "auto" takes the one of lowest AIC.
        replace : {"all", "missing"}
            The statuses that its probabilities replace. "all" is the more precise, and
            "missing" depends less on the event model.
        weights, cluster : column name or array, optional
            Case weights, and the groups of rows that are not independent.
        missing : {"drop", "raise"}
            What to do about rows with a missing value other than the status.
        cov_type : {"robust", "nonrobust", "jackknife"}, optional
            By default robust. "nonrobust" is the paper's: it takes both models as true and
            weights as counts, so it refuses clusters and weights that are not whole.
            "jackknife" is for few clusters, a thin sample or extreme rows: it refits without each
            influential unit, and takes Student's t.
        maxiter, tol
            The most Newton steps for the Cox coefficients, and the step size that ends them.
        """
        if event_model is None:
            raise SurvformulaError(
                "AssistedCox needs event_model=, such as event_model='~ time + age'. "
                "Without one, use CoxPH."
            )
        options = AssistedOptions(
            event_link=event_link, replace=replace, cov_type=cov_type, maxiter=maxiter, tol=tol
        )
        design = cls._bind(
            formula,
            data,
            {**shared, EVENT_MODEL: event_model},
            weights=weights,
            cluster=cluster,
            missing=missing,
            remedies={"stratum": ""},
        )
        return cls(design, options)

    def _complete(self, options: AssistedOptions) -> Completed:
        return with_event_model(self._design, options)

    def _check_cov_type(self, options: AssistedOptions) -> None:
        if options.cov_type != "nonrobust":
            return
        remedy = "Use cov_type='robust', the default."
        if self._design.dependent:
            raise SurvformulaError(
                "cov_type='nonrobust' takes the rows as independent, so it cannot allow for "
                f"clusters. {remedy}"
            )
        if self._design.sampling_weighted:
            raise SurvformulaError(
                "cov_type='nonrobust' takes weights as counts of identical subjects, but these "
                f"are not whole numbers, or are sampling weights. {remedy}"
            )
