"""Many subjects' time-varying hazards, as a `SharedHazard` with a part for each hat."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse

from survformula._ext import group_sums
from survformula.arrays import Floats, Ints
from survformula.estimators.time_varying.estimate import Estimate
from survformula.estimators.time_varying.windows import Tables, blocks, relative_risk
from survformula.inference.influence import Gradients
from survformula.inference.units import Uncertainty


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
        self._constants = x[:, q:] * estimate.sample.covariates.scale[q:]
        bounds = np.append(0, self._sizes.cumsum())
        within = np.arange(bounds[-1]) - bounds[:-1].repeat(self._sizes)
        increments = tables.sums[self._begin.repeat(self._sizes) + within, -1]
        columns = increments, self._first.repeat(self._sizes) + within, bounds
        self.base = sparse.csc_array(columns, shape=(len(self.times), len(risks))).tocsr()

    def constants(self, subjects: Ints) -> Gradients:
        return {self._uncertainty: self._constants[subjects]}

    def add_influence(
        self, out: Floats, slots: slice, weights: Floats, subjects: Ints
    ) -> Gradients:
        """Through the coefficients (4.4), and directly (4.3)."""
        estimate, units, q = self._estimate, self._estimate.sample.units, len(self.varying)
        first = np.clip(self._first, slots.start, slots.stop)
        sizes = np.clip(self._first + self._sizes, slots.start, slots.stop) - first
        jumps, running, gradient = self._sums(first, sizes, weights, slots.start, subjects)
        on_local = np.tensordot(estimate.tuning.correction.T, gradient[:, :q], 1)
        smooth = estimate.influence(on_local, gradient[:, q:].sum(axis=0))
        jacobians = []
        for part in blocks(len(units.codes), max(len(first), len(subjects))):
            rows = np.arange(part.start, part.stop)
            values = smooth(rows)
            inside = slice(*np.searchsorted(rows, [self._rows.start, self._rows.stop]))
            self._add_martingales(values[inside], rows[inside], first, sizes, jumps, running)
            group_sums.add_by_code(out, units.codes[part], values)
            jacobians.append(units.jacobian(values, part))
        if units.slopes is None or units.auxiliary is None:
            return {}
        return {units.auxiliary: np.sum(jacobians, axis=0).T}

    def _sums(
        self, first: Ints, sizes: Ints, weights: Floats, start: int, subjects: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """For the `sizes` slots of each hat from `first` on, each with a last axis of subjects.

        By entry, what an event adds, and what a unit of risk has taken away within the hat. By
        hat and column, the derivative in the coefficient.
        """
        tables, p = self._tables, self._tables.rows.x.shape[1]
        jumps, running = np.empty((2, sizes.sum(), len(subjects)))
        gradient = np.zeros((len(first), p, len(subjects)))
        for hat, ends in enumerate(pairwise(np.append(0, sizes.cumsum()))):
            if not sizes[hat]:
                continue
            own, skipped = slice(*ends), first[hat] - self._first[hat]
            whole = slice(self._begin[hat], self._begin[hat] + skipped + sizes[hat])
            sums, extras = tables.sums[whole][skipped:], tables.extras[whole]
            slopes = weights[first[hat] - start :][: sizes[hat]] * self.risks[hat, subjects]
            np.multiply(slopes, extras[skipped:, 1:], out=jumps[own])
            rates = np.diff(extras[:, :1], axis=0, prepend=0)[skipped:]
            np.cumsum(slopes * rates, axis=0, out=running[own])
            gradient[hat] = -(sums[:, p + 1 : -1] * sums[:, -1:]).T @ slopes
            gradient[hat, : len(self.varying)] += self.varying[:, subjects] * (sums[:, -1] @ slopes)
        return jumps, running, gradient

    def _add_martingales(
        self, values: Floats, chosen: Ints, first: Ints, sizes: Ints, jumps: Floats, running: Floats
    ) -> None:
        """∫ dM/S0 with the coefficients held fixed, for rows of the stratum."""
        rows, used = self._tables.rows, np.flatnonzero(sizes)
        first, sizes = first[used] + self._origin, sizes[used]
        before, path = sizes.cumsum() - sizes - 1, self._estimate.path[used]
        risk = relative_risk(rows.x[chosen, : path.shape[1]] @ path.T) * rows.base[chosen, None]
        ends = [(rows.sets.hi, -1.0)] + [(rows.sets.lo, 1.0)] * (rows.sets.start is not None)
        for end, sign in ends:
            passed = end[chosen, None] - first
            values += (risk * (passed > sizes)) @ (sign * running[before + sizes])
            row, hat = np.nonzero((passed > 0) & (passed <= sizes))
            entry = before[hat] + passed[row, hat]
            group_sums.add_rows(values, row, sign * risk[row, hat], running, entry)
            if sign < 0:
                group_sums.add_rows(values, row, rows.event[chosen[row]], jumps, entry)
