"""The arrays that pass between the stages: their types, their rows and the range of their risks."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


class Sorting(NamedTuple):
    """A sort that need not be repeated."""

    values: Floats
    order: Ints
    ordered: Floats


# exp() of more would overflow once squared in a variance.
LARGEST_EXPONENT = 300.0


def take_rows(matrix: Floats, rows: Ints) -> Floats:
    """`matrix[rows]` in the same memory order, which is several times quicker."""
    return matrix.T.take(rows, axis=-1).T if np.isfortran(matrix) else matrix.take(rows, axis=0)


def take_or(values: NDArray[Any] | None, rows: Ints, default: float) -> NDArray[Any]:
    """`values[rows]`; or, without values, a read-only `default` for each that takes no memory."""
    return np.broadcast_to(default, len(rows)) if values is None else values[rows]
