"""AssistedCox: the model and its options."""

from __future__ import annotations

from typing import Self

from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError
from survformula.formula import build_design
from survformula.models.assisted.estimate import AssistedOptions, Replace, fit_assisted
from survformula.models.assisted.events import EVENT_MODEL, EventLink, check_statuses
from survformula.models.assisted.results import AssistedCoxResults
from survformula.models.assisted.variance import ModelVariance, RobustVariance
from survformula.models.common.model import CovType, Missing, Model
from survformula.options import checked_options


class AssistedCox(Model[AssistedOptions, AssistedCoxResults]):
    """Cox regression assisted by a model for P(event | time, covariates) (Mondal 2014).

    The fitted probability stands in for the status. That keeps subjects whose status is
    unknown, and narrows intervals and bands, but only a correct event model leaves the
    estimates unbiased: see `AssistedCoxResults.check_fit`.
    """

    _takes_start = False

    @classmethod
    @checked_options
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
    ) -> Self:
        """Bind a formula to data.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status) ~ age + sex | site"``. A missing status is unknown,
            and its row is kept.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns, with one row for each subject.
            It is not changed.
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
        cov_type : {"robust", "nonrobust"}, optional
            By default robust. "nonrobust" is the paper's: it takes both models as true and
            weights as counts, so it refuses clusters and weights that are not whole.
        maxiter, tol
            The most Newton steps for the Cox coefficients, and the step size that ends them.
        """
        cls._check_formula(formula)
        if event_model is None:
            raise SurvformulaError(
                "AssistedCox needs event_model=, such as event_model='~ time + age'. "
                "Without one, use CoxPH."
            )
        options = AssistedOptions(
            event_link=event_link, replace=replace, cov_type=cov_type, maxiter=maxiter, tol=tol
        )
        design = build_design(
            formula,
            data,
            weights=weights,
            cluster=cluster,
            missing=missing,
            keep_missing=("status",),
            remedies={"stratum": ""},
            auxiliary={EVENT_MODEL: event_model},
            require_events=False,
        )
        check_statuses(design)
        return cls(design, options)

    def _check_cov_type(self, options: AssistedOptions) -> None:
        if options.cov_type != "nonrobust":
            return
        remedy = "Use cov_type='robust', the default."
        if self._design.clusters is not None:
            raise SurvformulaError(
                "cov_type='nonrobust' takes the rows as independent, so it cannot allow for "
                f"clusters. {remedy}"
            )
        if self._design.fractionally_weighted:
            raise SurvformulaError(
                "cov_type='nonrobust' takes weights as counts of identical subjects, but these "
                f"are not whole numbers. {remedy}"
            )

    def _fit(self, options: AssistedOptions) -> AssistedCoxResults:
        design = self._design
        fit = fit_assisted(design, options)
        if options.cov_type == "nonrobust":
            variance = ModelVariance(fit, design, options.replace)
            return AssistedCoxResults(self, options, fit, variance)
        return AssistedCoxResults(self, options, fit, RobustVariance(fit, design))
