"""CauseSpecificCox: the model and its options."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, Unpack

from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError
from survformula.estimators.cause_specific.fit import CauseSpecificFit
from survformula.estimators.cause_specific.varying import (
    OneVaryingCauseFit,
    VaryingCauseOptions,
    VaryingCausesFit,
)
from survformula.estimators.cox.fit import CoxOptions
from survformula.estimators.fit import Fit
from survformula.estimators.options import CovType, Options
from survformula.estimators.time_varying.options import Boundary, Method, Rule
from survformula.estimators.time_varying.windows import Kernel
from survformula.formula import parse
from survformula.inference.multipliers import Seed
from survformula.missing.completed import Completed
from survformula.models.base import Missing, Model
from survformula.models.declarations import TV, Takes
from survformula.models.shared_options import SharedOptions, mechanism_settings, with_shared_options
from survformula.options import checked_options
from survformula.results.cause_specific import CauseSpecificCoxResults, OneCauseResults, joint_name
from survformula.results.cause_specific_varying import (
    CauseSpecificTimeVaryingResults,
    OneVaryingCauseResults,
)


class CauseSpecificCox(Model[CoxOptions | VaryingCauseOptions, CauseSpecificCoxResults]):
    """A Cox model for the hazard of each competing cause, with one joint covariance.

    Terms inside ``tv()`` have effects that change over time, as in `TimeVaryingCox`.

    References
    ----------
    Bakoyannis, G., Zhang, Y. and Yiannoutsos, C. T. (2020). Semiparametric regression and risk
    prediction with competing risks data under missing cause of failure. *Lifetime Data Analysis*
    26, 659–684.
    """

    _takes = Takes("Event", also=("hazard='cause-specific'", TV))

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
        bandwidth: Rule | float | None = None,
        kernel: Kernel | None = None,
        tau: float | None = None,
        grid: object = None,
        boundary: Boundary | None = None,
        bias_correction: bool | None = None,
        method: Method | None = None,
        folds: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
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
            The rule for tied event times. By default Efron's; `cause_model` and ``tv()`` need
            Breslow's.
        bandwidth, kernel, tau, grid, boundary, bias_correction, method : optional
            With ``tv()``: as for `TimeVaryingCox.from_formula`, with its defaults. Each cause
            gets windows of its own unless `bandwidth` is a number. All share one `tau`, which by
            default is chosen from the failures of every cause.
        folds, rng, n_jobs, progress : optional
            With ``tv()``: for cross-validation, as there.
        weights, cluster : column name or array, optional
            Case weights, and the groups of rows that are not independent.
        missing : {"drop", "raise"}
            What to do about rows with a missing value. Dropped rows are counted in the summary.
        cov_type : {"nonrobust", "robust", "jackknife"}, optional
            By default robust with clusters or with weights that are not whole, as in R. Always
            robust with incomplete data or ``tv()``.
            "jackknife" is for few clusters, a thin sample or extreme rows: it refits without each
            influential unit, and takes Student's t.
        maxiter, tol
            The most Newton steps, and the step size, on standardised covariates, that ends them.
        """
        modelled = shared.get("cause_model") is not None
        if modelled and ties == "efron":
            raise SurvformulaError(
                "ties='efron' needs whole events, but cause_model= shares a failure among the "
                "causes. Leave ties= out, or give ties='breslow'."
            )
        smoothing: dict[str, Any] = {
            "bandwidth": bandwidth,
            "kernel": kernel,
            "tau": tau,
            "grid": grid,
            "boundary": boundary,
            "bias_correction": bias_correction,
            "method": method,
            "folds": folds,
            "rng": rng,
            "n_jobs": n_jobs,
            "progress": progress,
        }
        smoothing = {name: value for name, value in smoothing.items() if value is not None}
        common = {
            "cov_type": cov_type,
            "maxiter": maxiter,
            "tol": tol,
            **mechanism_settings(shared),
        }
        options: CoxOptions | VaryingCauseOptions
        if parse(formula).has_tv:
            if ties == "efron":
                raise SurvformulaError(
                    "ties='efron' needs whole events, but tv() weights them with a kernel. Leave "
                    "ties= out, or give ties='breslow'."
                )
            options = VaryingCauseOptions(**smoothing, **common)
        elif smoothing:
            raise SurvformulaError(
                f"{next(iter(smoothing))}= applies only to effects that change over time. Put a "
                "term inside tv(), or leave the option out."
            )
        else:
            options = CoxOptions(ties=ties or ("breslow" if modelled else "efron"), **common)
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

    @staticmethod
    def _estimator(completed: Completed, options: CoxOptions | VaryingCauseOptions) -> Fit:
        if isinstance(options, CoxOptions):
            return CauseSpecificFit(completed, options)
        return VaryingCausesFit(completed, options)

    @staticmethod
    def _results(model: CauseSpecificCox, options: Options, fit: Fit) -> CauseSpecificCoxResults:
        if isinstance(fit, VaryingCausesFit):
            return CauseSpecificTimeVaryingResults(model, options, fit)
        return CauseSpecificCoxResults(model, options, fit)

    def _check_cov_type(self, options: CoxOptions | VaryingCauseOptions) -> None:
        if isinstance(options, VaryingCauseOptions) and options.cov_type == "nonrobust":
            raise SurvformulaError(
                "With tv() there is no cov_type='nonrobust': the only covariance is the sandwich. "
                "Leave the option out."
            )
        super()._check_cov_type(options)

    def _for_cause(self, cause: int, options: CoxOptions | VaryingCauseOptions) -> Model[Any, Any]:
        if isinstance(options, VaryingCauseOptions):
            return OneVaryingCause(self._design, replace(options, cause=cause))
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


class OneVaryingCause(Model[VaryingCauseOptions, OneVaryingCauseResults]):
    """The same with ``tv()`` terms."""

    _takes = replace(CauseSpecificCox._takes, cov_types=("robust",))
    _results = OneVaryingCauseResults

    @staticmethod
    def _estimator(completed: Completed, options: VaryingCauseOptions) -> OneVaryingCauseFit:
        return VaryingCausesFit(completed, options).only(options.cause)
