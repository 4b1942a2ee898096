"""Residuals of a Cox fit, as R's `residuals.coxph` defines them."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.special import xlogy

from survformula.arrays import Bools, Floats
from survformula.estimators.cox.fit import ProportionalFit

Kind = Literal[
    "martingale",
    "deviance",
    "score",
    "schoenfeld",
    "scaled_schoenfeld",
    "scaledsch",
    "dfbeta",
    "dfbetas",
]
FOR_EVENTS = ("schoenfeld", "scaled_schoenfeld", "scaledsch")


def residuals(fit: ProportionalFit, kind: Kind, weighted: bool | None = None) -> Floats:
    """For the measured rows of the cohort, in the user's units.

    A row of unknown outcome has its expected residual: its copies', weighted by their shares.
    Of a Schoenfeld kind, only the rows that `may_fail` count.
    """
    cox, completed = fit.cox, fit.completed
    sets, sweep, scale = cox.sets, cox.sweep, cox.covariates.scale
    shares, weights = completed.counts(sets.order), completed.counts(sets.order, robust=False)
    if weighted is None:
        weighted = kind.startswith("dfbeta")

    def by_row(by_copy: Floats, factor: Floats = weights if weighted else shares) -> Floats:
        return completed.merged(sets.unsort(by_copy * factor[:, None]))

    if kind in ("martingale", "deviance"):
        parts = np.column_stack([sets.fails, sweep.expected / weights, weights / shares])
        failed, expected, weight = by_row(parts, shares).T
        values = failed - expected
        if kind == "deviance":
            deviance = -2 * (values + xlogy(failed, expected) - xlogy(failed, failed))
            values = np.sign(values) * np.sqrt(np.maximum(deviance, 0))
        return values * weight if weighted else values
    if kind in FOR_EVENTS:
        gaps = by_row(sweep.deviations())
        if kind == "schoenfeld":
            return gaps * scale
        return cox.params + (shares @ sets.fails) * cox.influence(gaps)
    scores = by_row(sweep.score_residuals() / weights[:, None])
    if kind == "score":
        return scores * scale
    dfbeta = cox.influence(scores)
    return dfbeta if kind == "dfbeta" else dfbeta / np.sqrt(np.diag(cox.covariance))


def may_fail(fit: ProportionalFit) -> Bools:
    """Which measured rows of the cohort end in the event, or may do."""
    sets = fit.cox.sets
    return fit.completed.merged(sets.unsort(sets.fails * 1.0)[:, None])[:, 0] > 0
