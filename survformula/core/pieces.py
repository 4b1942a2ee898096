"""Risk sets cut into pieces that fit the cache and that threads can sweep side by side.

The cuts depend on the data alone, so results are the same on any number of threads.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from survformula._ext import sweep
from survformula.arrays import Floats, Ints
from survformula.parallel import thread_map

if TYPE_CHECKING:
    from survformula.core.risksets import RiskSets

PIECE_ROWS = 32_768

_Result = TypeVar("_Result")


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
class Piece:
    """Some whole strata, or a stretch of one stratum that has no delayed entry."""

    sets: Part | RiskSets
    rows: slice
    slots: slice
    resumes: bool = False
    """Whether the previous piece is an earlier stretch of the same stratum."""


def cut(sets: RiskSets) -> list[Piece]:
    """Pieces of about `PIECE_ROWS` rows; none if the sets are best left whole."""
    total = len(sets.hi)
    if total <= PIECE_ROWS:
        return []
    count = 2 * -(-total // (2 * PIECE_ROWS))
    # Each cut is (row, slot, stratum), with the stratum in which the next piece begins.
    cuts = {(0, 0, 0), (total, len(sets.times), sets.nstrata)}
    for row in np.arange(1, count) * total // count:
        stratum = int(sets.row_bounds.searchsorted(row, "right")) - 1
        rows, slots = sets.rows(stratum), sets.slots(stratum)
        cuts.add((rows.start, slots.start, stratum))
        if sets.start is None and rows.stop - rows.start > PIECE_ROWS:
            cuts.add((rows.stop, slots.stop, stratum + 1))
            if (slot := int(sets.hi[row]) - 1) > slots.start:
                cuts.add((rows.start + int(sets.hi[rows].searchsorted(slot + 1)), slot, stratum))
    pieces = [_between(sets, *pair) for pair in pairwise(sorted(cuts)) if pair[0][0] < pair[1][0]]
    return pieces if len(pieces) > 1 else []


def _between(sets: RiskSets, begin: tuple[int, int, int], end: tuple[int, int, int]) -> Piece:
    rows, slots = slice(begin[0], end[0]), slice(begin[1], end[1])
    inner = slice(begin[2] + 1, end[2])
    # Entering rows are in order of their first slot, so a piece's own are consecutive.
    first, last = (
        bisect_left(sets.entering, slot, key=sets.lo.__getitem__) for slot in (begin[1], end[1])
    )
    part = Part(
        sets.times[slots],
        np.maximum(sets.lo[rows] - slots.start, 0),
        sets.hi[rows] - slots.start,
        sets.entering[first:last] - rows.start,
        np.concatenate([[rows.start], sets.row_bounds[inner], [rows.stop]]) - rows.start,
        np.concatenate([[slots.start], sets.slot_bounds[inner], [slots.stop]]) - slots.start,
    )
    return Piece(part, rows, slots, resumes=bool(rows.start > sets.row_bounds[begin[2]]))


def each(function: Callable[[Piece], _Result], pieces: Sequence[Piece]) -> list[_Result]:
    return [function(pieces[0])] if len(pieces) == 1 else thread_map(function, pieces)


def before(pieces: Sequence[Piece], totals: Sequence[Floats]) -> dict[Piece, Floats]:
    """For each piece that has them, the total over the earlier stretches of its stratum."""
    sums: dict[Piece, Floats] = {}
    for (earlier, piece), total in zip(pairwise(pieces), totals, strict=False):
        if piece.resumes:
            sums[piece] = total + sums[earlier] if earlier in sums else total
    return sums


def after(pieces: Sequence[Piece], totals: Sequence[Floats]) -> dict[Piece, Floats]:
    """The same for the later stretches."""
    sums: dict[Piece, Floats] = {}
    for (later, piece), total in zip(pairwise(pieces[::-1]), totals[::-1], strict=False):
        if later.resumes:
            sums[piece] = total + sums[later] if later in sums else total
    return sums
