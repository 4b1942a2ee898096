"""Cause-specific effects that change over time: a `TimeVaryingFit` for each cause.

References
----------
Tian, L., Zucker, D. and Wei, L. J. (2003). *On the Cox model with time-varying regression
coefficients*.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from survformula.arrays import Floats
from survformula.estimators.cause_specific.incidence import causes_together, many_incidences
from survformula.estimators.cause_specific.joint import JointFit, cause_and_form
from survformula.estimators.cause_specific.varying_curves import Hazards, incidence_totals
from survformula.estimators.cox.equations import risk_sets
from survformula.estimators.fit import Quantity
from survformula.estimators.time_varying.fit import TimeVaryingFit, curve_rule, total_slopes
from survformula.estimators.time_varying.local_data import choose_tau
from survformula.estimators.time_varying.options import TimeVaryingOptions
from survformula.formula.design import Design, Subjects
from survformula.inference.band_rules import BandRule
from survformula.inference.blocks import DenseProcess
from survformula.inference.curves import Curve
from survformula.inference.influence import Process
from survformula.inference.shared_hazards import EXTREME
from survformula.inference.timeline import Timeline
from survformula.missing.completed import Completed


@dataclass(frozen=True, kw_only=True)
class VaryingCauseOptions(TimeVaryingOptions):
    by_cause: tuple[TimeVaryingOptions, ...] = ()
    """For a refit: the tuning that each cause was given."""
    cause: int = 0
    """For the model of one cause: which."""


class VaryingCausesFit(JointFit[TimeVaryingFit]):
    """Each cause has windows of its own. All end at one `tau`, as an incidence needs them all."""

    def __init__(self, completed: Completed, options: VaryingCauseOptions) -> None:
        super().__init__(completed)
        self.tau = choose_tau(completed, options.tau)
        self.options = replace(options, tau=self.tau, by_cause=())
        each = options.by_cause or (self.options,) * len(self.causes)
        self._fit_each(lambda cause: TimeVaryingFit(_alone(completed, cause), each[cause]))

    @property
    def tuned(self) -> VaryingCauseOptions:
        return replace(self.options, by_cause=tuple(fit.tuned for fit in self.fits))

    @cached_property
    def band_rule(self) -> BandRule:
        return curve_rule(self.completed, self.options)

    def only(self, cause: int) -> OneVaryingCauseFit:
        return OneVaryingCauseFit(self, cause)

    @cached_property
    def _hazards(self) -> Hazards:
        return Hazards(self.fits)

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        if quantity.cause is not None:
            return self.fits[quantity.cause].timeline(stratum, quantity)
        return self._all_causes[stratum]

    @cached_property
    def _all_causes(self) -> list[Timeline]:
        response = self.completed.design.response
        sets = risk_sets(self.completed.design, response.failed & (response.stop <= self.tau))
        counts = self.completed.counts(sets.order)
        lines = (Timeline.of(sets, s, sets.fails * counts, counts) for s in range(sets.nstrata))
        return [replace(line, end=min(line.end, self.tau)) for line in lines]

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        if quantity.what == "incidence":
            return many_incidences(self.fits, subjects, times, quantity, self._hazards.incidences)
        cumhaz = self._hazards.cumhaz(subjects, times, quantity.cause)
        return np.exp(-cumhaz) if quantity.what == "survival" else cumhaz

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        if quantity.what == "incidence":
            return self._hazards.incidence_curve(subject, times, *cause_and_form(quantity))
        curve = self._hazards.curve(subject, times, quantity.cause)
        return curve.survival() if quantity.what == "survival" else curve

    def together(
        self, subjects: Subjects, times: Floats, quantity: Quantity, since: float
    ) -> Floats | None:
        return causes_together(self.fits, subjects, times, quantity, since)

    def summed(
        self, subjects: Subjects, weights: Floats, times: Floats, quantity: Quantity
    ) -> Process:
        fits, estimates = self.fits, self.estimates(subjects, times, quantity)
        if quantity.what != "incidence":
            fits = fits if quantity.cause is None else [fits[quantity.cause]]
            levels = total_slopes(estimates, quantity)
            parts = (fit.shared_hazard(subjects).summed(weights, times, levels) for fit in fits)
            return DenseProcess(reduce(operator.iadd, parts))
        if self._hazards.cumhaz(subjects, times[-1:], None).max() > EXTREME:
            return DenseProcess(super().summed(subjects, weights, times, quantity).dense())
        hazards = [fit.shared_hazard(subjects) for fit in fits]
        totals = incidence_totals(hazards, weights, *cause_and_form(quantity))
        # In either form, the slope of log survival in an increment is −1.
        pairs = zip(hazards, totals, strict=True)
        parts = (hazard.summed(weights, times, -estimates, own) for hazard, own in pairs)
        return DenseProcess(reduce(operator.iadd, parts))


class OneVaryingCauseFit(TimeVaryingFit):
    """One cause's fit, whose curves come from the `whole`."""

    def __init__(self, whole: VaryingCausesFit, cause: int) -> None:
        vars(self).update(vars(whole.fits[cause]))
        self.whole, self.shown, self.completed = whole, (cause,), whole.completed

    @property
    def tuned(self) -> VaryingCauseOptions:
        return replace(self.whole.tuned, cause=self.shown[0])

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        return self.whole.estimates(subjects, times, quantity)

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        return self.whole.curve(subject, times, quantity)

    def together(
        self, subjects: Subjects, times: Floats, quantity: Quantity, since: float
    ) -> Floats | None:
        return self.whole.together(subjects, times, quantity, since)

    def summed(
        self, subjects: Subjects, weights: Floats, times: Floats, quantity: Quantity
    ) -> Process:
        return self.whole.summed(subjects, weights, times, quantity)

    def check_estimates(self, estimates: Floats, quantity: Quantity) -> None:
        self.whole.check_estimates(estimates, quantity)


def _alone(completed: Completed, cause: int) -> Completed:
    """With this cause as the event, and failures of any other or of none known as censored."""

    def recoded(design: Design) -> Design:
        outcome = (design.response.outcome == cause + 1).astype(np.intp)
        response = replace(design.response, kind="Surv", outcome=outcome, causes=())
        return replace(design, response=response)

    return replace(completed, cohort=recoded(completed.cohort), design=recoded(completed.design))
