"""What the kept rows, and the estimate of their weights, add to a Cox model's influence."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.estimators.fine_gray.risksets import SubdistributionSets
from survformula.inference.baseline import Baseline
from survformula.inference.hazards import Martingale, cumulate
from survformula.inference.influence import Gradients, Influence, Steps
from survformula.inference.units import Units


@dataclass(frozen=True, eq=False, kw_only=True)
class SubdistributionBaseline(Baseline):
    """Breslow's estimator on subdistribution risk sets."""

    cohort: Units
    """The units of the rows that estimate the weights."""

    def martingale(self, stratum: int) -> Martingale:
        sets = cast(SubdistributionSets, self.fit.sets)
        cells = np.flatnonzero(sets.kept.keys % sets.nstrata == stratum)
        groups = sets.kept.keys[cells] // sets.nstrata
        terms = tuple(
            self._cell(self._kept(sets, int(cell), stratum), int(group), stratum)
            for cell, group in zip(cells, groups, strict=True)
        )
        return _WithCells(**vars(super().martingale(stratum)), cells=terms)

    def _kept(self, sets: SubdistributionSets, cell: int, stratum: int) -> Cell:
        kept, sweep = sets.kept, self.fit.sweep
        first, last = kept.bounds[cell : cell + 2]
        members = slice(*np.searchsorted(kept.joins, [first, last]))
        rows = kept.rows[members]
        return Cell(
            units=self.units,
            rows=rows,
            joins=kept.joins[members] - first,
            risk=sweep.risk[rows] * kept.inverse[members],
            rate=kept.survival[first:last] * sweep.variance[sets.slots(stratum)],
        )

    def _cell(self, kept: Cell, group: int, stratum: int) -> Cell:
        """`kept`, with what it needs for `Cell.through_weights`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Cell:
    """The influence on a stratum's cumulative hazard that comes through one cell's kept rows.

    With C the running sum of `rate`, a unit of kept risk from time u on lowers the cumulative
    hazard at t by C(t) − C(u). A kept row adds its `risk` at its failure.
    """

    units: Units
    rows: Ints
    joins: Ints
    risk: Floats
    rate: Floats

    def integral(self, weights: Floats) -> Influence:
        clock = cumulate(weights * self.rate)
        kept = (
            Steps.of(self.joins, self.rows, -self.risk, clock),
            Steps.of(self.joins, self.rows, self.risk * clock[self.joins], np.ones(len(clock))),
        )
        return Influence.joined([Influence.of_rows(self.units, kept), self.through_weights(clock)])

    def through_weights(self, clock: Floats) -> Influence:
        """The influence by way of the estimate of K, given C."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class _WithCells(Martingale):
    cells: tuple[Cell, ...] = ()

    def add_sums(self, out: Floats, slots: slice, weights: Floats) -> Gradients:
        raise TypeError("a subdistribution hazard cannot be restarted, or joined with others")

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
