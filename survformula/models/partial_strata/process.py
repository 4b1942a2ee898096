"""The influence process of any curve made from the baselines and θ.

A row's influence on the baselines at time t is a known matrix times its *arrival* (see
`Chain`), 2K numbers. The matrix depends only on the row's bin and, in t's own bin, on whether
the row's follow-up has ended by t. So second moments need no rows × times array.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from survformula._ext import pooling
from survformula.arrays import Floats, Ints
from survformula.inference.influence import Influence, Steps
from survformula.models.partial_strata.influence import Linearisation

# Keeping the bins open speeds up many subjects' curves, but takes several times the design.
_CACHED_ROWS = 50_000


class Baselines:
    """What the curves of one fit share."""

    def __init__(self, linear: Linearisation) -> None:
        fit, sample = linear.fit, linear.fit.sample
        self.linear, self.sample, self.gradient = linear, sample, linear.gradient()
        from_events, from_risks, self.onward = linear.chain.within_bins()
        weighted, positions = fit.shares * sample.weights[:, None], sample.sets.hi
        self._arrivals = np.zeros((len(positions), 2 * sample.nstrata))
        for k, weights in enumerate(weighted.T):
            self._arrivals += from_events[positions, k] * (weights * sample.sets.fails)[:, None]
            self._arrivals += from_risks[positions, k] * (weights * fit.risk)[:, None]
        assert linear.parameters.loadings is not None
        self._loadings = linear.parameters.loadings
        self._by_bin = self._pooled(sample.bins)
        self._moments = self._second_moments(self._by_bin)
        self._inside: dict[int, tuple[Floats, Floats, tuple[Steps, ...]]] = {}

    def _pooled(self, cells: Ints) -> sparse.csr_array:
        """Units × (cells × 2K): arrivals summed within each cell of neighbouring positions."""
        units, width = self.linear.units, self._arrivals.shape[1]
        columns = (cells[self.sample.sets.hi, None] * width + np.arange(width)).ravel()
        shape = (units.count, (int(cells[-1]) + 1) * width)
        return sparse.csr_array(
            (self._arrivals.ravel(), (units.codes.repeat(width), columns)), shape=shape
        )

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
        return np.asarray(pooled @ slopes.T + self._loadings @ gradient.T)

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
class MixtureProcess:
    """A `Process` for a curve with derivatives `weights` in the baselines and `direct` in θ."""

    baselines: Baselines
    positions: Ints
    weights: Floats
    direct: Floats
    factor: Floats
    """A column that multiplies both, kept apart so that scaling copies neither."""

    @property
    def size(self) -> int:
        return self.baselines.linear.units.count

    @property
    def ntimes(self) -> int:
        return len(self.positions)

    def __add__(self, other: MixtureProcess) -> MixtureProcess:
        weights = self.weights * self.factor + other.weights * other.factor
        direct = self.direct * self.factor + other.direct * other.factor
        return replace(self, weights=weights, direct=direct, factor=np.ones(self.factor.shape))

    def __sub__(self, other: MixtureProcess) -> MixtureProcess:
        return self + other.scaled(-1.0)

    def scaled(self, factor: Floats | float) -> MixtureProcess:
        return replace(self, factor=self.factor * np.reshape(factor, (-1, 1)))

    def take(self, positions: Ints) -> MixtureProcess:
        return MixtureProcess(
            self.baselines,
            self.positions[positions],
            self.weights[positions],
            self.direct[positions],
            self.factor[positions],
        )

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
        positions, weights = self.positions[times], self.weights[times] * self.factor[times]
        onward = np.einsum("tk,tkj->tj", weights, self.baselines.onward[positions])
        through = np.einsum("tk,tkj->tj", weights, self.baselines.gradient[positions])
        return positions, onward, through + self.direct[times] * self.factor[times]
