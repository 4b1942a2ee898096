"""What every model class shares: a design, its options, and `fit`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeVar

import numpy as np

from survformula.arrays import Floats
from survformula.core.covariates import Covariates
from survformula.core.cox import CoxFit
from survformula.core.newton import MAXITER, TOL
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError, warn
from survformula.formula import parse
from survformula.formula.design import Design
from survformula.options import check_count, check_positive, checked_options
from survformula.parallel import single_threaded_blas
from survformula.report import html_card

if TYPE_CHECKING:
    from survformula.models.common.results import Results

CovType = Literal["nonrobust", "robust"]
Missing = Literal["drop", "raise"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that `fit` may override. Each model adds its own in a subclass."""

    cov_type: CovType | None = None
    maxiter: int = MAXITER
    tol: float = TOL

    def __post_init__(self) -> None:
        check_count("maxiter", self.maxiter)
        check_positive("tol", self.tol)


OptionsT = TypeVar("OptionsT", bound=Options)
ResultsT = TypeVar("ResultsT", bound="Results[Any]")


class Model(Generic[OptionsT, ResultsT]):
    """A formula bound to data. Make one with `from_formula` or `survformula.model`."""

    _response: ClassVar[str] = "Surv"
    _takes_tv: ClassVar[bool] = False
    _takes_start: ClassVar[bool] = True
    _cov_types: ClassVar[tuple[CovType, ...]] = ("nonrobust", "robust")

    def __init__(self, design: Design, options: OptionsT) -> None:
        if not isinstance(design, Design):
            name = type(self).__name__
            raise SurvformulaError(f"Make a {name} with {name}.from_formula(formula, data).")
        self._design, self._options = design, options
        self._check_cov_type(options)

    @property
    def formula(self) -> str:
        """The formula as given."""
        return self._design.formula

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.nobs

    @property
    def endog_names(self) -> str:
        """The response, as written."""
        return self._design.response.text

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients that do not vary with time."""
        design = self._design
        return [name for name, tv in zip(design.columns, design.varying, strict=True) if not tv]

    @checked_options
    def fit(
        self,
        *,
        cov_type: CovType | None = None,
        maxiter: int | None = None,
        tol: float | None = None,
    ) -> ResultsT:
        """Estimate the model.

        Parameters
        ----------
        cov_type, maxiter, tol : optional
            Override, for this fit, the values given to `from_formula`, which takes all the
            other options.
        """
        given: dict[str, Any] = {"cov_type": cov_type, "maxiter": maxiter, "tol": tol}
        options = replace(self._options, **{k: v for k, v in given.items() if v is not None})
        self._check_cov_type(options)
        # The fits run their own threads, with which BLAS's would compete.
        with single_threaded_blas:
            results = self._fit(options)
        for message in results._warnings:
            warn(message)
        return results

    def _fit(self, options: OptionsT) -> ResultsT:
        """Fit without issuing warnings: they go in the results."""
        raise NotImplementedError

    @classmethod
    def _check_formula(cls, formula: str) -> None:
        """Refuse a formula that this model would get wrong."""
        parsed, name = parse(formula), cls.__name__
        if parsed.kind != cls._response:
            outcome = "status" if cls._response == "Surv" else "cause"
            raise SurvformulaError(
                f"{name} needs a {cls._response}(time, {outcome}) response, not {parsed.kind}(...)."
            )
        if parsed.has_tv and not cls._takes_tv:
            raise SurvformulaError(
                f"{name} does not take tv() terms. TimeVaryingCox takes them for a Surv response, "
                "and IncidenceRegression (cause=, link=) for an Event response."
            )
        if parsed.has_start and not cls._takes_start:
            raise SurvformulaError(
                f"{name} needs one row per subject, followed from time zero, so it does not take "
                "a (start, stop) response. CoxPH, TimeVaryingCox and CauseSpecificCox do."
            )

    def _check_cov_type(self, options: OptionsT) -> None:
        if options.cov_type not in (None, *self._cov_types):
            raise SurvformulaError(
                f"{type(self).__name__} has no cov_type={options.cov_type!r}: its only covariance "
                f"is {self._cov_types[0]!r}. Leave the option out."
            )

    def _facts(self) -> dict[str, str]:
        return {"Formula": self._design.caption, "Rows": f"{self.nobs:,}"}

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._design.caption}; {self.nobs:,} rows; unfitted>"

    def _repr_html_(self) -> str:
        return html_card(f"{type(self).__name__} (unfitted)", self._facts())


def default_cov_type(design: Design, options: Options) -> CovType:
    """The user's choice, or as in R: robust with clusters or weights that are not whole."""
    if options.cov_type is not None:
        return options.cov_type
    robust = design.clusters is not None or design.fractionally_weighted
    return "robust" if robust else "nonrobust"


def sorted_design(design: Design, fails: np.ndarray | None = None) -> tuple[RiskSets, Covariates]:
    """A design's risk sets and covariates. By default any row not known to be censored fails."""
    sets = risk_sets(design, fails)
    return sets, Covariates(sets, design.x, design.columns, design.offset)


def risk_sets(design: Design, fails: np.ndarray | None = None) -> RiskSets:
    response = design.response
    return RiskSets(
        response.start,
        response.stop,
        response.outcome != 0 if fails is None else fails,
        design.strata_codes,
        1 if design.strata is None else len(design.strata.labels),
    )


def fit_cox(
    design: Design,
    options: Options,
    sets: RiskSets,
    covariates: Covariates,
    events: Floats | None = None,
    *,
    efron: bool = False,
) -> CoxFit:
    """Fit with the design's case weights.

    `events` is each sorted row's share of an event, before its weight; by default `sets.fails`.
    """
    events = sets.fails.astype(float) if events is None else events
    weights = None if design.weights is None else sets.sort(design.weights)
    return CoxFit(
        sets,
        covariates,
        events if weights is None else events * weights,
        weights,
        efron=efron,
        maxiter=options.maxiter,
        tol=options.tol,
    )
