"""CoxPH: the model and its options."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Self, Unpack

from survformula.core.newton import MAXITER, TOL
from survformula.estimators.cox.fit import CoxOptions, Ties, fit_proportional
from survformula.estimators.cox.transformed import TransformedFit
from survformula.estimators.fit import Fit
from survformula.estimators.options import CovType
from survformula.formula import parse
from survformula.formula.time_transforms import Function, with_transforms
from survformula.limits import wide_designs
from survformula.missing.completed import Completed
from survformula.missing.mechanisms import OPTIONS
from survformula.models.base import Missing, Model
from survformula.models.declarations import Takes
from survformula.models.likelihoods import (
    USUAL_TIES,
    check_likelihood,
    fit_own_likelihood,
    tie_rule,
)
from survformula.models.penalties import check_frailty, fit_penalised, penalised_results
from survformula.models.regularized import Regularizing, check_fit_width
from survformula.models.shared_options import SharedOptions, mechanism_settings, with_shared_options
from survformula.options import checked_options
from survformula.results.cox import CoxPHResults
from survformula.results.firth import FirthResults
from survformula.results.transformed import TransformedCoxResults


class CoxPH(Regularizing, Model[CoxOptions, CoxPHResults]):
    """Cox's proportional hazards model, as R's ``coxph`` fits it.

    With ``pspline()`` or ``ridge()`` terms its results are `PenalisedCoxResults`, and with
    ``frailty()`` or ``(1 | group)`` they are `FrailtyResults`.
    With ``firth=True`` they are `FirthResults`.

    References
    ----------
    Cox, D. R. (1972). Regression models and life-tables. *Journal of the Royal Statistical
    Society B* 34, 187–220.
    """

    _takes = Takes(penalties=True, transforms=True)

    @staticmethod
    def _estimator(completed: Completed, options: CoxOptions) -> Fit:
        if options.transforms:
            return TransformedFit(completed, options)
        if completed.design.penalties:
            return fit_penalised(completed, options)
        if options.own_likelihood:
            return fit_own_likelihood(completed, options)
        return fit_proportional(completed, options)

    @staticmethod
    def _results(model: CoxPH, options: CoxOptions, fit: Fit) -> CoxPHResults:
        if options.transforms:
            return TransformedCoxResults(model, options, fit)
        if fit.completed.design.penalties:
            return penalised_results(model, options, fit)
        return (FirthResults if options.firth else CoxPHResults)(model, options, fit)

    def _fit(self, options: CoxOptions) -> CoxPHResults:
        check_fit_width(self._design)
        return super()._fit(options)

    def _check_cov_type(self, options: CoxOptions) -> None:
        check_likelihood(self._design, options)
        check_frailty(self._design, options)
        super()._check_cov_type(options)

    @classmethod
    @checked_options
    @with_shared_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        ties: Ties = USUAL_TIES,
        tt: Function | Sequence[Function] | None = None,
        firth: bool = False,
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
            Such as ``"Surv(time, status) ~ age + sex | site"``.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
        ties : {"efron", "breslow", "exact"}
            The rule for tied event times: by default Efron's, but `event_model` and `firth` bring
            Breslow's. "exact" is for discrete time, and is conditional logistic regression.
        tt : function or list of functions, optional
            For ``tt(x)`` terms: the covariate at time t, such as ``lambda x, t: x * np.log(t)``.
            It gets two arrays, and returns one column or several. A list has one for each term.
        firth : bool
            Firth's correction, which keeps every coefficient finite, with profile-likelihood
            intervals and p-values.
        weights, cluster : column name or array, optional
            Case weights, and the groups of rows that are not independent.
        missing : {"drop", "raise"}
            What to do about rows with a missing value. Dropped rows are counted in the summary.
        cov_type : {"nonrobust", "robust", "jackknife"}, optional
            By default robust with clusters or with weights that are not whole, as in R.
            A fit to incomplete data is always robust.
            "jackknife" is for few clusters, a thin sample or extreme rows: it refits without each
            influential unit, and takes Student's t.
        maxiter, tol
            The most Newton steps, and the step size, on standardised covariates, that ends them.
        """
        options = CoxOptions(
            ties=tie_rule(ties, firth=firth, split_events=bool(shared.get("event_model"))),
            firth=bool(firth),
            cov_type=cov_type,
            maxiter=maxiter,
            tol=tol,
            **mechanism_settings(shared),
        )
        with wide_designs(all(shared.get(name) is None for name in OPTIONS)):
            design = cls._bind(
                formula,
                data,
                shared,
                weights=weights,
                cluster=cluster,
                missing=missing,
                penalised=True,
                transformed=True,
            )
        design, transforms = with_transforms(design, parse(formula).right.terms, tt)
        return cls(design, replace(options, transforms=transforms) if transforms else options)
