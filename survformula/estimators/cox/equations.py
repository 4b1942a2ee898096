"""From a design to its risk sets, and to the maximum of their partial likelihood."""

from __future__ import annotations

import numpy as np

from survformula.arrays import Floats
from survformula.core.covariates import Covariates
from survformula.core.cox import CoxFit
from survformula.core.risksets import RiskSets
from survformula.estimators.options import Options
from survformula.formula.design import Design


def sorted_design(design: Design, fails: np.ndarray | None = None) -> tuple[RiskSets, Covariates]:
    """A design's risk sets and covariates. By default any row not known to be censored fails."""
    sets = risk_sets(design, fails)
    return sets, Covariates(sets, design.x, design.columns, design.offset)


def risk_sets(design: Design, fails: np.ndarray | None = None) -> RiskSets:
    response = design.response
    return RiskSets(
        response.start,
        response.stop,
        response.outcome != 0 if fails is None else fails,
        design.strata_codes,
        1 if design.strata is None else len(design.strata.labels),
        response.sorting,
    )


def fit_cox(
    design: Design,
    options: Options,
    sets: RiskSets,
    covariates: Covariates,
    events: Floats | None = None,
    *,
    efron: bool = False,
    kind: type[CoxFit] = CoxFit,
) -> CoxFit:
    """Fit with the design's case weights.

    `events` is each sorted row's share of an event, before its weight; by default `sets.fails`.
    """
    events = sets.fails.astype(float) if events is None else events
    weights = None if design.weights is None else sets.sort(design.weights)
    return kind(
        sets,
        covariates,
        events if weights is None else events * weights,
        weights,
        efron=efron,
        maxiter=options.maxiter,
        tol=options.tol,
    )
