"""A Cox fit for each transition, their joint uncertainty, and the states that they predict."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from survformula.arrays import Floats
from survformula.core.regression_fit import split_by_group
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError, listing
from survformula.estimators.cause_specific.incidence import check_steps
from survformula.estimators.cause_specific.joint import JointFit
from survformula.estimators.cox.equations import fit_cox, sorted_design
from survformula.estimators.cox.fit import CoxOptions, ProportionalFit
from survformula.estimators.fit import Quantity
from survformula.estimators.states.start import first_transition, observed_start, origin
from survformula.estimators.states.timeline import state_timeline
from survformula.formula.design import Subjects
from survformula.formula.transitions import (
    observed_transitions,
    own_terms,
    read_p0,
    rows_at_risk,
    transition_design,
)
from survformula.inference.curves import Curve
from survformula.inference.many_subjects import pointwise, worth_sharing
from survformula.inference.occupancy import (
    Occupancy,
    OccupancyInfluence,
    Start,
    Transition,
    state_at_end,
)
from survformula.inference.timeline import Timeline
from survformula.inference.units import Units
from survformula.missing.completed import Completed
from survformula.options import check_time, match_times


@dataclass(frozen=True, kw_only=True)
class MultiStateOptions(CoxOptions):
    transitions: tuple[Transition, ...] = ()
    """Those of the data as given, which a resample must have too."""


@dataclass(frozen=True)
class StateQuantity(Quantity):
    """The probability of the state at position `cause`, from `p0` just before `start_time`."""

    start_time: float = 0.0
    p0: tuple[float, ...] | None = None


def state_quantity(
    states: Sequence[Hashable],
    transitions: Sequence[Transition],
    whole: Timeline,
    state: int | None,
    p0: object,
    start_time: object,
) -> StateQuantity:
    """Check a request. `whole` is the timeline of all the strata."""
    start = 0.0
    if start_time is not None:
        given = np.array([check_time("start_time", start_time)])
        start = float(match_times(given, whole.times)[0])
        if start > whole.end:
            raise SurvformulaError(
                f"start_time={start:g} is past the end of follow-up at {whole.end:g}."
            )
        left = {a for a, _ in transitions}
        if p0 is None and len(left) > 1:
            raise SurvformulaError(
                "start_time= needs p0=, the state that the subject is then in: one of "
                f"{listing(states[k] for k in sorted(left))}."
            )
        p0 = states[min(left)] if p0 is None else p0
    shares = None if p0 is None else tuple(read_p0(states, p0))
    return StateQuantity("incidence", state, None, start, shares)


class MultiStateFit(JointFit[ProportionalFit]):
    """The "causes" are the transitions. A subject's `x` has the columns of each, end to end.

    Estimates of the states need no rows: only `transitions`, `starts`, and each fit's baseline.
    """

    def __init__(self, completed: Completed, options: MultiStateOptions) -> None:
        self.completed, design = completed, completed.design
        self.states = design.response.states
        self.transitions = options.transitions or observed_transitions(design.response)
        self.causes = tuple((self.states[a], self.states[b]) for a, b in self.transitions)
        robust = options.cov_type != "nonrobust"
        units = completed.units(clustered=robust)
        self._fit_each(lambda j: self._fit_one(self.transitions[j], options, units, robust))
        self.units = units
        self.bounds = np.cumsum([0, *(len(fit.params) for fit in self.fits)])

        response, strata = design.response, design.subjects().strata
        count = 1 if design.strata is None else len(design.strata.labels)
        first = first_transition(response)
        starts = [
            observed_start(design, rows, first, chosen=False) if len(rows) else None
            for rows in split_by_group(strata, count)
        ]
        self.starts = [s if robust or s is None else replace(s, rows=None) for s in starts]
        """By stratum."""
        self._sets = RiskSets(response.start, response.stop, response.outcome > 0, strata, count)
        self.times = np.unique(self._sets.times)
        self.origin, self.end = origin(response), float(response.stop.max())

    def _fit_one(
        self, transition: Transition, options: CoxOptions, units: Units, robust: bool
    ) -> ProportionalFit:
        whole = self.completed
        cohort_rows, rows = (rows_at_risk(d, transition) for d in (whole.cohort, whole.design))
        cohort = transition_design(whole.cohort.take(cohort_rows), transition)
        part = Completed(cohort, cohort, mechanisms=whole.mechanisms)
        if whole.design is not whole.cohort:
            # `units` carries the influence on θ, so that every transition has the same.
            part = replace(whole.take(rows), cohort=cohort, slopes=None, theta=None)
            owner = np.searchsorted(cohort_rows, part.owners)
            part = replace(part, design=transition_design(part.design, transition), owner=owner)
        design = part.design
        events, size = int(design.response.outcome.sum()), len(design.columns)
        if events <= size:
            raise SurvformulaError(
                f"There are too few events, {events}: it needs at least {size + 1}, one more than "
                "its coefficients."
            )
        sets, covariates = sorted_design(design)
        cox = fit_cox(design, options, sets, covariates, efron=options.ties == "efron")
        return ProportionalFit.of(part, cox, units.take(rows[sets.order]), robust)

    def about(self, cause: int, message: str) -> str:
        left, entered = (listing([self.states[k]]) for k in self.transitions[cause])
        return f"For the transition from {left} to {entered}, {message[0].lower()}{message[1:]}"

    def _advice(self, cause: int) -> str:
        return (
            f"To give it fewer terms, write transitions={{{self.causes[cause]!r}: '~ 1'}}; or "
            "merge rare states."
        )

    def logliks(self) -> tuple[float, float]:
        null, best = np.sum([fit.logliks() for fit in self.fits], axis=0)
        return float(null), float(best)

    def fitted(self) -> Subjects:
        """The fitted rows. A transition's own terms are NaN outside the state that it leaves."""
        design = self.completed.measured
        parts = [(own_terms(design, transition) or design).x for transition in self.transitions]
        return replace(design.subjects(), x=np.hstack(parts))

    def encode(self, newdata: object, *, require_strata: bool = True) -> Subjects:
        """New data; or for None the fitted rows, which must then have every term."""
        design = self.completed.measured
        own = [own_terms(design, transition) for transition in self.transitions]
        if newdata is None:
            if not any(own):
                return self.fitted()
            newdata = design.frame().set_axis(design.index)
        main = design.spec.encode(newdata, require_strata=require_strata)
        parts = [main.x if each is None else each.spec.encode(newdata).x for each in own]
        return replace(main, x=np.hstack(parts))

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        assert isinstance(quantity, StateQuantity)
        sets, completed = self._sets, self.completed
        counts = completed.counts(sets.order, robust=self.robust)
        if quantity.cause is None:
            timeline = Timeline.of(sets, stratum, sets.fails * counts, counts)
        else:
            counts = counts * (sets.stop >= quantity.start_time)
            response = completed.design.response.take(sets.order)
            timeline = state_timeline(sets, stratum, response, quantity.cause, counts)
        return replace(timeline, times=timeline.times[timeline.times >= quantity.start_time])

    def occupancy(self, subject: Subjects, quantity: Quantity) -> Occupancy:
        """For one subject."""
        stratum = int(subject.strata[0])
        baselines = [fit.baseline for fit in self.fits]
        hazards = [
            each.hazard(stratum) * each.relative_risks(x, subject.offset, subject.strata)
            for each, x in zip(baselines, self._columns(subject), strict=True)
        ]
        check_steps(np.concatenate([steps[:1] for steps in hazards]))
        times, start = [each.times(stratum) for each in baselines], self._start(stratum, quantity)
        return Occupancy(self.transitions, times, hazards, start, "exponential")

    def _start(self, stratum: int, quantity: Quantity) -> Start:
        assert isinstance(quantity, StateQuantity)
        if quantity.p0 is not None:
            return Start(quantity.start_time, np.array(quantity.p0))
        return cast(Start, self.starts[stratum])

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        each = (subjects.take(np.array([row])) for row in range(len(subjects.index)))
        return np.column_stack(
            [self.occupancy(one, quantity).at(times)[:, quantity.cause] for one in each]
        )

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        assert quantity.cause is not None
        hazards = [
            fit.baseline.increments(x, subject.offset, int(subject.strata[0]))
            for fit, x in zip(self.fits, self._columns(subject), strict=True)
        ]
        influence = OccupancyInfluence(self.occupancy(subject, quantity), hazards, self.units)
        return influence.curves(times, [quantity.cause])[0]

    def together(
        self, subjects: Subjects, times: Floats, quantity: Quantity, since: float
    ) -> Floats | None:
        moves = [j for j, (left, entered) in enumerate(self.transitions) if left != entered]
        if not (moves and worth_sharing(len(subjects.index), len(times))):
            return None
        start, columns = self._start(int(subjects.strata[0]), quantity), self._columns(subjects)
        hazards = [self.fits[j].shared_hazard(replace(subjects, x=columns[j])) for j in moves]
        transitions = [self.transitions[j] for j in moves]
        at_end = state_at_end(transitions, start, cast(int, quantity.cause), self.units)
        since = float(np.nextafter(start.time, -np.inf))
        found = pointwise(hazards, at_end, self.units.count, times, since)
        np.clip(found[0], 0, 1, out=found[0])
        found[1] *= found[0] % 1 > 0
        return found

    def check_estimates(self, estimates: Floats, quantity: Quantity) -> None:
        """The exponential of a matrix of rates always holds probabilities."""

    def _columns(self, subjects: Subjects) -> list[Floats]:
        return np.split(subjects.x, self.bounds[1:-1], axis=1)
