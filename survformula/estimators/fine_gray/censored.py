"""Follow-up from time zero: K(t) is Ĝ(t−), the Kaplan–Meier curve of censoring, as in cmprsk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula._ext import subdistribution_sums
from survformula.arrays import Floats, Ints
from survformula.core.partial_likelihood import DetailedSweep
from survformula.estimators.fine_gray.influence import Cell, SubdistributionBaseline
from survformula.estimators.fine_gray.risksets import SubdistributionSets
from survformula.formula.design import Design
from survformula.inference.hazards import Martingale, cumulate, positions
from survformula.inference.influence import Influence
from survformula.missing.censoring import fit_censoring


class CensoredSets(SubdistributionSets):
    def _observe(self, cohort: Design, groups: Ints) -> None:
        self.censoring = fit_censoring(cohort, failures_first=False)

    def _chances(self, group: int, times: Floats, rows: Ints) -> tuple[Floats, Floats]:
        censoring = self.censoring
        # As in cmprsk, nobody is under observation past the end of their group's follow-up.
        end = censoring.sets.stop[censoring.sets.rows(group).stop - 1]
        return censoring.before(times, group) * (times <= end), censoring.own[self.owners[rows]]

    def weight_scores(self, sweep: DetailedSweep) -> Floats:
        """Fine and Gray's (1999) ψ = ∫ q/π dM, taken as cmprsk takes it.

        q(u) spans the competing failures before u and the failures of the cause from u on, both
        in u's own group.
        """
        kept, censoring, x = self.kept, self.censoring, sweep.likelihood.x
        if not (len(kept.rows) and len(censoring.hazard)):
            return np.zeros((len(censoring.weights), x.shape[1]))
        closes = np.empty_like(kept.slots)
        for group, entries, _ in self.by_group():
            own = censoring.sets.slots(group)
            times = self.times[kept.slots[entries]]
            closes[entries] = own.start + positions(censoring.sets.times[own], times)
        opens = censoring.sets.hi[censoring.sets.rank[self.owners[kept.rows]]]
        rate = self._own_group_hazard(sweep)
        q = subdistribution_sums.spanning_sums(
            kept, sweep.risk, x, sweep.mean, rate, opens, closes, len(censoring.hazard)
        )
        return censoring.increment_influence(q)

    def _own_group_hazard(self, sweep: DetailedSweep) -> Floats:
        """By entry: the part of the slot's hazard increment that comes from the cell's failures."""
        kept = self.kept
        if self.groups is None:
            return sweep.hazard[kept.slots]
        failed = np.flatnonzero(self.fails)
        failed = failed[np.isin(self.keys(failed), kept.keys)]
        first = kept.bounds[np.searchsorted(kept.keys, self.keys(failed))]
        entries = first + self.hi[failed] - 1 - kept.slots[first]
        events = np.bincount(entries, sweep.likelihood.event[failed], len(kept.slots))
        return events / sweep.total[kept.slots]


@dataclass(frozen=True, eq=False, kw_only=True)
class CensoredBaseline(SubdistributionBaseline):
    def _cell(self, kept: Cell, group: int, stratum: int) -> Cell:
        sets = self.fit.sets
        assert isinstance(sets, CensoredSets)
        censoring = sets.censoring
        others, slots = censoring.sets.rows(group), censoring.sets.slots(group)
        order, hi = censoring.sets.order[others], censoring.sets.hi[others] - slots.start
        weights = censoring.weights[others]
        over = 1 / censoring.total[slots]
        jump = weights * censoring.sets.fails[others] * np.append(0.0, over)[hi]
        times, censoring_times = self.times(stratum), censoring.sets.times[slots]
        return _CensoredCell(
            **vars(kept),
            censoring=Martingale(
                self.cohort, order, hi, jump, weights, censoring.hazard[slots] * over
            ),
            pull=-censoring.slope[slots]
            * cumulate(kept.risk)[positions(sets.stop[kept.rows], censoring_times)],
            events_passed=positions(times, censoring_times),
            censorings_passed=np.append(0, np.searchsorted(censoring_times, times)),
        )


@dataclass(frozen=True, eq=False)
class _CensoredCell(Cell):
    censoring: Martingale
    """The group's rows' influence on its censoring hazard."""
    pull: Floats
    """By censoring time: the kept risk that a unit of that hazard takes away."""
    events_passed: Ints
    """By censoring time: its position on the curve."""
    censorings_passed: Ints
    """By position on the curve: the number of censoring times strictly before it."""

    def through_weights(self, clock: Floats) -> Influence:
        start = self._censored(-self.pull * clock[self.events_passed])
        return self._censored(self.pull).scaled(clock) + start

    def _censored(self, weights: Floats) -> Influence:
        return self.censoring.integral(weights).take(self.censorings_passed)
