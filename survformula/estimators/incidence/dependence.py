"""Whether censoring depends on covariates that its weights ignore, which biases the fit."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from survformula.arrays import Floats
from survformula.core.censoring import Censoring
from survformula.errors import listing
from survformula.formula.design import Design
from survformula.inference.units import Units

_LEVEL = 0.001


def censoring_residuals(censoring: Censoring, end: float) -> Floats:
    """By row: censored before `end`, less the expected number. Later censoring does no harm."""
    sets = censoring.sets
    expected = sets.unsort(sets.exposure(censoring.hazard * (sets.times < end)))
    return sets.unsort(sets.fails & (sets.stop < end)) - expected * censoring.relative_risk


def dependence_notes(design: Design, residuals: Floats, weights: Floats) -> list[str]:
    """Score tests for each column and stratum, with Bonferroni's correction.

    `weights` is zero for the rows whose covariates are missing.
    """
    units, terms = Units.of(design.nobs, design.clusters), weights * residuals
    scores: list[tuple[str, float]] = []
    for name, column in zip(design.columns, design.x.T, strict=True):
        known = np.where(weights > 0, column, 0.0)
        pooled = units.pool((terms * (known - weights @ known / weights.sum()))[:, None])
        scores.append((name, pooled.sum() / (np.linalg.norm(pooled) or 1.0)))
    if design.strata is not None:
        codes, sums = design.strata.codes, np.bincount(design.strata.codes, terms)
        # A stratum's share of each unit, so that clusters may span strata.
        _, first, cell = np.unique(units.codes * len(sums) + codes, True, True)
        spread = np.sqrt(np.bincount(codes[first], np.bincount(cell, terms) ** 2))
        scores += [(", ".join(design.strata.names), z) for z in sums / np.where(spread, spread, 1)]
    suspects = dict.fromkeys(name for name, z in scores if 2 * ndtr(-abs(z)) * len(scores) < _LEVEL)
    if suspects:
        return [
            f"Censoring depends on {listing(suspects)} (score test, p < {_LEVEL}), which biases "
            "the estimates unless censoring_model= allows for it."
        ]
    if scores and "censoring_model" not in design.auxiliary:
        return [
            "Censoring is taken not to depend on the covariates. If it does, give censoring_model=."
        ]
    return []
