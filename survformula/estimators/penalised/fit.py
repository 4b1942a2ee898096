"""From a design with penalised terms to its fit."""

from __future__ import annotations

import numpy as np

from survformula.core.covariates import Covariates
from survformula.core.group_information import SharedGroups
from survformula.core.partial_likelihood import PartialLikelihood
from survformula.core.penalised import PenalisedCoxFit
from survformula.errors import SurvformulaError, listing
from survformula.estimators.cox.equations import risk_sets
from survformula.estimators.cox.fit import CoxOptions, ProportionalFit
from survformula.estimators.options import is_robust
from survformula.estimators.penalised.tuning import VARIANCES, Tuner
from survformula.formula.design import Design
from survformula.inference.units import Uncertainty
from survformula.missing.completed import Completed


class PenalisedFit(ProportionalFit):
    """The covariance takes each θ as known, as R's does. Any frailties are in the offset."""

    def __init__(self, completed: Completed, options: CoxOptions) -> None:
        design = completed.design
        sets = risk_sets(design)
        if not sets.fails.any():
            raise SurvformulaError("There are no events, so no model can be fitted.")
        shrunk = [j for t in design.terms if t.name in design.penalties for j in t.columns]
        covariates = Covariates(sets, design.x, design.columns, design.offset, shrunk)
        weights = None if design.weights is None else sets.sort(design.weights)
        event = sets.fails * (1.0 if weights is None else weights)
        likelihood = PartialLikelihood(
            sets, covariates.x, event, weights, covariates.offset, efron=options.ties == "efron"
        )
        groups = None
        if design.frailty is not None:
            codes = sets.sort(design.frailty.codes)
            groups = SharedGroups(sets, codes, len(design.frailty.levels), event)
            _check_groups(design, groups)
        self.tuner = Tuner(design, options, covariates, likelihood, groups)
        maximum = self.tuner.run()
        self.point, self._covariates = maximum.last, covariates
        cox = PenalisedCoxFit(covariates, maximum, self.tuner.null_loglik)
        robust = design.frailty is None and is_robust(completed.cohort, options)
        units = completed.units(sets.order, clustered=robust)
        uncertainty = Uncertainty.of_fit(cox, units) if robust else Uncertainty(cox.covariance)
        super().__init__(completed, cox, units, uncertainty)
        self.converged = not self.problems()

    def without_frailty(self) -> PenalisedCoxFit:
        return PenalisedCoxFit(self._covariates, self.tuner.fit(0.0), self.tuner.null_loglik)

    def problems(self) -> list[str]:
        tuner = self.tuner
        if found := self.cox.problems():
            return found
        if tuner.frailty and tuner.frailty.rule != "fixed" and tuner.theta > 0.99 * VARIANCES[1]:
            return [
                f"The variance of {tuner.frailty_name} rose to {VARIANCES[1]:g}, where the search "
                "ends: the groups alone order the events. Fix it with theta=, or use strata()."
            ]
        if not tuner.settled:
            return [
                f"The search for the penalties of {listing(self.completed.design.penalties)} did "
                "not settle. Fix some of them with theta=."
            ]
        return []


def _check_groups(design: Design, groups: SharedGroups) -> None:
    """Refuse groups that never meet in a stratum, of which the likelihood says nothing."""
    assert design.frailty is not None
    name = design.frailty.term
    penalty = design.penalties[name]
    present = np.bincount(groups.codes, minlength=groups.count) > 0
    if np.bincount(groups.block[present]).max() > 1 or penalty.target == 0:
        return
    if present.sum() == 1:
        raise SurvformulaError(f"All the rows used are in one group of {name}. Remove the term.")
    raise SurvformulaError(
        f"{name} is nested in the strata so that each stratum holds one group. The baseline "
        "hazards then absorb the frailties, and leave nothing to estimate. Remove the frailty or "
        "the strata."
    )
