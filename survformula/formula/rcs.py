"""Restricted cubic splines, with the knots and columns of R's rms (Harrell 2015, section 2.4.5)."""

from __future__ import annotations

from typing import Any

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.formula.bases import State, known_values, stateful, whole
from survformula.formula.notes import note
from survformula.formula.operators import floats

# A value at either end with this share of the rows is a heap, such as the zeros of a dose.
_HEAP = 0.05
_SMALL_SAMPLE, _KEPT_OUTSIDE = 100, 4


@stateful
def rcs(x: Any, parms: Any = 5, *, _state: State) -> Floats:
    """x itself, then a cubic for each knot but the last two, each linear past the last knot.

    `parms` is the number of knots, or the knots.
    """
    values = floats(x)
    if not _state:
        known = np.sort(known_values(values))
        given = np.atleast_1d(floats(parms))
        knots = (
            _placed(known, whole(given[0], "The number of knots", 3, len(values)))
            if len(given) == 1
            else given
        )
        _state["knots"] = np.unique(knots)
        if len(_state["knots"]) < 3 or not np.isfinite(knots).all():
            raise SurvformulaError(
                "It needs at least three distinct knots, and its argument may have too few "
                "distinct values for them. Give the knots, as in rcs(x, c(1, 5, 9)), or "
                "use factor()."
            )
    knots = _state["knots"]
    cubes = np.maximum(values[:, None] - knots, 0.0) ** 3 / (knots[-1] - knots[0]) ** 2
    reach = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    return np.column_stack(
        [values, cubes[:, :-2] - reach * cubes[:, [-2]] + (reach - 1) * cubes[:, [-1]]]
    )


def _placed(ordered: Floats, count: int) -> Floats:
    """At even quantiles between two outer ones; with a heap at an end, just inside it."""
    distinct, counts = np.unique(ordered, return_counts=True)
    if len(distinct) - 2 <= count:
        if len(distinct) - 2 < count:
            note(f"rcs() has {len(distinct)} distinct values, so it uses the inner ones as knots.")
        return distinct[1:-1]
    outer = 0.1 if count == 3 else 0.05 if count <= 6 else 0.025
    heaped = counts / len(ordered) >= _HEAP
    low, high = heaped[[0, -1]] & ~heaped[1:-1].any()
    first, last = distinct[1 : 1 + int(low)], distinct[len(distinct) - 1 - int(high) : -1]
    rest = ordered[
        (ordered > (distinct[1] if low else -np.inf))
        & (ordered < (distinct[-2] if high else np.inf))
    ]
    left = count - len(first) - len(last)
    knots = np.quantile(rest, np.linspace(0.5 if left <= 2 else outer, 1 - outer, left))
    if left > 1 and 2 * _KEPT_OUTSIDE < len(rest) < _SMALL_SAMPLE:
        knots[0] = knots[0] if low else rest[_KEPT_OUTSIDE]
        knots[-1] = knots[-1] if high else rest[-1 - _KEPT_OUTSIDE]
    knots = np.concatenate([first, knots, last])
    if 3 <= len(np.unique(knots)) < count:
        note(f"Tied values leave rcs() {len(np.unique(knots))} distinct knots of {count}.")
    return knots
