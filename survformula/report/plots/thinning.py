"""Drop the points that no screen or page could show, so that large fits plot quickly."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Past this, a value is as good as infinite, and matplotlib's margins would overflow.
FARTHEST = 1e100

_BINS = 1000
_SCATTER_POINTS, _SCATTER_CELLS = 10_000, 100


def finite(values: ArrayLike) -> NDArray[np.float64]:
    """Return floats with NaN, which matplotlib leaves as a gap, in place of infinities."""
    array = np.asarray(values, dtype=float)
    return np.where(np.abs(array) <= FARTHEST, array, np.nan)


def thin_curves(x: ArrayLike, *curves: ArrayLike) -> list[NDArray[np.float64]]:
    """Return `x` and the curves over it, in order of `x`, with the same outline in fewer points.

    Each narrow bin keeps its first, last, lowest and highest point: the M4 aggregation.
    """
    columns = [finite(column) for column in (x, *curves)]
    if not np.all(columns[0][1:] >= columns[0][:-1]):
        order = np.argsort(columns[0], kind="stable")[: np.sum(~np.isnan(columns[0]))]
        columns = [column[order] for column in columns]
    at, size = columns[0], len(columns[0])
    if size <= 8 * _BINS:
        return columns

    # Bins of equal count join those of equal width, to keep detail where the user may zoom in.
    by_width = np.searchsorted(at, np.linspace(at[0], at[-1], _BINS, endpoint=False))
    starts = np.union1d(by_width, np.arange(_BINS) * size // _BINS)
    lengths = np.diff(starts, append=size)
    keep = [starts, starts + lengths - 1]
    for column in columns[1:]:
        for extreme in (np.fmin, np.fmax):
            hits = np.flatnonzero(column == np.repeat(extreme.reduceat(column, starts), lengths))
            if len(hits):
                keep.append(hits[np.minimum(np.searchsorted(hits, starts), len(hits) - 1)])
    kept = np.unique(np.concatenate(keep))
    return [column[kept] for column in columns]


def thin_marks(times: ArrayLike) -> NDArray[np.float64]:
    """Return one of each group of times that would be drawn on top of each other."""
    distinct = np.unique(finite(times))
    distinct = distinct[~np.isnan(distinct)]
    if len(distinct) <= _BINS:
        return distinct
    return distinct[np.unique(_bin(distinct, _BINS), return_index=True)[1]]


def thin_scatter(x: ArrayLike, y: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return a sample that shows the density, plus a point wherever the sample has none."""
    x, y = finite(x), finite(y)
    seen = ~(np.isnan(x) | np.isnan(y))
    x, y = x[seen], y[seen]
    if len(x) <= _SCATTER_POINTS:
        return x, y
    cell = _bin(x, _SCATTER_CELLS) * _SCATTER_CELLS + _bin(y, _SCATTER_CELLS)
    sample = np.random.default_rng(0).choice(len(x), _SCATTER_POINTS, replace=False)
    member = np.full(_SCATTER_CELLS**2, -1)
    member[cell] = np.arange(len(x))
    member[cell[sample]] = -1
    kept = np.concatenate([sample, member[member >= 0]])
    return x[kept], y[kept]


def _bin(values: NDArray[np.float64], bins: int) -> NDArray[Any]:
    position = (values - values.min()) / (np.ptp(values) or 1.0)
    return np.minimum((position * bins).astype(np.intp), bins - 1)
