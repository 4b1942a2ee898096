"""Influence processes with no cumulative structure, worked through a block of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from survformula._ext import ordering, pooling
from survformula.arrays import Floats, Ints
from survformula.inference.units import Units

_BLOCK_CELLS = 1 << 19


@dataclass(frozen=True, eq=False)
class BlockInfluence:
    """The units' influence on a curve at a short grid of times.

    `block(rows)` returns those rows' influence, rows × times. It is called afresh for each
    block of whole units, so no units × times matrix is held.
    """

    units: Units
    ntimes: int
    block: Callable[[Ints], Floats]

    def covariance(self) -> Floats:
        return sum((b.T @ b for b in self._pooled()), np.zeros((self.ntimes, self.ntimes)))

    def dense(self) -> Floats:
        """Units × times, for a few times or a small fit."""
        return np.concatenate(list(self._pooled()))

    def _pooled(self) -> Iterator[Floats]:
        codes, count = self.units.codes, self.units.count
        step = max(256, _BLOCK_CELLS // max(self.ntimes, 1))
        if not self.units.clustered:
            for begin in range(0, count, step):
                yield self.block(codes[begin : begin + step])
            return
        order, bounds = ordering.group_order(codes, count)
        cuts = np.searchsorted(bounds, np.arange(0, len(codes), step))
        for first, last in pairwise(np.unique(np.append(cuts, count))):
            total = np.zeros((last - first, self.ntimes))
            for begin in range(bounds[first], bounds[last], step):
                rows = order[begin : min(begin + step, bounds[last])]
                values = np.ascontiguousarray(self.block(rows))
                pooling.add_by_code(total, codes[rows] - first, values)
            yield total
