"""Find many times among others."""

from __future__ import annotations

from typing import Literal

import numpy as np

from survformula._ext.scans import merge_positions
from survformula.arrays import Floats, Ints

# With fewer values than this, or than this share of the others, bisection is as quick.
_FEWEST, _LEAST_SHARE = 1_000, 1 / 16


def search(ordered: Floats, values: Floats, side: Literal["left", "right"] = "left") -> Ints:
    """`np.searchsorted`, in one pass where the values are many and increase."""
    many = np.ndim(values) == 1 and len(values) > max(_FEWEST, _LEAST_SHARE * len(ordered))
    if many and ordered.dtype == values.dtype == np.float64:
        found = np.empty(len(values), dtype=np.intp)
        if merge_positions(ordered, values, side == "right", found):
            return found
    return np.searchsorted(ordered, values, side)
