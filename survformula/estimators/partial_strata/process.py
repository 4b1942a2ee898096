"""The influence process of any curve made from the baselines and θ.

A row's influence on the baselines at time t is a known matrix times its *arrival* (see
`Chain`), 2K numbers. The matrix depends only on the row's bin and, in t's own bin, on whether
the row's follow-up has ended by t. So second moments need no rows × times array.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from survformula._ext import group_sums
from survformula.arrays import Floats, Ints
from survformula.estimators.partial_strata.influence import Linearisation
from survformula.inference.hazards import cumulate
from survformula.inference.influence import Influence, Process, Steps
from survformula.inference.process_sums import plus
from survformula.inference.units import Uncertainty

# Keeping the bins open speeds up many subjects' curves, but takes several times the design.
_CACHED_ROWS = 50_000
_CACHED_TIMES = 10_000


class Baselines:
    """What the curves of one fit share."""

    def __init__(self, linear: Linearisation) -> None:
        self.linear, self.sample = linear, linear.fit.sample
        self._arrivals = linear.own_arrivals()
        assert linear.parameters.influence is not None
        self._influence = linear.parameters.influence
        self._by_bin = self._pooled(self.sample.bins)
        self._moments = self._second_moments(self._by_bin)
        self._inside: dict[int, tuple[Floats, Floats, tuple[Steps, ...]]] = {}
        self._last: tuple[bytes, list[tuple[slice, Floats, Floats]]] = (b"", [])

    def process(self, positions: Ints, weights: Floats, direct: Floats, along: Floats) -> Process:
        """For a curve with derivatives `weights` in the baselines, and `direct @ along` in θ."""
        width = 3 * self.sample.nstrata
        slopes = direct @ np.hstack([np.zeros((len(along), width)), along])
        for times, onward, gradient in self._responses(positions):
            slopes[times, :width] = np.einsum("tk,tkj->tj", weights[times], onward)
            slopes[times, width:] += np.einsum("tk,tkj->tj", weights[times], gradient)
        term = _Term(slopes, np.arange(len(slopes)), np.ones(len(slopes)))
        process, units = MixtureProcess(self, positions, (term,)), self.linear.units
        if units.slopes is None or units.auxiliary is None:
            return process
        # θ's influence allows for the estimated weights already; the arrivals do not.
        return plus(process, {units.auxiliary: process.arrivals_times(units.slopes)})

    def _responses(self, positions: Ints) -> Iterable[tuple[slice, Floats, Floats]]:
        """The baselines' derivatives in their bin's opening and in θ, a run at a time."""

        def each() -> Iterator[tuple[slice, Floats, Floats]]:
            for run in self.linear.runs:
                first, last = run.positions.start, run.positions.stop
                times = slice(*np.searchsorted(positions, [first, last]))
                if len(wanted := positions[times] - first):
                    onward = self.linear.chain.onward(run, wanted)
                    yield times, onward, self.linear.gradient(run, wanted)

        if len(positions) > _CACHED_TIMES:
            return each()
        # The next subject usually wants the same times.
        last = self._last
        if last[0] != positions.tobytes():
            self._last = last = positions.tobytes(), list(each())
        return last[1]

    def _pooled(self, cells: Ints) -> sparse.csr_array:
        """Units × (cells × 2K): arrivals summed within each cell of neighbouring positions."""
        units, (count, width) = self.linear.units, self._arrivals.shape
        first = (cells * width).astype(np.int32)[self.sample.sets.hi, None]
        columns = (first + np.arange(width, dtype=np.int32)).ravel()
        starts = np.arange(count + 1, dtype=np.int32)
        shape = (count, (int(cells[-1]) + 1) * width)
        by_row = sparse.csr_array((self._arrivals.ravel(), columns, starts * width), shape=shape)
        if not units.pooled:
            return by_row
        members = np.ones(count), units.codes.astype(np.int32), starts
        return sparse.csc_array(members, shape=(units.count, count)).tocsr() @ by_row

    def _second_moments(self, pooled: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
        """Of pooled arrivals with themselves, and with the influence on θ."""
        return (pooled.T @ pooled).tocsr(), pooled.T @ self._influence

    def variance(self, bin_: int, positions: Ints, onward: Floats, gradient: Floats) -> Floats:
        """At positions within one bin."""
        covariance, influence, steps = opened = self._inside.get(bin_) or self._open(bin_)
        if len(self._arrivals) <= _CACHED_ROWS:
            self._inside[bin_] = opened
        local, slopes = positions - self.sample.bounds[bin_], np.hstack([onward, gradient])
        terms = tuple(replace(s.take(local), basis=-onward[:, j]) for j, s in enumerate(steps))
        partner = slopes @ covariance
        for term in terms:
            partner += group_sums.step_covariance(term, influence) * (2 * term.basis[:, None])
        variance = Influence(len(influence), len(positions), terms).variance()
        return np.maximum(variance + np.einsum("tq,tq->t", slopes, partner), 0.0)

    def _open(self, bin_: int) -> tuple[Floats, Floats, tuple[Steps, ...]]:
        """The covariance of a bin's opening and θ; its units' influence on them; their arrivals."""
        sample, (own, cross) = self.sample, self._moments
        opening = self.linear.chain.opening(bin_).reshape(own.shape[0], -1)
        first, last = sample.bounds[bin_ : bin_ + 2]
        rows = slice(*np.searchsorted(sample.sets.hi, [first, last]))
        members, units = np.unique(self.linear.units.codes[rows], return_inverse=True)
        with_theta = opening.T @ cross
        covariance = np.block(
            [
                [opening.T @ (own @ opening), with_theta],
                [with_theta.T, self.linear.parameters.covariance],
            ]
        )
        influence = np.hstack([self._by_bin[members] @ opening, self._influence[members]])
        switch, level = sample.sets.hi[rows] - first, np.ones(last - first)
        steps = tuple(Steps.of(switch, units, values, level) for values in self._arrivals[rows].T)
        return covariance, influence, steps

    def arrivals_times(self, positions: Ints, onward: Floats, by_row: Floats) -> Floats:
        """At each position, Σ over rows of the influence through its arrival, times `by_row`."""
        sample, width = self.sample, self._arrivals.shape[1]
        hi, bins = sample.sets.hi, sample.bins[positions]
        rows = [slice(*ends) for ends in pairwise(np.searchsorted(hi, sample.bounds))]
        by_bin = np.concatenate([self._arrivals[own].T @ by_row[own] for own in rows])
        total = np.empty((len(positions), by_row.shape[1]))
        for bin_ in np.unique(bins):
            own, times = rows[bin_], np.flatnonzero(bins == bin_)
            opening = self.linear.chain.opening(bin_).reshape(len(by_bin), -1)
            total[times] = onward[times] @ (opening.T @ by_bin)
            passed = np.searchsorted(hi[own], positions[times], side="right")
            for j in range(width):
                so_far = cumulate(self._arrivals[own, j, None] * by_row[own])[passed]
                total[times] -= onward[times, j, None] * so_far
        return total

    def covariance(self, positions: Ints, onward: Floats, gradient: Floats) -> Floats:
        pooled, slopes = self._on_grid(positions, onward)
        own, cross = self._second_moments(pooled)
        total = slopes @ (own @ slopes.T)
        total += (2 * slopes @ cross + gradient @ self.linear.parameters.covariance) @ gradient.T
        return np.asarray((total + total.T) / 2)

    def dense(self, positions: Ints, onward: Floats, gradient: Floats) -> Floats:
        pooled, slopes = self._on_grid(positions, onward)
        total = np.asarray(pooled @ slopes.T)
        for column, row in zip(total.T, gradient, strict=True):
            column += self._influence @ row
        return total

    def _on_grid(self, positions: Ints, onward: Floats) -> tuple[sparse.csr_array, Floats]:
        """Arrivals pooled in the cells that a short grid cuts, and the curve's slopes in them."""
        sample, width = self.sample, self._arrivals.shape[1]
        edges = np.union1d(sample.bounds, positions + 1)
        starts, bins = edges[:-1], sample.bins[positions]
        slopes = np.empty((len(positions), len(starts), width))
        for bin_ in np.unique(bins):
            opening = self.linear.chain.opening(bin_)[sample.bins[starts]]
            slopes[bins == bin_] = np.tensordot(onward[bins == bin_], opening, (1, 2))
        point, cell = np.nonzero(
            (bins[:, None] == sample.bins[starts]) & (starts <= positions[:, None])
        )
        slopes[point, cell] -= onward[point, :width]
        cells = np.arange(len(starts)).repeat(np.diff(edges))
        return self._pooled(cells), slopes.reshape(len(positions), -1)


@dataclass(frozen=True, eq=False)
class _Term:
    """`factor` times some `rows` of one subject's slopes, which are never copied whole."""

    slopes: Floats
    rows: Ints
    factor: Floats


@dataclass(frozen=True, eq=False)
class MixtureProcess:
    """A `Process`, held as the curve's derivatives in its bin's opening and in θ."""

    baselines: Baselines
    positions: Ints
    terms: tuple[_Term, ...]

    @property
    def size(self) -> int:
        return self.baselines.linear.units.count

    @property
    def ntimes(self) -> int:
        return len(self.positions)

    def __add__(self, other: MixtureProcess) -> MixtureProcess:
        return replace(self, terms=self.terms + other.terms)

    def scaled(self, factor: Floats | float) -> MixtureProcess:
        return replace(self, terms=tuple(replace(t, factor=t.factor * factor) for t in self.terms))

    def take(self, positions: Ints) -> MixtureProcess:
        terms = (_Term(t.slopes, t.rows[positions], t.factor[positions]) for t in self.terms)
        return MixtureProcess(self.baselines, self.positions[positions], tuple(terms))

    def variance(self) -> Floats:
        baselines, variance = self.baselines, np.zeros(self.ntimes)
        cuts = np.searchsorted(self.positions, baselines.sample.bounds)
        for bin_, (first, last) in enumerate(pairwise(cuts)):
            if first < last:
                variance[first:last] = baselines.variance(bin_, *self._slopes(slice(first, last)))
        return variance

    def covariance(self) -> Floats:
        return self.baselines.covariance(*self._slopes(slice(None)))

    def covariance_with(self, estimates: Uncertainty) -> Floats:
        linear, gradient = self.baselines.linear, self._slopes(slice(None))[2]
        total = gradient @ linear.parameters.covariance_with(estimates)
        if estimates.influence is not None:
            total += self.arrivals_times(estimates.influence[linear.units.codes])
        return total

    def arrivals_times(self, by_row: Floats) -> Floats:
        return self.baselines.arrivals_times(*self._slopes(slice(None))[:2], by_row)

    def dense(self) -> Floats:
        return self.baselines.dense(*self._slopes(slice(None)))

    def _slopes(self, times: slice) -> tuple[Ints, Floats, Floats]:
        """The positions, and the curve's derivatives there in its bin's opening and in θ."""
        total = np.sum(
            [t.slopes[t.rows[times]] * t.factor[times, None] for t in self.terms], axis=0
        )
        width = 3 * self.baselines.sample.nstrata
        return self.positions[times], total[:, :width], total[:, width:]
