"""One Cox fit for each cause, on common risk sets, and their joint uncertainty."""

from __future__ import annotations

import copy
import operator
from dataclasses import replace
from functools import partial, reduce
from typing import Self

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.estimators.cause_specific.incidence import (
    causes_together,
    incidence_curve,
    incidences,
    many_incidences,
)
from survformula.estimators.cause_specific.joint import JointFit, cause_and_form
from survformula.estimators.cox.equations import fit_cox, sorted_design
from survformula.estimators.cox.fit import CoxOptions, ProportionalFit
from survformula.estimators.fit import Quantity
from survformula.estimators.options import is_robust
from survformula.formula.design import Subjects
from survformula.inference.baseline import Baseline
from survformula.inference.curves import Curve
from survformula.inference.timeline import Timeline
from survformula.missing.completed import Completed


class CauseSpecificFit(JointFit[ProportionalFit]):
    """The hazards are proportional, and share one sort of the rows."""

    def __init__(self, completed: Completed, options: CoxOptions) -> None:
        super().__init__(completed)
        design = completed.design
        self.sets, covariates = sorted_design(design)
        robust = is_robust(completed.cohort, options)
        units = completed.units(self.sets.order, clustered=robust)
        outcome, efron = self.sets.sort(design.response.outcome), options.ties == "efron"

        def fit_one(cause: int) -> ProportionalFit:
            events = (outcome == cause + 1).astype(float)
            cox = fit_cox(design, options, self.sets, covariates, events, efron=efron)
            return ProportionalFit.of(completed, cox, units, robust)

        self._fit_each(fit_one)

    def only(self, cause: int) -> Self:
        """The same fit, with the coefficients of one cause."""
        view = copy.copy(self)
        view._show((cause,))
        return view

    def logliks(self) -> tuple[float, float]:
        null, best = np.sum([self.fits[cause].logliks() for cause in self.shown], axis=0)
        return float(null), float(best)

    @property
    def baselines(self) -> list[Baseline]:
        return [fit.baseline for fit in self.fits]

    def moves(self, cause: int, slots: slice = slice(None)) -> Ints:
        """Which of the slots hold a failure that may be of this cause."""
        return np.flatnonzero(self.fits[cause].cox.sweep.hazard[slots])

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        sets, cause = self.sets, quantity.cause
        if cause is None:
            counts = self.completed.counts(sets.order, robust=self.robust)
            return Timeline.of(sets, stratum, sets.fails * counts, counts)
        timeline = self.fits[cause].timeline(stratum, quantity)
        return replace(timeline, times=timeline.times[self.moves(cause, sets.slots(stratum))])

    def _chosen(self, quantity: Quantity) -> list[Baseline]:
        return self.baselines if quantity.cause is None else [self.fits[quantity.cause].baseline]

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        if quantity.what == "incidence":
            direct = partial(incidences, self.baselines)
            return many_incidences(self.fits, subjects, times, quantity, direct)
        where = subjects.x, subjects.offset, int(subjects.strata[0]), times
        cumhaz = reduce(operator.iadd, (each.cumhaz(*where) for each in self._chosen(quantity)))
        return np.exp(-cumhaz) if quantity.what == "survival" else cumhaz

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        if quantity.what == "incidence":
            return incidence_curve(self.baselines, subject, times, *cause_and_form(quantity))
        where = subject.x, subject.offset, int(subject.strata[0]), times
        curve = reduce(operator.add, (each.curve(*where) for each in self._chosen(quantity)))
        return curve.survival() if quantity.what == "survival" else curve

    def together(
        self, subjects: Subjects, times: Floats, quantity: Quantity, since: float
    ) -> Floats | None:
        return causes_together(self.fits, subjects, times, quantity, since)
