"""Tie the times that differ only by rounding error."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.options import tie_tolerance

_HASH_BITS = 20


def tie_near_times(times: Floats) -> None:
    """Give times that differ only by rounding error their least value, in place."""
    ordered = np.sort(times)
    steps = np.diff(ordered)
    rises = steps > 0
    mean = (ordered[0] + ordered[1:].sum(where=rises)) / (1 + np.count_nonzero(rises))
    near = np.flatnonzero(rises & (steps <= tie_tolerance(mean)))
    if not len(near):
        return
    lower, upper = ordered[near], ordered[near + 1]
    opens_run = np.append(True, lower[1:] != upper[:-1])
    least = lower[opens_run][np.cumsum(opens_run) - 1]
    # Few times move, so a table of hashes rules out most of them before the exact search.
    marked = np.zeros(1 << _HASH_BITS, dtype=bool)
    marked[_hashed(upper)] = True
    suspects = np.flatnonzero(marked[_hashed(times)])
    found = pd.Index(upper).get_indexer(times[suspects])
    times[suspects[found >= 0]] = least[found[found >= 0]]


def _hashed(values: Floats) -> Ints:
    """Knuth's multiplicative hash of the values' bits."""
    mixed = values.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed >>= np.uint64(64 - _HASH_BITS)
    return mixed.view(np.int64)
