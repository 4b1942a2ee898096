"""Risk sets cut into chunks that fit the cache and that threads can sweep side by side.

The cuts depend on the data alone, so results are the same on any number of threads.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np

from survformula._ext import sweep
from survformula.arrays import Floats, Ints
from survformula.parallel import thread_map

CHUNK_ROWS = 32_768

_Result = TypeVar("_Result")


class Sweepable(Protocol):
    """Whole risk sets, or a `Part` of them."""

    @property
    def times(self) -> Floats: ...
    @property
    def lo(self) -> Ints: ...
    @property
    def hi(self) -> Ints: ...
    @property
    def entering(self) -> Ints: ...
    @property
    def row_bounds(self) -> Ints: ...
    @property
    def slot_bounds(self) -> Ints: ...
    def exposure(self, by_slot: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Part:
    """Consecutive rows and their slots, numbered from zero, as the kernels take them."""

    times: Floats
    lo: Ints
    hi: Ints
    entering: Ints
    row_bounds: Ints
    slot_bounds: Ints

    def exposure(self, by_slot: Floats) -> Floats:
        return sweep.exposure_sums(self, by_slot)


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some whole strata, or a stretch of one stratum that has no delayed entry."""

    sets: Sweepable
    rows: slice
    slots: slice
    resumes: bool = False
    """Whether the previous chunk is an earlier stretch of the same stratum."""


def is_long(by_row: Ints) -> bool:
    return len(by_row) > CHUNK_ROWS


def cut(sets: Part, *, may_split: bool) -> list[Chunk]:
    """Chunks of about `CHUNK_ROWS` rows; none if the sets are best left whole.

    `may_split` says that a stratum may be cut, which delayed entry rules out.
    """
    if not is_long(sets.hi):
        return []
    total = len(sets.hi)
    count = 2 * -(-total // (2 * CHUNK_ROWS))
    # Each cut is (row, slot, stratum), with the stratum in which the next chunk begins.
    cuts = {(0, 0, 0), (total, len(sets.times), len(sets.row_bounds) - 1)}
    for row in np.arange(1, count) * total // count:
        stratum = int(sets.row_bounds.searchsorted(row, "right")) - 1
        rows = slice(*sets.row_bounds[stratum : stratum + 2].tolist())
        slots = slice(*sets.slot_bounds[stratum : stratum + 2].tolist())
        cuts.add((rows.start, slots.start, stratum))
        if may_split and rows.stop - rows.start > CHUNK_ROWS:
            cuts.add((rows.stop, slots.stop, stratum + 1))
            if (slot := int(sets.hi[row]) - 1) > slots.start:
                cuts.add((rows.start + int(sets.hi[rows].searchsorted(slot + 1)), slot, stratum))
    chunks = [_between(sets, *pair) for pair in pairwise(sorted(cuts)) if pair[0][0] < pair[1][0]]
    return chunks if len(chunks) > 1 else []


def _between(sets: Part, begin: tuple[int, int, int], end: tuple[int, int, int]) -> Chunk:
    rows, slots = slice(begin[0], end[0]), slice(begin[1], end[1])
    inner = slice(begin[2] + 1, end[2])
    # Entering rows are in order of their first slot, so a chunk's own are consecutive.
    first, last = (
        bisect_left(sets.entering, slot, key=sets.lo.__getitem__) for slot in (begin[1], end[1])
    )
    lo = sets.lo[rows]
    part = Part(
        sets.times[slots],
        np.maximum(lo - slots.start, 0) if lo.any() else lo,
        sets.hi[rows] - slots.start,
        sets.entering[first:last] - rows.start,
        np.concatenate([[rows.start], sets.row_bounds[inner], [rows.stop]]) - rows.start,
        np.concatenate([[slots.start], sets.slot_bounds[inner], [slots.stop]]) - slots.start,
    )
    return Chunk(part, rows, slots, resumes=bool(rows.start > sets.row_bounds[begin[2]]))


def each(function: Callable[[Chunk], _Result], chunks: Sequence[Chunk]) -> list[_Result]:
    return [function(chunks[0])] if len(chunks) == 1 else thread_map(function, chunks)


def before(chunks: Sequence[Chunk], totals: Sequence[Floats]) -> dict[Chunk, Floats]:
    """For each chunk that has them, the total over the earlier stretches of its stratum."""
    sums: dict[Chunk, Floats] = {}
    for (earlier, chunk), total in zip(pairwise(chunks), totals, strict=False):
        if chunk.resumes:
            sums[chunk] = total + sums[earlier] if earlier in sums else total
    return sums


def after(chunks: Sequence[Chunk], totals: Sequence[Floats]) -> dict[Chunk, Floats]:
    """The same for the later stretches."""
    sums: dict[Chunk, Floats] = {}
    for (later, chunk), total in zip(pairwise(chunks[::-1]), totals[::-1], strict=False):
        if later.resumes:
            sums[chunk] = total + sums[later] if later in sums else total
    return sums
