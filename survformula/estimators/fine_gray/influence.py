"""What the kept rows, and the estimate of their weights, add to a Cox model's influence."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from survformula._ext import subdistribution_sums
from survformula.arrays import Floats, Ints
from survformula.core.cox import CoxFit
from survformula.estimators.fine_gray.risksets import SubdistributionSets
from survformula.inference.baseline import Baseline
from survformula.inference.hazards import Martingale, cumulate, positions
from survformula.inference.influence import Influence, Steps
from survformula.inference.units import Units


def censoring_scores(fit: CoxFit, sets: SubdistributionSets) -> Floats:
    """By row of the cohort: Fine and Gray's (1999) ψ, its term in the score by way of Ĝ.

    ψ = ∫ q/π dM is taken as cmprsk takes it: q(u) spans the competing failures before u and the
    failures of the cause from u on, both in u's own group.
    """
    kept, censoring = sets.kept, sets.censoring
    if not (len(kept.rows) and len(censoring.hazard)):
        return np.zeros((len(censoring.weights), len(fit.params)))
    closes = np.empty_like(kept.slots)
    for group, entries in sets.group_entries(kept.keys, kept.bounds):
        own = censoring.sets.slots(group)
        times = sets.times[kept.slots[entries]]
        closes[entries] = own.start + positions(censoring.sets.times[own], times)
    opens = censoring.sets.hi[censoring.sets.rank[sets.owners[kept.rows]]]
    q = subdistribution_sums.spanning_sums(
        kept,
        fit.sweep.risk,
        fit.covariates.x,
        fit.sweep.mean,
        _own_group_hazard(fit, sets),
        opens,
        closes,
        len(censoring.hazard),
    )
    return censoring.increment_influence(q)


def _own_group_hazard(fit: CoxFit, sets: SubdistributionSets) -> Floats:
    """By entry: the part of the slot's hazard increment that comes from the cell's failures."""
    kept = sets.kept
    if sets.groups is None:
        return fit.sweep.hazard[kept.slots]
    failed = np.flatnonzero(sets.fails)
    failed = failed[np.isin(sets.keys(failed), kept.keys)]
    first = kept.bounds[np.searchsorted(kept.keys, sets.keys(failed))]
    entries = first + sets.hi[failed] - 1 - kept.slots[first]
    events = np.bincount(entries, fit.likelihood.event[failed], len(kept.slots))
    return events / fit.sweep.total[kept.slots]


@dataclass(frozen=True, eq=False, kw_only=True)
class SubdistributionBaseline(Baseline):
    """Breslow's estimator on subdistribution risk sets."""

    cohort: Units
    """The units of the rows that estimate the censoring."""

    def martingale(self, stratum: int) -> Martingale:
        sets = cast(SubdistributionSets, self.fit.sets)
        cells = np.flatnonzero(sets.kept.keys % sets.nstrata == stratum)
        terms = tuple(self._cell(sets, int(cell)) for cell in cells)
        return _WithCells(**vars(super().martingale(stratum)), cells=terms)

    def _cell(self, sets: SubdistributionSets, cell: int) -> _Cell:
        kept, censoring, sweep = sets.kept, sets.censoring, self.fit.sweep
        group, stratum = divmod(int(kept.keys[cell]), sets.nstrata)
        first, last = kept.bounds[cell : cell + 2]
        members = slice(*np.searchsorted(kept.joins, [first, last]))
        rows = kept.rows[members]
        risk = sweep.risk[rows] * kept.inverse[members]

        others, slots = censoring.sets.rows(group), censoring.sets.slots(group)
        order, hi = censoring.sets.order[others], censoring.sets.hi[others] - slots.start
        weights = censoring.weights[others]
        over = 1 / censoring.total[slots]
        jump = weights * censoring.sets.fails[others] * np.append(0.0, over)[hi]
        times, censoring_times = self.times(stratum), censoring.sets.times[slots]
        return _Cell(
            units=self.units,
            rows=rows,
            joins=kept.joins[members] - first,
            risk=risk,
            rate=kept.survival[first:last] * sweep.variance[sets.slots(stratum)],
            censoring=Martingale(
                self.cohort, order, hi, jump, weights, censoring.hazard[slots] * over
            ),
            pull=-censoring.slope[slots]
            * cumulate(risk)[positions(sets.stop[rows], censoring_times)],
            events_passed=positions(times, censoring_times),
            censorings_passed=np.append(0, np.searchsorted(censoring_times, times)),
        )


@dataclass(frozen=True, eq=False)
class _Cell:
    """The influence on a stratum's cumulative hazard that comes through one cell's kept rows.

    With C the running sum of `rate`, a unit of kept risk from time u on lowers the cumulative
    hazard at t by C(t) − C(u). A kept row adds its `risk` at its failure, and a unit of censoring
    hazard at u takes away `pull`.
    """

    units: Units
    rows: Ints
    joins: Ints
    risk: Floats
    rate: Floats
    censoring: Martingale
    """The group's rows' influence on its censoring hazard."""
    pull: Floats
    events_passed: Ints
    """By censoring time: its position on the curve."""
    censorings_passed: Ints
    """By position on the curve: the number of censoring times strictly before it."""

    def integral(self, weights: Floats) -> Influence:
        clock = cumulate(weights * self.rate)
        kept = (
            Steps.of(self.joins, self.rows, -self.risk, clock),
            Steps.of(self.joins, self.rows, self.risk * clock[self.joins], np.ones(len(clock))),
        )
        start = self._censored(-self.pull * clock[self.events_passed])
        censored = self._censored(self.pull).scaled(clock) + start
        return Influence.joined([Influence.of_rows(self.units, kept), censored])

    def _censored(self, weights: Floats) -> Influence:
        return self.censoring.integral(weights).take(self.censorings_passed)


@dataclass(frozen=True, eq=False)
class _WithCells(Martingale):
    cells: tuple[_Cell, ...] = ()

    def integral(self, weights: Floats) -> Influence:
        carried = [cell.integral(weights) for cell in self.cells]
        total = Influence.joined([super().integral(weights), *carried])
        return replace(total, steps=_stacked(total.steps))


def _stacked(terms: Iterable[Steps]) -> tuple[Steps, ...]:
    """One term for each basis, since a variance costs a pass for every pair of terms."""
    alike: dict[tuple[bool, bytes], list[Steps]] = {}
    for term in terms:
        alike.setdefault((term.until, term.basis.tobytes()), []).append(term)
    return tuple(
        Steps.of(
            np.concatenate([np.arange(len(t.bounds) - 1).repeat(np.diff(t.bounds)) for t in same]),
            np.concatenate([t.units for t in same]),
            np.concatenate([t.values for t in same]),
            same[0].basis,
            until=same[0].until,
        )
        for same in alike.values()
    )
