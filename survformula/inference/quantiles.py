"""Quantiles of step curves, by the rule of R's `quantile.survfit`."""

from __future__ import annotations

from numbers import Real

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError

TOLERANCE = float(np.sqrt(np.finfo(float).eps))


def check_probability(q: object) -> float:
    if not (isinstance(q, Real) and 0 < float(q) < 1):
        raise SurvformulaError(f"q must lie between 0 and 1, such as 0.5 for a median, not {q!r}.")
    return float(q)


def first_crossing(times: Floats, rising: Floats, low: Floats, high: Floats, end: float) -> Floats:
    """When a rising step curve first reaches each level, given as a narrow range (low, high).

    Where it sits at the level for a while, the answer is the middle of that stretch, which
    may last until `end`. Where it never gets there, the answer is NaN.
    """
    highest = np.maximum.accumulate(np.nan_to_num(rising, nan=-np.inf))
    reached = np.append(times, np.nan)[np.searchsorted(highest, low)]
    passed = np.append(times, end)[np.searchsorted(highest, high, side="right")]
    return (reached + passed) / 2


def step_quantile(times: Floats, failed: Floats, q: float, end: float) -> float:
    """The time by which the share `failed`, such as one minus survival, reaches `q`."""
    low, high = np.array([[q - TOLERANCE], [q + TOLERANCE]])
    return float(first_crossing(times, failed, low, high, end)[0])
