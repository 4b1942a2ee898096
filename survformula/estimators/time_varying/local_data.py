"""The data as the local fits take them, with the ordinary Cox fit that they start from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Floats
from survformula.core.covariates import Covariates
from survformula.core.cox import CoxFit
from survformula.errors import SurvformulaError, listing
from survformula.estimators.cox.equations import risk_sets
from survformula.estimators.time_varying.clock import TIME, Clock, EventClock
from survformula.estimators.time_varying.local import Yardstick
from survformula.estimators.time_varying.options import TimeVaryingOptions
from survformula.estimators.time_varying.windows import WindowRows
from survformula.formula.design import Design
from survformula.inference.units import Units
from survformula.missing.completed import Completed

_EVENTS_PER_TERM = 5
_EVENTS_PER_LEVEL = 10
_EVENTS_TO_COME = 0.02
_STILL_AT_RISK = 10
# A round number just past the end of follow-up is a fair way to say "all of it".
_OVERHANG = 1.1
_LATE_ORIGIN = 0.1


@dataclass(frozen=True, eq=False)
class LocalData:
    """Sorted, standardised rows, with the varying columns first and no events after `tau`.

    The first `nlocal` columns are fitted in each window: the varying ones or, for the
    integrated method, all. Weights are scaled so that an event's is one on average.
    """

    rows: WindowRows
    covariates: Covariates
    units: Units
    shares: Floats
    """The part of a subject that each row is: events are counted by these."""
    nvarying: int
    nlocal: int
    origin: float
    tau: float
    clock: Clock
    cox: Floats
    infinite: tuple[str, ...]
    problems: tuple[str, ...]
    scarce: tuple[str, ...]
    yardstick: Yardstick

    @classmethod
    def of(cls, completed: Completed, options: TimeVaryingOptions) -> LocalData:
        design, response = completed.design, completed.design.response
        tau = choose_tau(completed, options.tau)
        order = np.argsort(~design.varying, kind="stable")
        names = [design.columns[j] for j in order]
        nvarying = int(design.varying.sum())
        nlocal = len(names) if options.method == "integrated" else nvarying
        fails = (response.outcome != 0) & (response.stop <= tau)
        sets = risk_sets(design, fails)
        shares = completed.counts(sets.order)
        events = float(shares @ sets.fails)
        _check_events(round(events), sets.times, nlocal, len(names), tau)
        covariates = Covariates(sets, design.x[:, order], names, design.offset)
        weights = sets.sort(design.case_weights())
        weights /= weights[sets.fails].sum() / events
        offset = 0.0 if covariates.offset is None else covariates.offset
        rows = WindowRows.of(sets, covariates.x, weights, offset)

        cox = CoxFit(sets, covariates, rows.event, weights, tol=1e-4)
        if endless := [name for name in cox.infinite if name in names[:nlocal]]:
            raise SurvformulaError(
                f"The coefficient of {listing(endless)} is infinite even when it is held constant, "
                "as when a group has no events, so it cannot be followed over time. Merge sparse "
                "levels, or remove the term."
            )
        if not cox.converged and not cox.infinite:
            raise SurvformulaError(
                "The ordinary Cox fit, from which the windows start, does not converge. The term "
                f"{names[np.abs(cox.coefficients).argmax()]!r} may order the events perfectly, and "
                "so have an infinite coefficient; remove it, or look for extreme values."
            )
        information = cox.likelihood.evaluate(cox.coefficients).information[:nlocal, :nlocal]
        levels = _levels(design, covariates.scale[np.argsort(order)])[:, order]
        levels = levels[levels[:, :nlocal].any(axis=1), :nlocal]
        entry = 0.0 if response.start is None else float(response.start.min())
        origin = entry if entry > _LATE_ORIGIN * tau else 0.0
        clock = TIME
        if options.rule == "events":
            clock = options.clock or EventClock.of(sets, shares, origin, tau)
        return cls(
            rows,
            covariates,
            completed.units(sets.order),
            shares,
            nvarying,
            nlocal,
            origin,
            tau,
            clock,
            cox.coefficients,
            tuple(cox.infinite),
            tuple(cox.problems() if cox.infinite else ()),
            _scarce(design, sets.unsort(shares) * fails),
            Yardstick.of(information, events, levels),
        )

    @property
    def ends(self) -> tuple[float, float]:
        """The positions of `origin` and `tau` on the clock."""
        first, last = self.clock.positions(np.array([self.origin, self.tau]))
        return float(first), float(last)

    @property
    def span(self) -> float:
        """The length of follow-up on the clock."""
        first, last = self.ends
        return last - first

    def local_rows(self) -> WindowRows:
        """The local columns alone, with the others at their ordinary Cox coefficients."""
        return self.rows.holding(self.cox[self.nlocal :]).narrowed(self.nlocal)

    def start(self, count: int) -> Floats:
        return np.tile(self.cox[: self.nlocal], (count, 1))


def choose_tau(completed: Completed, given: float | None) -> float:
    """By default the last event time with 2% of the cohort's to come, and ten measured at risk."""
    cohort, measured = completed.cohort.response, completed.measured.response
    start, stop = measured.start, measured.stop
    if given is not None:
        if given > _OVERHANG * cohort.stop.max():
            raise SurvformulaError(
                f"tau={given:g} is past the end of follow-up at {cohort.stop.max():g}. Give an "
                "earlier time, or leave tau out."
            )
        return float(given)
    times = np.sort(cohort.stop[cohort.failed])
    if not len(times):
        raise SurvformulaError("There are no events, so no model can be fitted.")
    times = times[: len(times) - int(_EVENTS_TO_COME * len(times))]
    entered = len(stop) if start is None else np.searchsorted(np.sort(start), times)
    crowded = times[entered - np.searchsorted(np.sort(stop), times) >= _STILL_AT_RISK]
    return float(max(crowded[-1], times[len(times) // 2]) if len(crowded) else times[-1])


def _check_events(events: int, times: Floats, nlocal: int, ncolumns: int, tau: float) -> None:
    needed = _EVENTS_PER_TERM * nlocal + ncolumns - nlocal
    if events < needed:
        raise SurvformulaError(
            f"There are too few events: {events} up to tau={tau:g}, where these terms need at "
            f"least {needed} ({_EVENTS_PER_TERM} for each coefficient that varies, and one for "
            "each other). Put fewer terms in tv(), raise tau=, or fit an ordinary Cox model."
        )
    if times.min() == times.max():
        raise SurvformulaError(
            f"All events up to tau={tau:g} are at time {times[0]:g}, so no change over time can "
            "be seen. Raise tau=, or remove tv()."
        )


def _scarce(design: Design, fails: Floats) -> tuple[str, ...]:
    """A warning for each varying term with a level too small for a sandwich variance."""
    found = []
    for term in (term for term in design.terms if term.varying):
        x = design.x[:, term.columns]
        high = x == x.max(axis=0)
        high = high[:, (high | (x == x.min(axis=0))).all(axis=0)]
        # The reference level is the one that the others leave.
        members = np.column_stack([high, ~high.any(axis=1)])
        events = np.rint(fails @ members).astype(int)[members.any(axis=0)]
        if high.size and events.min() < _EVENTS_PER_LEVEL:
            found.append(
                f"A level of {term.name!r} has only {events.min()} of the events. With under "
                f"{_EVENTS_PER_LEVEL}, the term's bands and tests are unreliable, and "
                "test_constant() often finds a change that is not there. Merge sparse levels, "
                "or take the term out of tv()."
            )
    return tuple(found)


def _levels(design: Design, scale: Floats) -> Floats:
    """For terms of two-valued columns: weights that make each level's indicator from them."""
    found = []
    for term in design.terms:
        own = []
        for j in term.columns:
            column = design.x[:, j]
            low, high = column.min(), column.max()
            if ((column == low) | (column == high)).all():
                own.append(np.eye(1, len(scale), j)[0] * scale[j] / (high - low))
        # The reference level is the one that the others leave.
        found += [*own, np.sum(own, axis=0)] if len(own) > 1 else own
    return np.reshape(found, (-1, len(scale)))
