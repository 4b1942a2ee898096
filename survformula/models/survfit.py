"""`survfit`: from a formula to curves by group."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, Literal, Unpack

import numpy as np

from survformula.errors import SurvformulaError
from survformula.estimators.nonparametric.fit import CurveOptions, GroupCurves
from survformula.estimators.nonparametric.mean_count import MeanCounts
from survformula.estimators.options import CovType
from survformula.estimators.states.curves import StateCurves
from survformula.formula import Design, parse
from survformula.formula.outcomes import with_own_times
from survformula.formula.recurrent import TERMINAL, check_terminal, has_recurrences
from survformula.formula.transitions import read_p0
from survformula.inference.multipliers import Seed
from survformula.missing.completed import Completed
from survformula.models.base import Missing, Model
from survformula.models.declarations import TV, Takes
from survformula.models.shared_options import (
    SharedOptions,
    bind,
    mechanism_settings,
    with_shared_options,
)
from survformula.models.turnbull import turnbull_curves
from survformula.options import check_time, checked_options, match_times
from survformula.results.survfit.recurrent import RecurrentResults
from survformula.results.survfit.results import SurvfitResults
from survformula.results.survfit.states import StateCurveResults


class Curves(Model[CurveOptions, SurvfitResults]):
    """The model behind `survfit`, which refits need."""

    @staticmethod
    def _estimator(completed: Completed, options: CurveOptions) -> GroupCurves:
        if completed.cohort.response.kind == "State":
            return StateCurves(completed, options)
        terminal = TERMINAL in completed.cohort.extras
        return (MeanCounts if terminal else GroupCurves)(completed, options)

    @staticmethod
    def _results(model: Curves, options: CurveOptions, fit: GroupCurves) -> SurvfitResults:
        design, response = model._design, model._design.response
        if response.kind == "State":
            return StateCurveResults(model, options, fit)
        by_subject = response.kind == "Surv" and response.start is not None and design.ids
        if by_subject or has_recurrences(design):
            return RecurrentResults(model, options, fit)
        return SurvfitResults(model, options, fit)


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
    if parsed.kind == "State" and "from_state" not in settings:
        raise SurvformulaError(
            f"{name} does not take a State response. For the first transition, write "
            "Event(time, cause)."
        )
    competing = parsed.kind != "Surv"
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
    ties: Literal["breslow", "efron"] = "breslow",
    start_time: float | None = None,
    from_state: object = None,
    p0: object = None,
    terminal: object = None,
    cov_type: CovType | None = None,
    missing: Missing = "drop",
    draws: int | None = None,
    rng: Seed = None,
    **shared: Unpack[SharedOptions],
) -> SurvfitResults:
    """Kaplan–Meier and Nelson–Aalen curves by group; Aalen–Johansen for competing risks.

    A left- or interval-censored response gives Turnbull's estimate: see `TurnbullResults`. A
    ``State`` response gives the probability of each state: see `StateCurveResults`. With `id`,
    (start, stop) rows also give the mean number of recurrent events: see `RecurrentResults`.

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
        The cause that marks a censored row in an ``Event`` response; likewise in a ``State``.
    method : {"product-limit", "nelson-aalen"}
        Survival is Kaplan and Meier's product, or exp(−cumulative hazard). The cumulative
        hazard is Nelson and Aalen's either way.
    ties : {"breslow", "efron"}
        For the cumulative hazard of a ``Surv`` response: tied failures share one risk set, or
        leave it one after another, as with R's ``ctype=2``.
    start_time : float, optional
        Condition on being followed until then. Rows that end earlier are left out, and restricted
        means count from there. An event at that very time counts, as in R.
    from_state : column name or array, optional
        For a ``State`` response: the state in which each row starts; by default "entry" at first.
    p0 : state, or dict or list of probabilities, optional
        For a ``State`` response: where the curves start. By default as the shares of those at
        risk at `start_time`, or else just before the first transition.
    terminal : column name or array, optional
        For recurrent events: 1 in the row that ends in death, or whatever else stops them.
    cov_type : {"nonrobust", "robust", "jackknife"}, optional
        "nonrobust" takes weights as counts: Greenwood's variance for survival, and that of R's
        ``cmprsk::cuminc`` for incidence. "robust" is the infinitesimal jackknife. As in R's
        ``survfit``, that is the default with clusters, with weights that are not whole, and
        for an ``Event`` response. With incomplete data it is the only choice.
        "jackknife" is for few clusters, a thin sample or extreme rows: it refits without each
        influential unit, and takes Student's t.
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
        from_state=from_state,
        extras={TERMINAL: terminal},
    )
    hazard = {
        "method": None if method == "product-limit" else method,
        "ties": None if ties == "breslow" else ties,
    }
    if design.response.lower is not None:
        return turnbull_curves(
            design, cov_type, draws, rng, **hazard, start_time=start_time, p0=p0, terminal=terminal
        )
    if draws is not None or rng is not None:
        raise SurvformulaError(
            "draws= and rng= are for the bootstrap of a left- or interval-censored response. Leave "
            "them out; a band takes its own."
        )
    _check_suited(design, hazard, cov_type, p0)
    response = design.response
    if start_time is not None:
        given = np.array([check_time("start_time", start_time)])
        known = [np.sort(times) for times in (response.start, response.stop) if times is not None]
        start_time = float(match_times(given, *known)[0])
    options = CurveOptions(
        form="product-limit" if method == "product-limit" else "exponential",
        efron=ties == "efron",
        start_time=start_time,
        p0=None if p0 is None else tuple(read_p0(response.states, p0)),
        cov_type=cov_type or (None if terminal is None else "robust"),
        **mechanism_settings(shared),
    )
    return Curves(design, options).fit()


def _check_suited(
    design: Design, hazard: Mapping[str, str | None], cov_type: CovType | None, p0: object
) -> None:
    """Refuse the options of another response. `hazard` has None for those at their defaults."""
    kind, terminal = design.response.kind, TERMINAL in design.extras
    if terminal:
        check_terminal(design)
    for name, value in hazard.items():
        if value is not None and (kind != "Surv" or terminal):
            advice = "Leave it out."
            if kind == "Event" and name == "method":
                advice = (
                    "For the Nelson–Aalen hazard of each cause, leave it out and ask the result "
                    "for what='cumhaz'."
                )
            without = " without terminal=" * terminal
            raise SurvformulaError(
                f"{name}={value!r} belongs to a Surv response{without}. {advice}"
            )
    if hazard["ties"] and "event_model" in design.auxiliary:
        raise SurvformulaError(
            "ties='efron' needs whole events, but event_model= makes shares of them. Leave it out."
        )
    if cov_type == "nonrobust" and (kind == "State" or terminal):
        raise SurvformulaError(
            "These curves have only the infinitesimal jackknife's variance, so leave out "
            "cov_type='nonrobust'. For weights that count subjects, give weight_type='counts'."
        )
    if p0 is not None and kind != "State":
        raise SurvformulaError("p0= belongs to a State(start, stop, to) response. Leave it out.")
