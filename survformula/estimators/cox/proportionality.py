"""The score test of proportional hazards (Grambsch and Therneau 1994), as in R's `cox.zph`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from survformula.arrays import Floats
from survformula.core.partial_likelihood import DetailedSweep, PartialLikelihood
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError
from survformula.estimators.cox.fit import ProportionalFit
from survformula.inference.curves import normal_quantile
from survformula.inference.hazards import survival_from

TimeTransform = Literal["km", "rank", "identity", "log"]

_SPLINE_KNOTS = 4
_SINGULAR = 1e-11


def transformed_times(fit: ProportionalFit, transform: TimeTransform) -> Floats:
    """g(t) at each slot. As in R, it pools the strata and ignores weights."""
    sets = fit.cox.sets
    if transform == "identity":
        return sets.times
    if transform == "log":
        if sets.times.min() <= 0:
            raise SurvformulaError("transform='log' needs event times above zero. Use 'km'.")
        return np.log(sets.times)
    if transform == "rank":
        stop = np.sort(fit.completed.measured.response.stop)
        return (stop.searchsorted(sets.times) + stop.searchsorted(sets.times, "right") + 1) / 2
    pooled = RiskSets(sets.start, sets.stop, sets.fails)
    shares = fit.completed.counts(sets.order[pooled.order])
    hazard = pooled.event_sums(shares) / pooled.at_risk(shares)
    # Under delayed entry, all at risk may fail early on. Every later time would then be alike.
    emptied = hazard >= 1 - 1e-12
    if 2 * np.argmax(emptied) < len(hazard) - 1:
        hazard[emptied] = 0
    return 1 - survival_from(hazard, "product-limit")[pooled.times.searchsorted(sets.times)]


def score_tests(
    fit: ProportionalFit, terms: Mapping[str, Sequence[int]], transform: TimeTransform, robust: bool
) -> pd.DataFrame:
    """Test x·g(t) for each term's columns, and then for all of them.

    The score's variance is the information or, if `robust`, the sandwich.
    """
    # The test is the same for any linear change of g.
    cox, (_, first, second) = fit.cox, drift_sweeps(fit, transform)
    projection = first.information @ cox.inverse
    score = first.score - projection @ cox.sweep.score
    information = second.information - projection @ first.information
    if robust:
        units = fit.score_influence(first) - fit.score_influence(cox.sweep) @ projection.T
        # A sandwich grows with the square of the weights, and `size` only with the weights.
        events = cox.likelihood.event
        unit = events @ events / events.sum()
        score, information = score / np.sqrt(unit), units.T @ units / unit
    size = np.sqrt(np.diag(second.second_moments))
    size[size == 0] = 1
    score, information = score / size, information / size / size[:, None]

    rows = []
    for columns in (*terms.values(), range(len(score))):
        values, vectors = np.linalg.eigh(information[np.ix_(columns, columns)])
        # A column that varies in only one risk set says nothing about change over time.
        kept = values > _SINGULAR
        statistic = np.sum((score[list(columns)] @ vectors[:, kept]) ** 2 / values[kept])
        rows.append((statistic if kept.any() else np.nan, int(kept.sum())))
    frame = pd.DataFrame(rows, index=[*terms, "GLOBAL"], columns=["statistic", "df"])
    return frame.assign(pvalue=special.chdtrc(frame["df"], frame["statistic"]))


def drift_sweeps(
    fit: ProportionalFit, transform: TimeTransform
) -> tuple[Floats, DetailedSweep, DetailedSweep]:
    """g(t), and the sweeps whose events count g and g² times, with g moved onto [0, 1]."""
    g = transformed_times(fit, transform)
    if np.ptp(g) == 0:
        raise SurvformulaError("All events are at one time, so no change over time can be tested.")
    unit = (g - g.min()) / np.ptp(g)
    return g, _drifting(fit, unit), _drifting(fit, unit**2)


def _drifting(fit: ProportionalFit, g: Floats) -> DetailedSweep:
    """The sweep with each event's weight multiplied by its slot's g, which is not negative."""
    base = fit.cox.likelihood
    event = base.event * g.take(base.sets.hi - 1, mode="clip")
    drifting = PartialLikelihood(
        base.sets, base.x, event, base.weights, base.offset, efron=base.efron
    )
    return drifting.detail(fit.cox.coefficients)


def smooth(g: Floats, scaled: Floats, variance: float, alpha: float) -> pd.DataFrame | None:
    """A natural spline through scaled Schoenfeld residuals, each of about this variance."""
    if (spline := _spline(g, g)) is None:
        return None
    grid, on_grid, basis = spline
    weights = on_grid @ np.linalg.pinv(basis.T @ basis)
    se = np.sqrt(variance * np.sum(weights * on_grid, axis=1))
    return _limits(grid, weights @ (basis.T @ scaled), se, alpha)


def robust_smooth(
    fit: ProportionalFit, g: Floats, column: int, alpha: float
) -> pd.DataFrame | None:
    """The same by weighted least squares, with sandwich limits. Here `g` is by slot.

    The spline's coefficients are linear in the scores for x·b(t), one for each function b of its
    basis. So the limits allow for all that the fit's covariance does.
    """
    cox, sets = fit.cox, fit.cox.sets
    if (spline := _spline(g, g[sets.hi[sets.fails] - 1])) is None:
        return None
    (grid, on_grid, basis), events = spline, cox.sweep.events
    weights = on_grid @ np.linalg.pinv(basis.T * events @ basis) * events.sum()
    own = cox.inverse[column] / cox.covariates.scale[column]
    total, scores, influence = fit.score_influence(cox.sweep), [], []
    # Adding a constant to b changes neither its score at the estimate nor the influence on that.
    for function in (basis - basis.min(axis=0)).T:
        sweep = _drifting(fit, function)
        scores.append(sweep.score @ own)
        through_estimate = total @ (cox.inverse @ sweep.information @ own)
        influence.append(fit.score_influence(sweep) @ own - through_estimate)
    units = np.column_stack([total @ own, *influence])
    gradient = np.column_stack([np.ones(len(grid)), weights])
    se = np.sqrt(np.sum(gradient @ (units.T @ units) * gradient, axis=1))
    return _limits(grid, fit.params[column] + weights @ scores, se, alpha)


def _spline(g: Floats, events: Floats) -> tuple[Floats, Floats, Floats] | None:
    """A grid, and the basis on it and at `g`, with knots at quantiles of the events' g."""
    from scipy.interpolate import CubicSpline

    knots = np.unique(np.quantile(events, np.linspace(0, 1, _SPLINE_KNOTS)))
    if len(np.unique(events)) < max(len(knots), 2):
        return None
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    grid = np.linspace(knots[0], knots[-1], 100)
    return grid, spline(grid), spline(g)


def _limits(grid: Floats, estimate: Floats, se: Floats, alpha: float) -> pd.DataFrame:
    margin = normal_quantile(alpha) * se
    columns = {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame(columns, index=grid)


def time_ticks(times: Floats, g: Floats) -> dict[float, object]:
    """Round times, spread evenly along the transformed axis."""
    times, first = np.unique(times, return_index=True)
    even = np.interp(np.linspace(g.min(), g.max(), 15)[1::2], g[first], times)
    rounded = {float(f"{time:.2g}") for time in even}
    return {float(np.interp(time, times, g[first])): f"{time:g}" for time in sorted(rounded)}
