"""Delayed entry: subdistribution risk sets with Geskus's weights, and the influence of those.

A row that failed of another cause at T stays with the weight K(t)/K(T), where K(t) is the chance
of being under observation at t. Geskus estimates it as Ĝ(t−)Ĥ(t−), the product-limit curves of
censoring and of entry, with tied times in the order failure, censoring, entry. That product is
proportional to Y(t)/Ŝ(t−): those at risk, over the Kaplan–Meier curve of failing of any cause.
This form is used here, since it also holds across a time at which nobody is at risk.

References
----------
Geskus, R. B. (2011). Cause-specific cumulative incidence estimation and the Fine and Gray model
under both left truncation and right censoring. *Biometrics* 67, 39–49.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula._ext import ordering, subdistribution_sums
from survformula.arrays import Floats, Ints
from survformula.core.partial_likelihood import DetailedSweep
from survformula.errors import SurvformulaError
from survformula.estimators.fine_gray.influence import Cell, SubdistributionBaseline
from survformula.estimators.fine_gray.risksets import SubdistributionSets
from survformula.formula.design import Design
from survformula.inference.hazards import Martingale, cumulate, positions
from survformula.inference.influence import Influence
from survformula.inference.units import Units

_FEW_AT_RISK = 20
_GROWTH = 5
_LATER_START = (
    "Start the analysis later: keep the rows that stop after some time, and raise their start to "
    "it. The incidence is then that of subjects who are free of failure at that time."
)


class Observation:
    """K in one group, at its own failure times and at the `others`.

    Row i of `rows` is at risk at the times `lo[i] <= k < hi[i]`. With h the all-cause hazard,

        log K(t) = log Y(t) − Σ log(1 − h(u)) over u < t.
    """

    def __init__(self, cohort: Design, rows: Ints, others: Floats) -> None:
        response = cohort.response.take(rows)
        assert response.start is not None
        self.rows, self.weights, failed = rows, cohort.case_weights()[rows], response.failed
        self.times = np.union1d(response.stop[failed], others)
        self.lo, self.hi = (positions(self.times, t) for t in (response.start, response.stop))
        self.event = self.weights * failed
        self.count = self._at_risk(None)
        # Counts are exact, where the weights of those who have left may not quite cancel.
        at_risk = self._at_risk(self.weights) * (self.count > 0)
        self.over = np.divide(1, at_risk, out=np.zeros(len(at_risk)), where=self.count > 0)
        self.hazard = self.sums(self.hi, self.event)[1:] * self.over
        self.emptied = (self.count > 0) & (self.count == self.sums(self.hi, failed)[1:])
        """Where all at risk fail. No row may be kept across such a time, so K starts afresh."""
        left = np.where(self.emptied, 1.0, 1 - self.hazard)
        self.slope = ~self.emptied / left
        """The derivative of log K, at later times, in h."""
        self.chance = at_risk * np.exp(-cumulate(np.log(left))[:-1])

    def sums(self, places: Ints, values: np.ndarray | None) -> Floats:
        return np.bincount(places, values, len(self.times) + 1).astype(float)

    def _at_risk(self, weights: Floats | None) -> Floats:
        return (self.sums(self.lo, weights) - self.sums(self.hi, weights)).cumsum()[:-1]

    def find(self, times: Floats) -> Ints:
        return np.searchsorted(self.times, times)

    def influence(self, on_hazard: Floats, on_log_at_risk: Floats) -> Floats:
        """The rows' influence on Σ on_hazard × h + on_log_at_risk × log Y, for times × m."""
        jump, rate = self._terms(on_hazard.T, on_log_at_risk.T)
        compensator = cumulate(rate.T)
        values = self.weights[:, None] * (compensator[self.lo] - compensator[self.hi])
        return values + self.event[:, None] * jump.T[self.hi - 1]

    def running(self, units: Units, on_hazard: Floats, on_log_at_risk: Floats) -> Influence:
        """The same for the running sum of one such series, on the cohort's `units`."""
        jump, rate = self._terms(on_hazard, on_log_at_risk)
        jumps = self.event * jump[self.hi - 1]
        martingale = Martingale(units, self.rows, self.hi, jumps, self.weights, rate, self.lo)
        return martingale.integral(np.ones(len(rate)))

    def _terms(self, on_hazard: Floats, on_log_at_risk: Floats) -> tuple[Floats, Floats]:
        """By time, for a unit of weight: what a failure adds, and what being at risk takes."""
        return on_hazard * self.over, (on_hazard * self.hazard - on_log_at_risk) * self.over


class DelayedSets(SubdistributionSets):
    """K is estimated on the whole cohort, within the censoring groups."""

    def _observe(self, cohort: Design, groups: Ints) -> None:
        order, bounds = ordering.group_order(groups, len(self.group_sizes))
        self.observation = [
            Observation(cohort, rows, self.times) for rows in np.split(order, bounds[1:-1])
        ]

    def _chances(self, group: int, times: Floats, rows: Ints) -> tuple[Floats, Floats]:
        own = self.observation[group]
        later, failing = own.find(times), own.find(self.stop[rows])
        last = later[own.count[later] > 0].max(initial=0)
        if (crossed := own.times[failing.min() : last][own.emptied[failing.min() : last]]).size:
            raise SurvformulaError(
                f"At time {crossed[-1]:g} everyone at risk fails, and others enter later. The "
                "estimated chance of surviving that time is zero, so the weights for delayed entry "
                f"are infinite. {_LATER_START}"
            )
        return own.chance[later], own.chance[failing]

    def problems(self) -> list[str]:
        """A competing failure among few at risk stands for many of those who enter later."""
        times = []
        for group, _, members in self.by_group():
            own, stop = self.observation[group], self.stop[self.kept.rows[members]]
            at, most = own.find(stop), np.maximum.accumulate(own.count[::-1])[::-1]
            times += list(
                stop[(own.count[at] < _FEW_AT_RISK) & (most[at] >= _GROWTH * own.count[at])]
            )
        if not times:
            return super().problems()
        return [
            *super().problems(),
            f"Competing failures up to time {max(times):g} happen with under {_FEW_AT_RISK} at "
            "risk, and many more enter later. Those few rows get large weights, which makes the "
            f"estimates unstable and their intervals unreliable. {_LATER_START}",
        ]

    def weight_scores(self, sweep: DetailedSweep) -> Floats:
        """The exact derivative.

        q(u) sums the score's terms for a row kept from T ≤ u and a failure at t > u. Their
        weights all move with the step that log K takes after u.
        """
        kept, each = self.kept, self.observation
        firsts = cumulate(np.array([len(own.times) for own in each])).astype(np.intp)
        opens, closes = np.empty_like(kept.rows), np.empty_like(kept.slots)
        for group, entries, members in self.by_group():
            opens[members] = firsts[group] + each[group].find(self.stop[kept.rows[members]])
            closes[entries] = firsts[group] + each[group].find(self.times[kept.slots[entries]])
        x, rate = sweep.likelihood.x, sweep.hazard[kept.slots]
        q = subdistribution_sums.spanning_sums(
            kept, sweep.risk, x, sweep.mean, rate, opens, closes, firsts[-1]
        )
        scores = np.empty((sum(len(own.rows) for own in each), x.shape[1]))
        for own, part in zip(each, np.split(q, firsts[1:-1]), strict=True):
            steps = np.diff(part, axis=0, prepend=0)
            scores[own.rows] = own.influence(-part * own.slope[:, None], steps)
        return scores


@dataclass(frozen=True, eq=False, kw_only=True)
class DelayedBaseline(SubdistributionBaseline):
    def _cell(self, kept: Cell, group: int, stratum: int) -> Cell:
        sets = self.fit.sets
        assert isinstance(sets, DelayedSets)
        own, times = sets.observation[group], self.times(stratum)
        return _DelayedCell(
            **vars(kept),
            observation=own,
            cohort=self.cohort,
            joining=own.sums(own.find(sets.stop[kept.rows]), kept.risk)[:-1],
            events_passed=positions(times, own.times),
            read=np.append(0, positions(own.times, times)),
        )


@dataclass(frozen=True, eq=False)
class _DelayedCell(Cell):
    observation: Observation
    cohort: Units
    joining: Floats
    """By time of `observation`: the kept risk that is added then."""
    events_passed: Ints
    """By time of `observation`: its position on the curve."""
    read: Ints
    """By position on the curve: the number of those times up to it."""

    def through_weights(self, clock: Floats) -> Influence:
        own, reached = self.observation, clock[self.events_passed]
        after = self.joining.cumsum()
        pull, steps = own.slope * after, np.diff(reached, prepend=0)
        growing = own.running(self.cohort, -pull, self.joining)
        on_at_risk = -steps * (after - self.joining) - self.joining * reached
        settled = own.running(self.cohort, pull * reached, on_at_risk)
        return growing.take(self.read).scaled(clock) + settled.take(self.read)
