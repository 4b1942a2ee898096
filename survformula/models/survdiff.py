"""`survdiff`: the log-rank family and Gray's test."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import partial
from numbers import Real
from typing import Unpack

from survformula.errors import SurvformulaError
from survformula.estimators.nonparametric.fit import CurveOptions
from survformula.estimators.options import CovType, Options, is_robust
from survformula.missing.mechanisms import complete
from survformula.models.base import Missing, check_not_model_based
from survformula.models.shared_options import SharedOptions, mechanism_settings, with_shared_options
from survformula.models.survfit import Curves, grouped_design
from survformula.options import checked_options
from survformula.results.rank_test import rank_test
from survformula.results.survdiff import SurvdiffResults


@checked_options
@with_shared_options
def survdiff(
    formula: str,
    data: object,
    *,
    rho: float = 0.0,
    gamma: float = 0.0,
    cause: Hashable | None = None,
    weights: object = None,
    cluster: object = None,
    censored: Hashable | None = 0,
    cov_type: CovType | None = None,
    missing: Missing = "drop",
    **shared: Unpack[SharedOptions],
) -> SurvdiffResults:
    """The log-rank test; for an ``Event`` response, Gray's test of one cause's incidence.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ arm | site"``. Each combination of the terms is a group,
        and groups are compared within strata.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
    rho : float
        Weight each time by pooled survival to this power: 0 is the log-rank test, and 1 Peto
        and Peto's, which stresses early differences. Gray's test uses one minus the incidence.
    gamma : float
        Weight each time by one minus pooled survival to this power too, which stresses late
        differences. Gray's test does not take it.
    cause, censored : optional
        For an ``Event`` response, the cause to test and the one that marks a censored row.
    weights, cluster : column name or array, optional
        Case weights, and the groups of rows that are not independent.
    cov_type : {"nonrobust", "robust"}, optional
        "nonrobust" takes weights as counts. "robust" gives the robust score test, and is the
        default with clusters or with weights that are not whole. Gray's test has no such form.
    missing : {"drop", "raise"}
        What to do about rows with a missing value. Dropped rows are counted in the summary.

    Examples
    --------
    >>> import survformula as sf
    >>> test = sf.survdiff("Surv(time, status) ~ sex", sf.datasets.load("lung"))
    >>> round(test.statistic, 2), test.df
    (10.33, 1)
    """
    if isinstance(rho, bool) or not (isinstance(rho, Real) and math.isfinite(rho)):
        raise SurvformulaError(f"rho must be a finite number, such as 0 or 1, not {rho!r}.")
    if isinstance(gamma, bool) or not (isinstance(gamma, Real) and 0 <= float(gamma) < math.inf):
        raise SurvformulaError(f"gamma must be a number from 0 up, such as 1, not {gamma!r}.")
    cohort = grouped_design(
        "survdiff",
        formula,
        data,
        shared,
        censored,
        weights=weights,
        cluster=cluster,
        missing=missing,
        require_events=True,
    )
    if cov_type == "jackknife":
        raise SurvformulaError(
            "survdiff estimates nothing, so it has no cov_type='jackknife'. Give that option to "
            "survfit and use compare(), or to a Cox model of the groups."
        )
    options = Options(cov_type=cov_type, **mechanism_settings(shared))
    check_not_model_based(cohort, options)
    completed, robust = (
        complete(cohort, options, pilot=partial(Curves._pilot, CurveOptions(**vars(options)))),
        is_robust(cohort, options),
    )
    return rank_test(completed, robust, cause, float(rho), float(gamma))
