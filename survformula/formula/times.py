"""Tie the times that differ only by rounding error."""

from __future__ import annotations

from survformula._ext import ordering
from survformula.arrays import Floats, Sorting
from survformula.options import tie_tolerance


def tie_near_times(times: Floats) -> Sorting:
    """Give times that differ only by rounding error their least value, in place."""
    order, ordered = ordering.sort_order(times)
    ordering.tie_runs(times, order, ordered, tie_tolerance(ordering.distinct_mean(ordered)))
    return Sorting(times, order, ordered)
