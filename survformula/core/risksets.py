"""Who is at risk when: the one sort that a fit needs, and sums over its risk sets."""

from __future__ import annotations

from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from survformula._ext import group_sums, ordering, sweep
from survformula.arrays import Bools, Floats, Ints, Sorting
from survformula.core.chunks import Chunk, Part, cut, is_long

_Array = TypeVar("_Array", bound=NDArray[Any])


class RiskSets:
    """Rows sorted by stratum and stop time, and a *slot* for each (stratum, event time).

    The constructor takes rows in the design's order. Every other array with a value for
    each row, here and in the rest of the core, is in sorted order: see `sort` and `unsort`.
    Row i is at risk in the slots `lo[i] <= k < hi[i]`, and fails, if at all, in `hi[i] - 1`.

    `fails` marks the rows that may be given an event weight. `sorting` saves the sort, if it
    is of this very `stop`.
    """

    def __init__(
        self,
        start: Floats | None,
        stop: Floats,
        fails: Bools,
        strata: Ints | None = None,
        nstrata: int = 1,
        sorting: Sorting | None = None,
    ) -> None:
        if sorting is not None and sorting.values is stop:
            _, order, stop = sorting
        else:
            order, stop = ordering.sort_order(stop)
        row_bounds: Ints = np.array([0, len(stop)], dtype=np.intp)
        if strata is not None:
            within, row_bounds = ordering.group_order(strata[order], nstrata)
            order, stop = order[within], stop[within]
        self.order: Ints = order
        self.row_bounds: Ints = row_bounds
        self.start: Floats | None = None if start is None else self.sort(start)
        self.stop: Floats = stop
        self.fails: Bools = self.sort(fails)
        self.times, self.slot_bounds, self.lo, self.hi = ordering.number_slots(
            self.start, self.stop, self.fails.view(np.uint8), row_bounds
        )
        self.entering: Ints = np.empty(0, dtype=np.intp)
        """The rows that join after their stratum's first slot, in order of entry."""
        if start is not None:
            late = np.flatnonzero((self.lo > self.by_row(self.slot_bounds)) & (self.lo < self.hi))
            self.entering = late[ordering.group_order(self.lo[late], len(self.times))[0]]

    @property
    def nstrata(self) -> int:
        return len(self.row_bounds) - 1

    @property
    def rank(self) -> Ints:
        """Each design row's position in sorted order."""
        return ordering.inverse(self.order)

    @property
    def chunks(self) -> list[Chunk]:
        """The work of one sweep."""
        return (self._cut or [self.whole]) if is_long(self.hi) else [self.whole]

    @property
    def whole(self) -> Chunk:
        return Chunk(self, slice(0, len(self.hi)), slice(0, len(self.times)))

    @cached_property
    def _cut(self) -> list[Chunk]:
        return cut(self.part, may_split=self.start is None)

    @property
    def part(self) -> Part:
        return Part(self.times, self.lo, self.hi, self.entering, self.row_bounds, self.slot_bounds)

    def sort(self, values: _Array) -> _Array:
        """From the design's row order to sorted order."""
        return ordering.gather(values, self.order)

    def unsort(self, values: _Array) -> _Array:
        """From sorted order back to the design's."""
        return ordering.gather(values, self.rank)

    def by_row(self, by_stratum: _Array) -> _Array:
        """Repeat each stratum's value for its rows."""
        return cast(_Array, by_stratum[: self.nstrata].repeat(np.diff(self.row_bounds), axis=0))

    def rows(self, stratum: int) -> slice:
        return slice(int(self.row_bounds[stratum]), int(self.row_bounds[stratum + 1]))

    def slots(self, stratum: int) -> slice:
        return slice(int(self.slot_bounds[stratum]), int(self.slot_bounds[stratum + 1]))

    def at_risk(self, weights: Floats) -> Floats:
        """For each slot, the total weight at risk. Weights are not negative."""
        return sweep.at_risk_totals(self, weights)

    def at_risk_sums(self, weights: Floats, x: Floats) -> tuple[Floats, Floats]:
        """For each slot, S0 = Σ weight and S1 = Σ weight × x. Signed values go in `x`."""
        return sweep.at_risk_sums(self, weights, np.ascontiguousarray(x))

    def exposure(self, by_slot: Floats) -> Floats:
        """For each row, the sum of a vector or matrix over the slots in which it is at risk."""
        sums = sweep.exposure_sums(self, _as_matrix(by_slot))
        return sums if by_slot.ndim == 2 else sums.reshape(len(sums))

    def event_sums(self, values: Floats) -> Floats:
        """For each slot, the sum of a vector or matrix over the rows that fail in it."""
        size = len(self.times)
        if values.ndim == 1:
            values = np.ascontiguousarray(values, dtype=float)
            return sweep.event_totals(self.hi, self.fails.view(np.uint8), values, size)
        sums = group_sums.sum_by_code(self.hi * self.fails, _as_matrix(values), size + 1)[1:]
        return sums.reshape(size, *values.shape[1:])

    def carried(self, weights: Floats, x: Floats) -> tuple[Floats, Floats] | None:
        """What rows add to S0 and S1 outside their own follow-up: nothing, in a Cox model."""
        return None


def _as_matrix(values: Floats) -> Floats:
    return np.ascontiguousarray(values[:, None] if values.ndim == 1 else values, dtype=float)
