"""Work on a long matrix in runs of rows that fit in a cache, shared among the cores.

The runs do not depend on the number of cores, so neither do the results.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from survformula.arrays import Floats
from survformula.parallel import thread_map

_BLOCK_CELLS = 1 << 16


def blocks(count: int, width: int, cells: int | None = None) -> Iterator[slice]:
    step = max(256, (cells or _BLOCK_CELLS) // max(width, 1))
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def stacked(
    function: Callable[[slice], Floats], count: int, width: int, cells: int | None = None
) -> Floats:
    """`function(slice(0, count))`, for one that treats each row by itself."""
    runs = list(blocks(count, width, cells))
    if len(runs) <= 1:
        return function(slice(0, count))
    whole = np.empty((count, *function(slice(0, 0)).shape[1:]))
    thread_map(lambda rows: np.copyto(whole[rows], function(rows)), runs)
    return whole


def beside(matrices: Sequence[Floats]) -> Floats:
    """`np.hstack`, which is slow for narrow matrices that do not fit in a cache."""
    whole = np.empty((len(matrices[0]), sum(each.shape[1] for each in matrices)))
    thread_map(
        lambda rows: np.concatenate([each[rows] for each in matrices], axis=1, out=whole[rows]),
        blocks(*whole.shape),
    )
    return whole


def summed(
    function: Callable[[slice], Floats], count: int, width: int, cells: int | None = None
) -> Floats:
    """`function(slice(0, count))`, for one that sums over the rows.

    It should multiply with `np.dot`: where the product is small, `@` holds the GIL.
    """
    runs = list(blocks(count, width, cells))
    if len(runs) <= 1:
        return function(slice(0, count))
    return np.asarray(np.sum(thread_map(function, runs), axis=0))
