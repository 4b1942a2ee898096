"""One group's Kaplan–Meier, Nelson–Aalen and Aalen–Johansen estimates, with their influence."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from survformula._ext import ordering
from survformula.arrays import Bools, Floats, Ints
from survformula.core.risksets import RiskSets
from survformula.core.search import search
from survformula.estimators.fit import Quantity
from survformula.formula.ids import continued
from survformula.inference.areas import step_rule
from survformula.inference.baseline import cumhaz_curve
from survformula.inference.curves import Curve
from survformula.inference.hazards import (
    Form,
    Increments,
    Martingale,
    incidence_from,
    incidence_influence,
    log_survival_slope,
    positions,
    survival_from,
)
from survformula.inference.influence import Influence, Steps
from survformula.inference.quantiles import step_quantile
from survformula.inference.timeline import Timeline
from survformula.inference.units import Units
from survformula.missing.completed import Completed


@dataclass(frozen=True, eq=False)
class ProductLimit:
    """The rows of one group, in sorted order.

    A robust variance is the infinitesimal jackknife. Otherwise the hazard's increments count
    as independent, and each quantity has its classical variance for them.
    """

    sets: RiskSets
    outcome: Ints
    weights: Floats
    shares: Floats
    """The part of a subject that each row is."""
    units: Units
    shared: bool
    """Whether `units` are those of the whole fit, and not this group's own."""
    codes: Ints
    """Each row's unit in the whole fit, which other groups may share."""
    robust: bool
    form: Form
    subjects: Ints | None = None
    """With `id=`, each row's subject."""
    first_entry: float = 0.0
    """The earliest start in any group."""
    origin: float = field(default=0.0, kw_only=True)
    """Where areas start."""

    @classmethod
    def of(
        cls, completed: Completed, units: Units, rows: Ints, robust: bool, form: Form
    ) -> ProductLimit:
        """For some of the copies, in rising order, whose `units` are in the design's order."""
        design = completed.design
        whole = len(rows) == design.nobs
        response = design.response if whole else design.response.take(rows)
        fails = response.outcome != 0
        sets = RiskSets(response.start, response.stop, fails, sorting=response.sorting)
        rows = sets.order if whole else sets.sort(rows)
        shares = completed.counts(rows)
        alike = design.weights is None and completed.shares is None
        weights = shares if alike else completed.counts(rows, robust=False)
        codes = units.codes[rows] if units.pooled else rows
        # A mechanism ties the groups together. Without one, a group costs only its own rows.
        if shared := bool(completed.mechanisms):
            own = units.take(rows)
        else:
            own = units if whole and not units.pooled else _units(codes, units.pooled)
        outcome = sets.sort(response.outcome.astype(np.int8))  # There are at most 100 causes.
        ids, start = design.ids, design.response.start
        first_entry = 0.0 if start is None else float(start.min())
        subjects = None if ids is None else ids.codes[rows]
        return cls(
            sets, outcome, weights, shares, own, shared, codes, robust, form, subjects, first_entry
        )

    def among(self, units: Units) -> ProductLimit:
        """The same group, on the `units` of the whole fit."""
        if self.shared:
            return self
        return replace(self, units=Units(self.codes, units.count, pooled=True), shared=True)

    def paired_with(self, other: ProductLimit) -> tuple[ProductLimit, ProductLimit]:
        """Both groups on one list of units, so that their curves can be subtracted."""
        if self.shared:
            return self, other
        units = _units(np.concatenate([self.codes, other.codes]), self.units.pooled)
        first, second = np.split(np.arange(len(units.codes)), [len(self.codes)])
        return replace(self, units=units.take(first)), replace(other, units=units.take(second))

    @property
    def end(self) -> float:
        """The last time at which anyone is followed."""
        return float(self.sets.stop[-1])

    @property
    def horizon(self) -> float:
        """Where a plot ends: finite, even for a curve that goes on."""
        return self.end

    @property
    def known_until(self) -> float:
        """Survival that has reached zero stays there."""
        return self.end if self.survival[-1] > 0 else np.inf

    def last_known(self, what: str) -> float:
        """The last time at which a curve of this kind has a value."""
        return self.end if what == "cumhaz" else self.known_until

    @property
    def nsubjects(self) -> int:
        """Without `id=`, each row is one."""
        if self.subjects is None:
            return round(self.shares.sum())
        return int(np.count_nonzero(np.bincount(self.subjects)))

    @property
    def times(self) -> Floats:
        """Those at which a curve may move."""
        return self.sets.times

    @cached_property
    def exits(self) -> Floats:
        """The times of a table by default: each at which a row ends."""
        stop = self.sets.stop
        last = np.append(stop[1:] > stop[:-1], True)
        return stop if last.all() else stop[last]

    @cached_property
    def at_risk(self) -> Floats:
        return self.sets.at_risk(self.weights)

    @cached_property
    def hazard(self) -> Floats:
        """The all-cause increments."""
        return self._hazard_of_rows(self.sets.fails)

    def _hazard_of_rows(self, failing: Bools) -> Floats:
        """Exactly one where all fail, whatever the weights' rounding."""
        sets, hazard = self.sets, self._events(failing)
        hazard /= self.at_risk
        if self._unweighted:
            return hazard
        spared = sets.at_risk(np.ones(len(failing))) > sets.event_sums(1.0 * failing)
        return np.where(spared, hazard, 1.0)

    @cached_property
    def _unweighted(self) -> bool:
        return bool((self.weights == 1).all())

    def _weigh(self, rows: Bools) -> Floats | Bools:
        return rows if self._unweighted else self.weights * rows

    def _events(self, failing: Bools) -> Floats:
        sets = self.sets
        return sets.event_sums(self.weights if failing is sets.fails else self.weights * failing)

    def hazard_of(self, cause: int | None) -> Increments:
        """Nelson and Aalen's increments."""
        return self._increments(self.failing(cause), "poisson")

    @cached_property
    def survival(self) -> Floats:
        """Before the first event time, and from each."""
        return survival_from(self.hazard, self.form)

    @property
    def zero_time(self) -> float:
        """When survival falls to zero; infinite if it never does."""
        return float(self.sets.times[self.survival[1:] == 0].min(initial=np.inf))

    @cached_property
    def censored(self) -> Bools:
        """The rows that end without an event, unless their subject stays on in this group."""
        return ~self.sets.fails & self._leaving

    @property
    def _leaving(self) -> Bools:
        sets = self.sets
        if self.subjects is None or sets.start is None:
            return np.ones(len(sets.stop), dtype=bool)
        return ~continued(self.subjects, sets.start, sets.stop)

    def failing(self, cause: int | None) -> Bools:
        return self.sets.fails if cause is None else self.outcome == cause + 1

    def timeline(self, cause: int | None) -> Timeline:
        counts = self.shares if self.robust else self.weights
        return Timeline.of(self.sets, 0, self.failing(cause) * counts, counts)

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        """The estimate at increasing `times`."""
        where, cause = positions(self.sets.times, times), quantity.cause
        if quantity.what == "cumhaz":
            return cumhaz_curve(self.hazard_of(cause), self.sets.times, times)
        if cause is not None:
            parts = self._own_and_others(cause)
            estimate = self._incidence(parts[0])[where]
            influence = incidence_influence(parts, 0, self.form)
            return Curve(times, estimate, influence.take(where), "incidence")
        survival = self.survival[where]
        log = self._log_survival(where)
        over = np.divide(1, survival, out=np.zeros(len(where)), where=survival > 1e-150)
        if quantity.what == "incidence":
            return Curve(times, 1 - survival, log.scaled(-survival), "incidence", over)
        return Curve(times, survival, log.scaled(survival), "survival", over)

    def _log_survival(self, where: Ints) -> Influence:
        """Its uncertainty at some positions."""
        if self.robust or self.form != "product-limit" or not len(where):
            slope = log_survival_slope(self.hazard, self.form)
            return self._all_causes().integral(slope).take(where)
        # Greenwood's increments are independent, so one row can stand for all between two times.
        hazard = self.hazard[: where[-1]]
        terms = log_survival_slope(hazard, self.form)
        terms *= hazard
        terms /= self.at_risk[: where[-1]]
        jumps = -np.sqrt(np.abs(_sums_between(terms, where)))
        bounds = np.append(np.arange(len(where) + 1), len(where))
        steps = Steps(bounds, self.sets.hi.searchsorted(where), jumps, np.ones(len(where)))
        return Influence.of_rows(self.units, (steps,))

    def initial(self, quantity: Quantity) -> float:
        """The curve's level before any event."""
        return float(quantity.what == "survival")

    def crossing(self, times: Floats, rising: Floats, level: float) -> float:
        """When a share failed, or one of its limits, reaches `level`."""
        return step_quantile(times, rising, level, self.end)

    def area_rule(self, tau: float, other: ProductLimit) -> tuple[Floats, Floats]:
        """Times and widths that integrate this group's curves, and the other's, up to `tau`."""
        return step_rule(np.concatenate([self.times, other.times]), tau, self.origin)

    def area(self, cause: int | None, tau: float) -> tuple[float, float]:
        """The area up to `tau` under survival, or a cause's incidence, and its standard error."""
        widths = np.diff(
            np.minimum(self.sets.times, tau), prepend=min(self.origin, tau), append=tau
        )
        slope = log_survival_slope(self.hazard, self.form)
        if cause is None:
            areas = _tail_sums(self.survival * widths)
            influence = self._all_causes().integral(slope * areas[1:])
        else:
            own, others = self._own_and_others(cause)
            incidence, left = self._incidence(own), _tail_sums(widths)[1:]
            areas = _tail_sums(incidence * widths)
            # Any failure at u takes its share of the incidence that would have come after u.
            later = slope * (areas[1:] - incidence[1:] * left)
            influence = own.integral(later + self.survival[:-1] * left) + others.integral(later)
        variance = influence.take(np.array([len(slope)])).variance()
        return float(areas[0]), float(np.sqrt(variance[0]))

    def counts(self, cause: int | None, times: Floats) -> dict[str, Floats]:
        """Weighted numbers at risk at increasing `times`, and leaving since the time before."""
        return self._counts(times, self.weights, self._weigh(self.failing(cause)))

    def _counts(self, times: Floats, weights: Floats, events: Floats | Bools) -> dict[str, Floats]:
        sets = self.sets
        if sets.start is None:
            firsts = np.append(search(sets.stop, times), len(weights))
            at_risk = _tail_sums(_sums_between(weights, firsts))[1:]
        else:
            # A row joins just after its start; the earliest of all are shown at their start too.
            order, start = ordering.sort_order(sets.start)
            waiting, joining = search(times, start, "right"), weights.take(order)
            waiting[start == self.first_entry] = np.searchsorted(times, self.first_entry)
            leaving = search(times, sets.stop, "right")
            size = len(times) + 1
            present = (np.bincount(waiting, None, size) - np.bincount(leaving, None, size)).cumsum()
            change = np.bincount(waiting, joining, size) - np.bincount(leaving, weights, size)
            at_risk = np.where(present > 0, change.cumsum(), 0.0)[:-1]
        ends = search(sets.stop, times, "right")
        censored = (
            self._weigh(self.censored) if weights is self.weights else weights * self.censored
        )
        return {
            "at_risk": at_risk,
            "events": _sums_between(events, ends),
            "censored": _sums_between(censored, ends),
        }

    def _incidence(self, own: Increments) -> Floats:
        return np.minimum(incidence_from(own.values, self.hazard, self.form), 1.0)

    def _all_causes(self) -> Increments:
        law = "binomial" if self.form == "product-limit" else "poisson"
        return self._increments(self.sets.fails, law)

    def _own_and_others(self, cause: int) -> tuple[Increments, Increments]:
        own = self.failing(cause)
        return self._increments(own, "tied"), self._increments(self.sets.fails & ~own, "tied")

    def _increments(self, failing: Bools, law: str) -> Increments:
        """The hazard of the rows `failing`.

        `law` sets the classical variance of d/n: d/n² for "poisson" (Aalen), times (n − d)/n for
        "binomial" (Greenwood) or (n − d)/(n − 1) for "tied" (Gray 1988).
        """
        at_risk, events = self.at_risk, self._events(failing)
        hazard = events / at_risk
        factor: Floats | float = 1.0
        if law == "binomial":
            factor = np.maximum(1 - hazard, 0.0)
        elif law == "tied":
            factor = tie_factor(events, at_risk)
        term = self._martingale(failing, at_risk, hazard / at_risk, factor)
        return Increments(hazard, term)

    def _martingale(
        self, failing: Bools, divisor: Floats, rate: Floats, factor: Floats | float
    ) -> Martingale:
        """For increments with slope 1/`divisor` in the weight failing, and −`rate` in that at risk.

        Their classical variance is the weight failing × `factor` / `divisor`².
        """
        sets, failed = self.sets, np.flatnonzero(failing)
        slot, weights = sets.hi[failed] - 1, self.weights[failed]
        if not self.robust:
            jump = np.sqrt(weights * np.broadcast_to(factor, rate.shape)[slot]) / divisor[slot]
            return Martingale(self.units, failed, sets.hi[failed], jump)
        jump = np.zeros(len(failing))
        jump[failed] = weights / divisor[slot]
        lo = None if sets.start is None else sets.lo
        return Martingale(self.units, np.arange(len(jump)), sets.hi, jump, self.weights, rate, lo)


def tie_factor(events: Floats, at_risk: Floats) -> Floats:
    """(n − d)/(n − 1), by which tied failures vary less than a Poisson count; one if untied."""
    factor = np.ones(len(events))
    tied = np.flatnonzero((events > 1) & (at_risk > 1))
    factor[tied] = (at_risk[tied] - events[tied]) / (at_risk[tied] - 1)
    return factor


def _sums_between(values: Floats | Bools, ends: Ints) -> Floats:
    """The sum up to each of `ends`, from the one before. They never decrease."""
    sums, begins = np.zeros(len(ends)), np.append(0, ends)[:-1]
    if (filled := begins < ends).any():
        sums[filled] = np.add.reduceat(values[: ends[-1]], begins[filled])
    return sums


def _tail_sums(values: Floats) -> Floats:
    return values[::-1].cumsum()[::-1]


def _units(codes: Ints, pooled: bool) -> Units:
    return Units.of(len(codes), np.unique(codes, return_inverse=True)[1] if pooled else None)
