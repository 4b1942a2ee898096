"""Many subjects' curves as combinations of a few of them.

Curves depend smoothly on a few linear predictors, so a table of subjects × times has a low
numerical rank. Pivoted QR picks the subjects that span it: an interpolative decomposition (Cheng,
Gimbutas, Martinsson and Rokhlin 2005). It is checked against every subject at the probed times.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from survformula.arrays import Floats, Ints
from survformula.core.row_blocks import blocks
from survformula.parallel import thread_map

_TOLERANCE = 1e-10
_SLACK = 30.0
_ROUNDS = 4
_CANDIDATES = 192


def spread(scores: Floats, count: int = _CANDIDATES) -> Ints:
    """About `count` rows: evenly through the table, and the extremes of each column of `scores`."""
    if len(scores) <= count:
        return np.arange(len(scores))
    even = np.linspace(0, len(scores) - 1, count).astype(np.intp)
    return np.unique(np.concatenate([even, scores.argmin(axis=0), scores.argmax(axis=0)]))


def spanning(table: Floats, tolerance: float) -> tuple[Ints, Floats, Floats]:
    """The rows that span a table; an orthonormal basis Q; and R, with table[rows] = (QR)ᵀ."""
    q, r, pivots = linalg.qr(table.T, mode="economic", pivoting=True, check_finite=False)
    rank = int(np.count_nonzero(np.abs(np.diag(r)) > tolerance))
    return pivots[:rank], q[:, :rank], r[:rank, :rank]


def skeleton(
    curves: Callable[[Ints | slice], Floats],
    count: int,
    candidates: Ints,
    tolerance: float = _TOLERANCE,
    *,
    threaded: bool = False,
) -> tuple[Ints, Floats]:
    """A few of `count` subjects, and every subject's coefficients on them.

    `curves(rows)` gives numbers of at most one, rows × probed times. Subjects whom the
    `candidates` do not span join them for another round. With `threaded`, several threads call
    `curves` at once.
    """
    for _ in range(_ROUNDS):
        chosen, q, r = spanning(curves(candidates), tolerance)
        rows = candidates[chosen]
        coefficients, misfit = _project(curves, count, q, r, threaded)
        missed = np.flatnonzero(misfit > (_SLACK * tolerance) ** 2)
        if not len(missed):
            break
        candidates = np.union1d(rows, missed[spread(misfit[missed, None])])
    coefficients[rows] = np.eye(len(rows))
    return rows, coefficients


def _project(
    curves: Callable[[slice], Floats], count: int, q: Floats, r: Floats, threaded: bool
) -> tuple[Floats, Floats]:
    """Every subject's coefficients on the chosen ones, and the sum of squares that they leave."""
    inverse = linalg.solve_triangular(r, np.eye(len(r))).T
    coefficients, misfit = np.empty((count, len(r))), np.empty(count)

    def fill(block: slice) -> None:
        table = curves(block)
        coordinates = table @ q
        np.matmul(coordinates, inverse, out=coefficients[block])
        table -= coordinates @ q.T
        misfit[block] = np.einsum("ij,ij->i", table, table)

    list((thread_map if threaded else map)(fill, blocks(count, len(q))))
    return coefficients, misfit
