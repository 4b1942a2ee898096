"""What every model class shares: a design, its options, and `fit`."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, Unpack

from survformula.arrays import Bools, Floats
from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError, warn
from survformula.estimators.options import CovType, Options
from survformula.formula import parse
from survformula.formula.aliasing import without_aliased
from survformula.formula.design import Design
from survformula.missing.completed import Completed
from survformula.missing.mechanisms import asked_of, complete
from survformula.models.declarations import Takes
from survformula.models.shared_options import (
    SharedOptions,
    bind,
    mechanism_settings,
    with_shared_options,
)
from survformula.options import checked_options
from survformula.parallel import single_threaded_blas
from survformula.report import html_card
from survformula.results.mechanisms import MechanismReports

Missing = Literal["drop", "raise"]


OptionsT = TypeVar("OptionsT", bound=Options)
ResultsT = TypeVar("ResultsT", bound=MechanismReports)


class Model(Generic[OptionsT, ResultsT]):
    """A formula bound to data. Make one with `from_formula` or `survformula.model`."""

    _takes: ClassVar[Takes] = Takes()
    _estimator: ClassVar[Any]
    """Called with the completed rows and the options; returns a `Fit`."""
    _results: ClassVar[Any]
    """Called with the model, the options and that fit."""
    _given: Mapping[str, Any] = {}
    """The options given to `from_formula`, with which it can be called again on other rows."""

    def __init__(self, design: Design, options: OptionsT) -> None:
        if not isinstance(design, Design):
            name = type(self).__name__
            raise SurvformulaError(f"Make a {name} with {name}.from_formula(formula, data).")
        self._design, self._options = design, options
        self._check_cov_type(options)

    @classmethod
    @checked_options
    @with_shared_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        weights: object = None,
        cluster: object = None,
        missing: Missing = "drop",
        cov_type: CovType | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        **shared: Unpack[SharedOptions],
    ) -> Self:
        """Bind a formula to data. A model with options of its own replaces this.

        Parameters
        ----------
        formula, data, weights, cluster, missing, cov_type, maxiter, tol
            As for `CoxPH.from_formula`.
        """
        options = Options(cov_type=cov_type, maxiter=maxiter, tol=tol, **mechanism_settings(shared))
        design = cls._bind(formula, data, shared, weights=weights, cluster=cluster, missing=missing)
        return cls(design, options)  # type: ignore[arg-type]

    @classmethod
    def _bind(
        cls, formula: str, data: object, shared: Mapping[str, Any], **settings: Any
    ) -> Design:
        """The design for a call that this model takes. `settings` are as for `build_design`."""
        cls._takes.check(cls.__name__, parse(formula), shared)
        return bind(formula, data, shared, **settings)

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
        varying = design.varying.tolist()
        return [name for name, tv in zip(design.columns, varying, strict=True) if not tv]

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
        given = {name: value for name, value in given.items() if value is not None}
        options = replace(self._options, **given) if given else self._options
        self._check_cov_type(options)
        # The fits run their own threads, with which BLAS's would compete.
        with single_threaded_blas:
            results, left_out = self._fit_estimable(options)
            results._advice = tuple(results._advise())
            results._warnings += results._advice
        for message in (*left_out, *results._warnings):
            warn(message)
        return results

    def fit_regularized(self, *args: Any, **kwargs: Any) -> Any:
        """Not for this model: see `CoxPH.fit_regularized`."""
        raise SurvformulaError(
            f"{type(self).__name__} has no lasso or elastic net: only CoxPH does, for a Surv(...) "
            "without tv(), dist= or stratum_model=."
        )

    def _fit_estimable(self, options: OptionsT) -> tuple[ResultsT, tuple[str, ...]]:
        """Fit, leaving out any aliased columns of interactions; and say which."""
        model = self
        while True:
            try:
                return model._fit(options), model._design.warnings[len(self._design.warnings) :]
            except SurvformulaError as error:
                if (smaller := without_aliased(model._design, error)) is None:
                    raise
            model = copy.copy(self)
            model._design = smaller

    def _fit(self, options: OptionsT) -> ResultsT:
        """Fit without issuing warnings: they go in the results."""
        fit = type(self)._estimator(self._complete(options), options)
        results: ResultsT = type(self)._results(self, options, fit)
        if options.cov_type == "jackknife":
            results._take_jackknife()
        return results

    def _complete(self, options: OptionsT) -> Completed:
        return complete(self._design, options, self._cases(options), partial(self._pilot, options))

    @classmethod
    def _pilot(cls, options: OptionsT, cohort: Design) -> Floats:
        """Each row's influence in a fit to the predicted cohort, for calibration."""
        fit = cls._estimator(complete(cohort, options), replace(options, cov_type="robust"))
        return fit.key_influence()  # type: ignore[no-any-return]

    def _cases(self, options: OptionsT) -> Bools | None:
        """The rows with the event of interest, where that is not any failure."""
        return None

    def _check_cov_type(self, options: OptionsT) -> None:
        valid = self._takes.cov_types
        # The jackknife starts from the sandwich, and needs nothing more.
        if {"jackknife": "robust"}.get(str(options.cov_type), options.cov_type) not in (
            None,
            *valid,
        ):
            raise SurvformulaError(
                f"{type(self).__name__} has no cov_type={options.cov_type!r}: its only covariance "
                f"is {valid[0]!r}. Leave the option out."
            )
        check_not_model_based(self._design, options)

    def _facts(self) -> dict[str, str]:
        return {"Formula": self._design.caption, "Rows": f"{self.nobs:,}"}

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._design.caption}; {self.nobs:,} rows; unfitted>"

    def _repr_html_(self) -> str:
        return html_card(f"{type(self).__name__} (unfitted)", self._facts())


def check_not_model_based(design: Design, options: Options) -> None:
    if options.cov_type == "nonrobust" and (asked := asked_of(design)):
        raise SurvformulaError(
            f"cov_type='nonrobust' would treat the weights from {asked[0]}= as known counts, and "
            "give standard errors that are too small. Leave it out: the covariance is 'robust'."
        )
