"""What `CoxPH` does with penalised terms: which fit they get, and what they cannot go with."""

from __future__ import annotations

from typing import Any

from survformula.errors import SurvformulaError
from survformula.estimators.cox.fit import CoxOptions
from survformula.estimators.penalised.fit import PenalisedFit
from survformula.estimators.penalised.frailty import FrailtyFit
from survformula.formula.design import Design
from survformula.missing.completed import Completed
from survformula.results.few_groups import MOST_GROUPS, groups_in
from survformula.results.frailty import FrailtyResults
from survformula.results.penalised import PenalisedCoxResults

_MARGINAL = "Remove the frailty and give cluster=, for population-averaged hazard ratios."


def fit_penalised(completed: Completed, options: CoxOptions) -> PenalisedFit | FrailtyFit:
    return (PenalisedFit if completed.design.frailty is None else FrailtyFit)(completed, options)


def penalised_results(model: Any, options: CoxOptions, fit: Any) -> PenalisedCoxResults:
    return (FrailtyResults if isinstance(fit, FrailtyFit) else PenalisedCoxResults)(
        model, options, fit
    )


def check_frailty(design: Design, options: CoxOptions) -> None:
    """A frailty's errors come from a likelihood, so nothing may call for a sandwich."""
    if design.frailty is None:
        return
    term = design.frailty.term
    if design.unit_name == "clusters":
        raise SurvformulaError(
            f"{term} cannot be combined with clusters: a frailty models the dependence within "
            "groups, and a robust covariance leaves it unmodelled. Keep one of them."
        )
    if design.sampling_weighted:
        raise SurvformulaError(
            f"{term} takes weights only as counts of identical subjects, since its variance "
            f"comes from a likelihood. These are sampling weights. {_MARGINAL}"
        )
    if options.cov_type == "robust":
        raise SurvformulaError(
            f"{term} has only a model-based covariance or the jackknife's, not cov_type='robust'. "
            "Leave that out; bootstrap() resamples the groups."
        )
    if options.cov_type != "jackknife":
        return
    if len(design.penalties) > 1:
        raise SurvformulaError(
            f"cov_type='jackknife' takes {term} only without other penalised terms. Write ns() for "
            "pspline(), and plain terms for ridge(); or use bootstrap()."
        )
    if (count := groups_in(design).max() + 1) > MOST_GROUPS:
        raise SurvformulaError(
            f"cov_type='jackknife' refits without each group, and {term} has {count:,}, past the "
            f"limit of {MOST_GROUPS}. Leave it out: with so many, the model's own errors serve."
        )
