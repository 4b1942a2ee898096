"""One Cox fit for each cause, on common risk sets, and their joint uncertainty."""

from __future__ import annotations

import copy
import operator
from dataclasses import replace
from functools import reduce
from typing import Self, cast

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing, warn
from survformula.estimators.cause_specific.incidence import incidence_curve, incidences
from survformula.estimators.cox.equations import fit_cox, sorted_design
from survformula.estimators.cox.fit import CoxOptions, ProportionalFit
from survformula.estimators.fit import Fit, Quantity
from survformula.estimators.options import is_robust
from survformula.formula.causes import check_failures, holdings
from survformula.formula.design import Subjects
from survformula.inference.baseline import Baseline
from survformula.inference.curves import Curve
from survformula.inference.hazards import Form
from survformula.inference.timeline import Timeline
from survformula.inference.units import Uncertainty
from survformula.missing.completed import Completed


class CauseSpecificFit(Fit):
    """Causes are named by their position in the response's causes.

    The coefficients are those of the causes `shown`, end to end. Curves use every cause, and
    without a cause a hazard is that of all together.
    """

    def __init__(self, completed: Completed, options: CoxOptions) -> None:
        design, measured = completed.design, completed.measured.response
        self.completed, self.causes = completed, design.response.causes
        everyone = range(len(self.causes))
        check_failures(measured, everyone, len(design.columns), "the formula")
        self.sets, covariates = sorted_design(design)
        robust = is_robust(completed.cohort, options)
        self.units = completed.units(self.sets.order, clustered=robust)
        outcome, efron = self.sets.sort(design.response.outcome), options.ties == "efron"

        self.fits: list[ProportionalFit] = []
        for cause in everyone:
            events = (outcome == cause + 1).astype(float)
            try:
                cox = fit_cox(design, options, self.sets, covariates, events, efron=efron)
            except SurvformulaError as error:
                message = f"{self._about(cause, str(error))} {holdings(measured)}"
                raise SurvformulaError(message) from None
            self.fits.append(ProportionalFit.of(completed, cox, self.units, robust))
        self._show(tuple(everyone))

    def _show(self, causes: tuple[int, ...]) -> None:
        self.shown = causes
        self.params = np.concatenate([self.fits[cause].params for cause in causes])
        self.converged = all(self.fits[cause].converged for cause in causes)

    def only(self, cause: int) -> Self:
        """The same fit, with the coefficients of one cause."""
        view = copy.copy(self)
        view._show((cause,))
        return view

    @property
    def robust(self) -> bool:
        return self.fits[0].robust

    @property
    def covariance(self) -> Floats:
        each = [self.fits[cause].uncertainty for cause in self.shown]
        joint = np.block([[a.covariance_with(b) for b in each] for a in each])
        return (joint + joint.T) / 2

    @property
    def uncertainty(self) -> Uncertainty:  # type: ignore[override]
        """Made on request, since it copies every cause's influence."""
        parts = [cast(Floats, self.fits[cause].uncertainty.influence) for cause in self.shown]
        return Uncertainty(self.covariance, np.hstack(parts) if self.robust else None)

    def problems(self) -> list[str]:
        return [self._about(k, problem) for k in self.shown for problem in self.fits[k].problems()]

    def _about(self, cause: int, message: str) -> str:
        return f"For cause {listing([self.causes[cause]])}, {message[0].lower()}{message[1:]}"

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
            return incidences(self.baselines, subjects, times, *_cause_and_form(quantity))
        where = subjects.x, subjects.offset, int(subjects.strata[0]), times
        cumhaz = reduce(operator.iadd, (each.cumhaz(*where) for each in self._chosen(quantity)))
        return np.exp(-cumhaz) if quantity.what == "survival" else cumhaz

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        if quantity.what == "incidence":
            return incidence_curve(self.baselines, subject, times, *_cause_and_form(quantity))
        where = subject.x, subject.offset, int(subject.strata[0]), times
        curve = reduce(operator.add, (each.curve(*where) for each in self._chosen(quantity)))
        return curve.survival() if quantity.what == "survival" else curve

    def check_estimates(self, estimates: Floats, quantity: Quantity) -> None:
        if quantity.what == "incidence" and (estimates > 1).any():
            warn(
                "With form='plug-in' the incidence passes 1 here, because the hazard takes large "
                "steps. The default form stays between 0 and 1."
            )


def _cause_and_form(quantity: Quantity) -> tuple[int, Form]:
    assert quantity.cause is not None
    return quantity.cause, cast(Form, quantity.form)
