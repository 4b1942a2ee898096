"""Influence processes with no cumulative structure, worked through a block of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from survformula._ext import group_sums, ordering
from survformula.arrays import Floats, Ints
from survformula.inference.units import Uncertainty, Units
from survformula.parallel import thread_map, thread_stream

_BLOCK_CELLS = 1 << 19


@dataclass(frozen=True, eq=False)
class BlockInfluence:
    """The units' influence on a curve at a short grid of times.

    `block(rows)` returns those rows' influence, rows × times. It is called afresh for each
    block of whole units, from several threads, so no units × times matrix is held.
    """

    units: Units
    ntimes: int
    block: Callable[[Ints], Floats]

    def covariance(self) -> Floats:
        return sum(self._pooled(lambda b: b.T @ b), np.zeros((self.ntimes, self.ntimes)))

    def covariance_with(self, estimates: Uncertainty) -> Floats:
        return covariance_of_blocks(self._pooled(), self.ntimes, estimates)

    def dense(self) -> Floats:
        """Units × times, for a few times or a small fit."""
        return np.concatenate(list(self._pooled()))

    def _pooled(self, then: Callable[[Floats], Floats] = np.asarray) -> Iterator[Floats]:
        """What `then` makes of the influence of one range of units after another."""
        units, codes, count = self.units, self.units.codes, self.units.count
        step = max(256, _BLOCK_CELLS // max(self.ntimes, 1))
        batches: list[Ints] = np.split(np.arange(len(codes)), range(step, len(codes), step))
        jacobian = np.empty((0, self.ntimes))
        if units.slopes is not None:
            parts = thread_map(lambda rows: units.jacobian(self.block(rows), rows), batches)
            jacobian = np.sum(parts, axis=0)

        def of_rows(rows: Ints) -> Floats:
            return then(units.chained(self.block(rows), jacobian, slice(rows[0], rows[-1] + 1)))

        if not units.pooled:
            return thread_stream(of_rows, batches)
        order, bounds = ordering.group_order(codes, count)

        def of_units(ends: tuple[int, int]) -> Floats:
            first, last = ends
            total = np.zeros((last - first, self.ntimes))
            for begin in range(bounds[first], bounds[last], step):
                rows = order[begin : min(begin + step, bounds[last])]
                values = np.ascontiguousarray(self.block(rows))
                group_sums.add_by_code(total, codes[rows] - first, values)
            return then(units.chained(total, jacobian, slice(first, last)))

        cuts = np.searchsorted(bounds, np.arange(0, len(codes), step))
        # A unit may have no rows, as outside a two-phase sample.
        return thread_stream(of_units, pairwise(np.union1d(cuts, [*range(0, count, step), count])))


def covariance_of_blocks(blocks: Iterable[Floats], ntimes: int, estimates: Uncertainty) -> Floats:
    """Times × estimates, from the influence of consecutive units, a block of them at a time."""
    total, first = np.zeros((ntimes, len(estimates.covariance))), 0
    if estimates.influence is not None:
        for block in blocks:
            total += block.T @ estimates.influence[first : first + len(block)]
            first += len(block)
    return total


@dataclass(frozen=True, eq=False)
class DenseProcess:
    """A `Process` at so few times that the units' influence is held whole."""

    values: Floats

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def ntimes(self) -> int:
        return int(self.values.shape[1])

    def variance(self) -> Floats:
        return np.asarray(np.einsum("ut,ut->t", self.values, self.values))

    def covariance(self) -> Floats:
        return self.values.T @ self.values

    def covariance_with(self, estimates: Uncertainty) -> Floats:
        return covariance_of_blocks([self.values], self.ntimes, estimates)

    def dense(self) -> Floats:
        return self.values.copy()

    def scaled(self, factor: Floats | float) -> DenseProcess:
        return DenseProcess(self.values * factor)

    def take(self, positions: Ints) -> DenseProcess:
        return DenseProcess(self.values.take(positions, axis=1))

    def __add__(self, other: DenseProcess) -> DenseProcess:
        return DenseProcess(self.values + other.values)
