"""Residuals of a Cox fit, as R's `residuals.coxph` defines them."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.special import xlogy

from survformula.arrays import Floats
from survformula.core.cox import CoxFit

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


def residuals(fit: CoxFit, kind: Kind, weighted: bool | None = None) -> Floats:
    """By sorted row, in the user's units. Of a Schoenfeld kind, only the failures' rows count."""
    weights = fit.likelihood.weights
    weights = np.ones(len(fit.sets.stop)) if weights is None else weights
    if weighted is None:
        weighted = kind.startswith("dfbeta")
    factor = weights if weighted else np.ones(len(weights))
    sweep, failed, scale = fit.sweep, fit.sets.fails, fit.covariates.scale

    if kind in ("martingale", "deviance"):
        expected = sweep.expected / weights
        values = failed - expected
        if kind == "deviance":
            values = np.sign(values) * np.sqrt(
                np.maximum(-2 * (values + xlogy(failed, expected)), 0)
            )
        return values * factor
    if kind in FOR_EVENTS:
        gaps = sweep.deviations() * factor[:, None]
        if kind == "schoenfeld":
            return gaps * scale
        return fit.params + failed.sum() * fit.influence(gaps)
    scores = sweep.score_residuals() * (factor / weights)[:, None]
    if kind == "score":
        return scores * scale
    dfbeta = fit.influence(scores)
    return dfbeta if kind == "dfbeta" else dfbeta / np.sqrt(np.diag(fit.covariance))
