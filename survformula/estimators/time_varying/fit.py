"""The whole fit: choose the windows, solve in them, and predict."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.estimators.fit import Fit, Quantity
from survformula.estimators.time_varying import reporting
from survformula.estimators.time_varying.clock import TIME, EventClock
from survformula.estimators.time_varying.crossval import best, cross_validate
from survformula.estimators.time_varying.estimate import estimate
from survformula.estimators.time_varying.hazard import Hazard
from survformula.estimators.time_varying.local_data import LocalData
from survformula.estimators.time_varying.options import TimeVaryingOptions
from survformula.estimators.time_varying.paths import coefficient_paths
from survformula.estimators.time_varying.shared_hazard import VaryingHazards
from survformula.estimators.time_varying.tuning import Plan, tune
from survformula.formula.design import Subjects
from survformula.inference.band_rules import BandRule
from survformula.inference.blocks import DenseProcess
from survformula.inference.curves import Curve
from survformula.inference.influence import Process
from survformula.inference.many_subjects import total_pointwise, worth_sharing
from survformula.inference.timeline import Timeline
from survformula.inference.units import Uncertainty
from survformula.missing.completed import Completed
from survformula.parallel import single_threaded_blas


class TimeVaryingFit(Fit):
    """`paths` are the coefficients as reported, and `plain_paths` those without the correction."""

    def __init__(self, completed: Completed, options: TimeVaryingOptions) -> None:
        self.completed, self.options = completed, options
        sample = LocalData.of(completed, options)
        rows = sample.local_rows()
        plan = Plan.of(sample, rows, options)
        self._errors: pd.Series | None = None
        if options.cross_validated:
            self._errors = cross_validate(sample, rows, plan, options)
            bandwidth = best(self._errors)
        elif isinstance(sample.clock, EventClock):
            bandwidth = sample.clock.half_width
            # The folds are dealt later, if at all, when the caller's generator may have moved on.
            self.options = replace(options, rng=deepcopy(options.rng))
        else:
            bandwidth = float(options.rule)
        tuning = tune(sample, rows, plan, bandwidth, options)
        self.estimate = found = estimate(sample, tuning, options.maxiter, options.tol)
        scale = sample.covariates.scale[sample.nvarying :]
        self.units, self.params, self.converged = (
            sample.units,
            found.constants / scale,
            found.converged,
        )
        self.uncertainty = Uncertainty.robust(found.constant_influence / scale, sample.units)
        self.paths, self.plain_paths = coefficient_paths(found, options)

    @property
    def errors(self) -> pd.Series | None:
        """The prediction error by bandwidth in time. Event windows need none, so it waits."""
        if self._errors is None and self.options.automatic:
            sample = replace(self.estimate.sample, clock=TIME)
            rows = sample.local_rows()
            with single_threaded_blas:
                plan = Plan.of(sample, rows, self.options)
                self._errors = cross_validate(sample, rows, plan, self.options)
        return self._errors

    @property
    def tuned(self) -> TimeVaryingOptions:
        """The options for a refit: a resample repeats rows, which would fool cross-validation."""
        sample = self.estimate.sample
        if isinstance(sample.clock, EventClock):
            return replace(self.options, clock=sample.clock, tau=sample.tau)
        return replace(
            self.options,
            bandwidth=self.estimate.tuning.bandwidth,
            tau=sample.tau,
            boundary="hold" if self.options.holds else "fit",
            bias_correction=self.options.corrected,
        )

    def _key_influence(self) -> Floats:
        return np.hstack([super()._key_influence(), self.paths.influence_at_quartiles()])

    @cached_property
    def band_rule(self) -> BandRule:
        return curve_rule(self.completed, self.options)

    def problems(self) -> list[str]:
        return reporting.problems(self.estimate, self.options)

    @cached_property
    def hazard(self) -> Hazard:
        return Hazard(self.estimate, np.argsort(~self.completed.design.varying, kind="stable"))

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        sample = self.estimate.sample
        sets = sample.rows.sets
        timeline = Timeline.of(sets, stratum, sets.fails * sample.shares, sample.shares)
        interval = timeline.interval
        if interval and self.options.holds:
            # The paper's bands leave out the ends, where the coefficients are only held.
            first, last = self.paths.interval
            first, last = max(first, interval[0]), min(last, interval[1])
            interval = (first, last) if first < last else interval
        return replace(timeline, end=min(timeline.end, sample.tau), interval=interval)

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        cumhaz = self.hazard.cumhaz(subjects, times)
        return np.exp(-cumhaz) if quantity.what == "survival" else cumhaz

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        curve = self.hazard.curve(subject, times)
        return curve.survival() if quantity.what == "survival" else curve

    def together(
        self, subjects: Subjects, times: Floats, quantity: Quantity, since: float
    ) -> Floats | None:
        if not worth_sharing(len(subjects.index), len(times)):
            return None
        hazards = [self.shared_hazard(subjects)]
        return total_pointwise(hazards, quantity.what, self.units.count, times, since)

    def summed(
        self, subjects: Subjects, weights: Floats, times: Floats, quantity: Quantity
    ) -> Process:
        levels = total_slopes(self.estimates(subjects, times, quantity), quantity)
        return DenseProcess(self.shared_hazard(subjects).summed(weights, times, levels))

    def shared_hazard(self, subjects: Subjects) -> VaryingHazards:
        return self.hazard.shared(subjects, self.uncertainty)


def total_slopes(estimates: Floats, quantity: Quantity) -> Floats:
    """The derivatives of survival, or of a cumulative hazard, in any earlier increment."""
    return -estimates if quantity.what == "survival" else np.ones(estimates.shape)


def curve_rule(completed: Completed, options: TimeVaryingOptions) -> BandRule:
    return replace(completed.evidence().for_curves(), differences=options.rule == "events")
