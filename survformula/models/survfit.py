"""`survfit`: from a formula to curves by group."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, Literal, Unpack

import numpy as np

from survformula.errors import SurvformulaError
from survformula.estimators.nonparametric.fit import CurveOptions, GroupCurves
from survformula.estimators.options import CovType
from survformula.formula import Design, parse
from survformula.formula.outcomes import with_own_times
from survformula.inference.multipliers import Seed
from survformula.models.base import Missing, Model
from survformula.models.declarations import TV, Takes
from survformula.models.shared_options import (
    SharedOptions,
    bind,
    mechanism_settings,
    with_shared_options,
)
from survformula.models.turnbull import turnbull_curves
from survformula.options import checked_options
from survformula.results.survfit.results import SurvfitResults


class Curves(Model[CurveOptions, SurvfitResults]):
    """The model behind `survfit`, which refits need."""

    _estimator, _results = GroupCurves, SurvfitResults


def grouped_design(
    name: str,
    formula: str,
    data: object,
    shared: Mapping[str, Any],
    censored: Hashable | None,
    **settings: Any,
) -> Design:
    """For the function `name`, whose formula's terms name groups."""
    parsed = parse(formula)
    if parsed.kind == "State":
        raise SurvformulaError(
            f"{name} does not take a State response. For the first transition, write "
            "Event(time, cause)."
        )
    competing = parsed.kind == "Event"
    if not competing and not (np.isscalar(censored) and censored == 0):
        advice = (
            "censored= belongs to an Event(time, cause) response. With Surv, say which value is "
            "the event, as in Surv(time, status == 2)."
        )
        raise SurvformulaError(with_own_times(advice, parsed.left))
    # build_design refuses tv() among groups, and says why.
    takes = Takes(parsed.kind, also=(TV,), intervals=settings.get("intervals", False))
    takes.check(name, parsed, shared)
    settings.setdefault("require_events", competing)
    return bind(
        formula,
        data,
        shared,
        censored=censored,
        remedies={"stratum": ""},
        as_groups=True,
        **settings,
    )


@checked_options
@with_shared_options
def survfit(
    formula: str,
    data: object,
    *,
    weights: object = None,
    cluster: object = None,
    censored: Hashable | None = 0,
    method: Literal["product-limit", "nelson-aalen"] = "product-limit",
    cov_type: CovType | None = None,
    missing: Missing = "drop",
    draws: int | None = None,
    rng: Seed = None,
    **shared: Unpack[SharedOptions],
) -> SurvfitResults:
    """Kaplan–Meier and Nelson–Aalen curves by group; Aalen–Johansen for competing risks.

    A left- or interval-censored response gives Turnbull's estimate: see `TurnbullResults`.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ sex"`` or ``"Event(time, cause) ~ 1"``. Each combination
        of the terms and strata gets its own curve.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
    weights, cluster : column name or array, optional
        Case weights, and the groups of rows that are not independent.
    censored : optional
        The cause that marks a censored row in an ``Event`` response.
    method : {"product-limit", "nelson-aalen"}
        Survival is Kaplan and Meier's product, or exp(−cumulative hazard). The cumulative
        hazard is Nelson and Aalen's either way.
    cov_type : {"nonrobust", "robust"}, optional
        "nonrobust" takes weights as counts: Greenwood's variance for survival, and that of R's
        ``cmprsk::cuminc`` for incidence. "robust" is the infinitesimal jackknife. As in R's
        ``survfit``, that is the default with clusters, with weights that are not whole, and
        for an ``Event`` response. With incomplete data it is the only choice.
    missing : {"drop", "raise"}
        What to do about rows with a missing value. Dropped rows are counted in the summary.
    draws, rng : optional
        For Turnbull's estimate: the number of bootstrap draws, by default 200, and a seed or
        generator; by default a fixed seed.

    Examples
    --------
    >>> import survformula as sf
    >>> curves = sf.survfit("Surv(time, status) ~ sex", sf.datasets.load("lung"))
    >>> curves.median()["estimate"].tolist()
    [270.0, 426.0]
    """
    design = grouped_design(
        "survfit",
        formula,
        data,
        shared,
        censored,
        weights=weights,
        cluster=cluster,
        missing=missing,
        intervals=True,
    )
    if design.response.lower is not None:
        other_method = None if method == "product-limit" else method
        return turnbull_curves(design, cov_type, draws, rng, method=other_method)
    if draws is not None or rng is not None:
        raise SurvformulaError(
            "draws= and rng= are for the bootstrap of a left- or interval-censored response. Leave "
            "them out; a band takes its own."
        )
    competing = design.response.kind == "Event"
    if competing and method != "product-limit":
        raise SurvformulaError(
            f"method={method!r} belongs to a Surv response. For the Nelson–Aalen hazard of each "
            "cause, leave it out and ask the result for what='cumhaz'."
        )
    options = CurveOptions(
        form="product-limit" if method == "product-limit" else "exponential",
        cov_type=cov_type,
        **mechanism_settings(shared),
    )
    return Curves(design, options).fit()
