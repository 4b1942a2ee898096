"""Many subjects' time-varying hazards, as a `SharedHazard` with a part for each hat."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from survformula._ext import group_sums
from survformula.arrays import Floats, Ints
from survformula.estimators.time_varying.estimate import Estimate
from survformula.estimators.time_varying.windows import Tables, blocks, relative_risk
from survformula.inference.hazards import positions
from survformula.inference.influence import Gradients
from survformula.inference.shared_hazards import runs
from survformula.inference.units import Uncertainty

_FEWEST_TIMES, _CELLS = 16, 1 << 21

_Slopes = Callable[[int, slice, Floats], tuple[Floats, Floats]]
"""Given a hat, some of its slots and their increments: some sums' slopes in those increments, and
Σ slope × increment × the subjects' leading columns."""


class VaryingHazards:
    """`tables` are those of the hats, and `x` is standardised. An *entry* is a slot in a hat."""

    def __init__(
        self,
        estimate: Estimate,
        tables: Tables,
        uncertainty: Uncertainty,
        stratum: int,
        x: Floats,
        risks: Floats,
    ) -> None:
        self._estimate, self._tables, self._uncertainty = estimate, tables, uncertainty
        sets, q = tables.rows.sets, estimate.sample.nvarying
        own, slots = slice(stratum, None, sets.nstrata), sets.slots(stratum)
        self._rows, self._origin = sets.rows(stratum), slots.start
        self._first, self._begin = tables.first[own] - slots.start, tables.bounds[:-1][own]
        self._sizes = np.diff(tables.bounds)[own]
        self.times, self.risks, self.varying = sets.times[slots], risks, x[:, :q].T
        self._x = x
        bounds = np.append(0, self._sizes.cumsum())
        within = np.arange(bounds[-1]) - bounds[:-1].repeat(self._sizes)
        increments = tables.sums[self._begin.repeat(self._sizes) + within, -1]
        columns = increments, self._first.repeat(self._sizes) + within, bounds
        self.base = sparse.csc_array(columns, shape=(len(self.times), len(risks))).tocsr()

    def constants(self, subjects: Ints) -> Gradients:
        q, scale = len(self.varying), self._estimate.sample.covariates.scale
        return {self._uncertainty: self._x[subjects, q:] * scale[q:]}

    def add_influence(
        self, out: Floats, slots: slice, weights: Floats, subjects: Ints
    ) -> Gradients:
        def slopes(hat: int, own: slice, increments: Floats) -> tuple[Floats, Floats]:
            values = weights[own.start - slots.start : own.stop - slots.start]
            values = values * self.risks[hat, subjects]
            return values, self.varying[:, subjects] * (increments @ values)

        units, jacobians = self._estimate.sample.units, []
        for rows, values in self._by_row(slots, slopes, len(subjects)):
            group_sums.add_by_code(out, units.codes[rows], values)
            jacobians.append(units.jacobian(values, rows))
        if units.slopes is None or units.auxiliary is None:
            return {}
        return {units.auxiliary: np.sum(jacobians, axis=0).T}

    def totals(self, slopes: Floats, weights: Floats, subjects: Ints) -> Floats:
        """By entry, Σ weight × slope × relative risk × (1, x). `slopes` is slots × subjects."""
        terms = self._terms(weights, subjects)
        each = zip(self._first, self._sizes, terms, strict=True)
        return np.concatenate([slopes[first : first + size] @ own for first, size, own in each])

    def summed(
        self, weights: Floats, times: Floats, levels: Floats, totals: Floats | None = None
    ) -> Floats:
        """The units' influence on a weighted sum of all the subjects' curves, at `times`.

        A curve's slope in an earlier increment is its entry of `levels`, times × subjects, plus
        any part that does not depend on the time, whose `totals` are given.
        """
        by_hat = levels @ self._terms(weights, slice(None))
        ends, units = positions(self.times, times), self._estimate.sample.units
        totals = np.zeros((self._sizes.sum(), by_hat.shape[2])) if totals is None else totals
        direct = np.split(totals, self._sizes.cumsum()[:-1])

        def slopes(run: Ints, hat: int, own: slice, increments: Floats) -> tuple[Floats, Floats]:
            passed = np.arange(own.start, own.stop)[:, None] < ends[run]
            fixed, level = direct[hat][: len(passed)], by_hat[hat, run]
            counted = passed * increments[:, None]
            moments = fixed[:, 1:].T @ counted + level[:, 1:].T * counted.sum(axis=0)
            return (fixed[:, :1] + level[:, 0]) * passed, moments

        influence = np.empty((units.count, len(times)))
        for run in runs(np.arange(len(times)), max(_FEWEST_TIMES, _CELLS // len(units.codes))):
            by_row = self._by_row(slice(0, ends[run[-1]]), partial(slopes, run), len(run))
            influence[:, run[0] : run[-1] + 1] = units.pool_blocks(by_row, len(run))
        return influence

    def _terms(self, weights: Floats, subjects: Ints | slice) -> Floats:
        """Hats × subjects × (1 + columns)."""
        columns = np.column_stack([np.ones(len(weights)), self._x[subjects]])
        return (self.risks[:, subjects] * weights)[:, :, None] * columns

    def _by_row(self, slots: slice, slopes: _Slopes, width: int) -> Iterator[tuple[slice, Floats]]:
        """Rows' influence on `width` sums, through the coefficients (4.4) and directly (4.3)."""
        estimate, q = self._estimate, len(self.varying)
        first = np.clip(self._first, slots.start, slots.stop)
        sizes = np.clip(self._first + self._sizes, slots.start, slots.stop) - first
        jumps, running, gradient = self._sums(first, sizes, slopes, width)
        on_local = np.tensordot(estimate.tuning.correction.T, gradient[:, :q], 1)
        smooth = estimate.influence(on_local, gradient[:, q:].sum(axis=0))
        for part in blocks(len(self._tables.rows.x), max(len(first), width)):
            rows = np.arange(part.start, part.stop)
            values = smooth(rows)
            inside = slice(*np.searchsorted(rows, [self._rows.start, self._rows.stop]))
            self._add_martingales(values[inside], rows[inside], first, sizes, jumps, running)
            yield part, values

    def _sums(
        self, first: Ints, sizes: Ints, slopes: _Slopes, width: int
    ) -> tuple[Floats, Floats, Floats]:
        """For the `sizes` slots of each hat from `first` on, each with a last axis of `width`.

        By entry, what an event adds, and what a unit of risk has taken away within the hat. By
        hat and column, the derivative in the coefficient.
        """
        tables, p = self._tables, self._x.shape[1]
        jumps, running = np.empty((2, sizes.sum(), width))
        gradient = np.zeros((len(first), p, width))
        for hat, ends in enumerate(pairwise(np.append(0, sizes.cumsum()))):
            if not sizes[hat]:
                continue
            own, skipped = slice(*ends), first[hat] - self._first[hat]
            whole = slice(self._begin[hat], self._begin[hat] + skipped + sizes[hat])
            sums, extras = tables.sums[whole][skipped:], tables.extras[whole]
            values, moments = slopes(hat, slice(first[hat], first[hat] + sizes[hat]), sums[:, -1])
            np.multiply(values, extras[skipped:, 1:], out=jumps[own])
            rates = np.diff(extras[:, 0], prepend=0)[skipped:]
            group_sums.cumulate_rows(running[own], values, rates)
            gradient[hat] = -(sums[:, p + 1 : -1] * sums[:, -1:]).T @ values
            gradient[hat, : len(moments)] += moments
        return jumps, running, gradient

    def _add_martingales(
        self, values: Floats, chosen: Ints, first: Ints, sizes: Ints, jumps: Floats, running: Floats
    ) -> None:
        """∫ dM/S0 with the coefficients held fixed, for rows of the stratum."""
        rows, first, before = self._tables.rows, first + self._origin, sizes.cumsum() - sizes - 1
        used = np.flatnonzero((sizes > 0) & (first < rows.sets.hi[chosen].max(initial=0)))
        first, sizes, before = first[used], sizes[used], before[used]
        path = self._estimate.path[used]
        risk = relative_risk(rows.x[chosen, : path.shape[1]] @ path.T) * rows.base[chosen, None]
        ends = [(rows.sets.hi, -1.0)] + [(rows.sets.lo, 1.0)] * (rows.sets.start is not None)
        for end, sign in ends:
            own = end[chosen]
            # Neighbouring rows end in few hats, and have outlasted all before those.
            near = np.flatnonzero(first + sizes >= own.min(initial=np.iinfo(np.intp).max))
            passed, outlasted = own[:, None] - first[near], risk.copy()
            outlasted[:, near] *= passed > sizes[near]
            values += outlasted @ (sign * running[before + sizes])
            row, place = np.nonzero((passed > 0) & (passed <= sizes[near]))
            hat = near[place]
            entry = before[hat] + passed[row, place]
            group_sums.add_rows(values, row, sign * risk[row, hat], running, entry)
            if sign < 0:
                group_sums.add_rows(values, row, rows.event[chosen[row]], jumps, entry)
