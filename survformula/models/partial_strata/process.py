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

from survformula._ext import pooling
from survformula.arrays import Floats, Ints
from survformula.inference.influence import Influence, Process, Steps
from survformula.models.partial_strata.influence import Linearisation

# Keeping the bins open speeds up many subjects' curves, but takes several times the design.
_CACHED_ROWS = 50_000
_CACHED_TIMES = 10_000


class Baselines:
    """What the curves of one fit share."""

    def __init__(self, linear: Linearisation) -> None:
        self.linear, self.sample = linear, linear.fit.sample
        self._arrivals = linear.own_arrivals()
        assert linear.parameters.loadings is not None
        self._loadings = linear.parameters.loadings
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
        return MixtureProcess(self, positions, (term,))

    def _responses(self, positions: Ints) -> Iterable[tuple[slice, Floats, Floats]]:
        """The baselines' derivatives in their bin's opening and in θ, a piece at a time."""

        def each() -> Iterator[tuple[slice, Floats, Floats]]:
            for piece in self.linear.pieces:
                first, last = piece.positions.start, piece.positions.stop
                times = slice(*np.searchsorted(positions, [first, last]))
                if len(wanted := positions[times] - first):
                    onward = self.linear.chain.onward(piece, wanted)
                    yield times, onward, self.linear.gradient(piece, wanted)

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
        if not units.clustered:
            return by_row
        members = np.ones(count), units.codes.astype(np.int32), starts
        return sparse.csc_array(members, shape=(units.count, count)).tocsr() @ by_row

    def _second_moments(self, pooled: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
        """Of pooled arrivals with themselves, and with the influence on θ."""
        return (pooled.T @ pooled).tocsr(), pooled.T @ self._loadings

    def variance(self, bin_: int, positions: Ints, onward: Floats, gradient: Floats) -> Floats:
        """At positions within one bin."""
        covariance, loadings, steps = opened = self._inside.get(bin_) or self._open(bin_)
        if len(self._arrivals) <= _CACHED_ROWS:
            self._inside[bin_] = opened
        local, slopes = positions - self.sample.bounds[bin_], np.hstack([onward, gradient])
        terms = tuple(replace(s.take(local), basis=-onward[:, j]) for j, s in enumerate(steps))
        partner = slopes @ covariance
        for term in terms:
            partner += pooling.step_loadings(term, loadings) * (2 * term.basis[:, None])
        variance = Influence(len(loadings), len(positions), terms).variance()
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
        loadings = np.hstack([self._by_bin[members] @ opening, self._loadings[members]])
        switch, level = sample.sets.hi[rows] - first, np.ones(last - first)
        steps = tuple(Steps.of(switch, units, values, level) for values in self._arrivals[rows].T)
        return covariance, loadings, steps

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
            column += self._loadings @ row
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

    def __sub__(self, other: MixtureProcess) -> MixtureProcess:
        return self + other.scaled(-1.0)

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

    def dense(self) -> Floats:
        return self.baselines.dense(*self._slopes(slice(None)))

    def _slopes(self, times: slice) -> tuple[Ints, Floats, Floats]:
        """The positions, and the curve's derivatives there in its bin's opening and in θ."""
        total = np.sum(
            [t.slopes[t.rows[times]] * t.factor[times, None] for t in self.terms], axis=0
        )
        width = 3 * self.baselines.sample.nstrata
        return self.positions[times], total[:, :width], total[:, width:]
