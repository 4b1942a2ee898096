"""The score test of proportional hazards (Grambsch and Therneau 1994), as in R's `cox.zph`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from survformula.arrays import Floats
from survformula.core.partial_likelihood import PartialLikelihood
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
    return 1 - survival_from(hazard, "product-limit")[pooled.times.searchsorted(sets.times)]


def score_tests(
    fit: ProportionalFit, terms: Mapping[str, Sequence[int]], transform: TimeTransform, robust: bool
) -> pd.DataFrame:
    """Test x·g(t) for each term's columns, and then for all of them.

    The score's variance is the information or, if `robust`, the sandwich.
    """
    cox, g = fit.cox, transformed_times(fit, transform)
    if np.ptp(g) == 0:
        raise SurvformulaError("All events are at one time, so no change over time can be tested.")
    # The test is the same for any linear change of g, and event weights must not be negative.
    by_row = ((g - g.min()) / np.ptp(g)).take(cox.sets.hi - 1, mode="clip")
    base = cox.likelihood
    first, second = (
        PartialLikelihood(
            base.sets, base.x, base.event * power, base.weights, base.offset, efron=base.efron
        ).evaluate(cox.coefficients)
        for power in (by_row, by_row**2)
    )
    projection = first.information @ cox.inverse
    score = first.score - projection @ cox.sweep.score
    information = second.information - projection @ first.information
    if robust:
        units = fit.pool_scores(
            first.score_residuals() - cox.sweep.score_residuals() @ projection.T
        )
        information = units.T @ units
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


def smooth(g: Floats, scaled: Floats, variance: float, alpha: float) -> pd.DataFrame | None:
    """A natural spline through scaled Schoenfeld residuals, each of about this variance."""
    from scipy.interpolate import CubicSpline

    knots = np.unique(np.quantile(g, np.linspace(0, 1, _SPLINE_KNOTS)))
    if len(np.unique(g)) < max(len(knots), 2):
        return None
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    grid = np.linspace(g.min(), g.max(), 100)
    basis, on_grid = spline(g), spline(grid)
    weights = on_grid @ np.linalg.pinv(basis.T @ basis)
    estimate = weights @ (basis.T @ scaled)
    margin = normal_quantile(alpha) * np.sqrt(variance * np.sum(weights * on_grid, axis=1))
    columns = {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame(columns, index=grid)


def time_ticks(times: Floats, g: Floats) -> dict[float, object]:
    """Round times, spread evenly along the transformed axis."""
    times, first = np.unique(times, return_index=True)
    even = np.interp(np.linspace(g.min(), g.max(), 15)[1::2], g[first], times)
    rounded = {float(f"{time:.2g}") for time in even}
    return {float(np.interp(time, times, g[first])): f"{time:g}" for time in sorted(rounded)}
