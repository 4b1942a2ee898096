"""A fit in which a subject's hazard is a baseline times a relative risk."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from survformula.arrays import Bools, Floats
from survformula.core.cox import CoxFit
from survformula.core.partial_likelihood import DetailedSweep
from survformula.estimators.cox.equations import fit_cox, sorted_design
from survformula.estimators.fit import Fit, Quantity
from survformula.estimators.options import Options, is_robust
from survformula.formula.design import Subjects
from survformula.formula.time_transforms import Transform
from survformula.inference.baseline import Baseline, ProportionalHazards
from survformula.inference.curves import Curve
from survformula.inference.many_subjects import total_pointwise, worth_sharing
from survformula.inference.quantiles import TOLERANCE, first_crossing
from survformula.inference.row_uncertainty import RowUncertainty
from survformula.inference.shared_hazards import SharedHazard
from survformula.inference.timeline import Timeline
from survformula.inference.units import Uncertainty, Units
from survformula.missing.completed import Completed

Ties = Literal["efron", "breslow", "exact"]


@dataclass(frozen=True, kw_only=True)
class CoxOptions(Options):
    ties: Ties = "efron"
    transforms: tuple[Transform, ...] = ()
    firth: bool = False

    @property
    def own_likelihood(self) -> str | None:
        """The option, if any, that replaces Efron's or Breslow's likelihood."""
        return "firth=True" if self.firth else "ties='exact'" if self.ties == "exact" else None


def fit_proportional(
    completed: Completed, options: CoxOptions, fails: Bools | None = None
) -> ProportionalFit:
    """Cox's model for the copies that `fails` marks; by default those that are not censored."""
    sets, covariates = sorted_design(completed.design, fails)
    cox = fit_cox(completed.design, options, sets, covariates, efron=options.ties == "efron")
    robust = is_robust(completed.cohort, options)
    by_row = completed.cohort.clusters is None and not completed.mechanisms
    if robust and by_row and len(sets.chunks) > 1:
        uncertainty = RowUncertainty(cox)
        return ProportionalFit(completed, cox, completed.units(sets.order), uncertainty)
    return ProportionalFit.of(completed, cox, completed.units(sets.order, clustered=robust), robust)


class ProportionalFit(Fit):
    """Survival is exp(−Λ). For a subdistribution hazard, the incidence is 1 − exp(−Λ)."""

    def __init__(
        self, completed: Completed, cox: CoxFit, units: Units, uncertainty: Uncertainty
    ) -> None:
        self.completed, self.cox, self.units, self.uncertainty = completed, cox, units, uncertainty
        self.params, self.converged = cox.params, cox.converged

    @staticmethod
    def of(completed: Completed, cox: CoxFit, units: Units, robust: bool) -> ProportionalFit:
        uncertainty = Uncertainty.of_fit(cox, units) if robust else Uncertainty(cox.covariance)
        return ProportionalFit(completed, cox, units, uncertainty)

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline(self.cox, self.units, self.uncertainty)

    def score_influence(self, sweep: DetailedSweep) -> Floats:
        """The units' influence on the score of any sweep of these risk sets."""
        return self.units.pool(sweep.score_residuals())

    def problems(self) -> list[str]:
        return self.cox.problems()

    def logliks(self) -> tuple[float, float]:
        return self.cox.start_loglik, self.cox.loglik

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        sets, likelihood = self.cox.sets, self.cox.likelihood
        counts = self.completed.counts(sets.order, robust=self.robust)
        each = counts if likelihood.weights is None else counts / likelihood.weights
        return Timeline.of(sets, stratum, likelihood.event * each, counts)

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        cumhaz = self.baseline.cumhaz(subjects.x, subjects.offset, int(subjects.strata[0]), times)
        if quantity.what == "incidence":
            return -np.expm1(-cumhaz)
        return np.exp(-cumhaz) if quantity.what == "survival" else cumhaz

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        curve = self.baseline.curve(subject.x, subject.offset, int(subject.strata[0]), times)
        if quantity.what == "incidence":
            return curve.incidence()
        return curve.survival() if quantity.what == "survival" else curve

    def pointwise(
        self, subjects: Subjects, times: Floats, quantity: Quantity
    ) -> tuple[Floats, Floats]:
        if len(subjects.index) == 1:
            return super().pointwise(subjects, times, quantity)
        where = subjects.x, subjects.offset, int(subjects.strata[0]), times
        se = self.baseline.standard_errors(*where)
        if quantity.what != "cumhaz":
            se *= np.exp(-self.baseline.cumhaz(*where))
        return self.estimates(subjects, times, quantity), se

    def together(
        self, subjects: Subjects, times: Floats, quantity: Quantity, since: float
    ) -> Floats | None:
        if not worth_sharing(len(subjects.index), len(times)):
            return None
        hazards = [self.shared_hazard(subjects)]
        return total_pointwise(hazards, quantity.what, self.units.count, times, since)

    def shared_hazard(self, subjects: Subjects) -> SharedHazard:
        where = subjects.x, subjects.offset, int(subjects.strata[0])
        return ProportionalHazards(self.baseline, *where)

    def medians(self, subjects: Subjects, timeline: Timeline) -> Floats:
        risks = self.baseline.relative_risks(subjects.x, subjects.offset, subjects.strata)
        with np.errstate(divide="ignore", over="ignore"):
            low, high = (-np.log(0.5 + side * TOLERANCE) / risks for side in (1, -1))
        cumhaz = self.baseline.hazard(int(subjects.strata[0])).cumsum()
        return first_crossing(timeline.times, cumhaz, low, high, timeline.end)
