"""How far a peer's answer lies from ours."""

from __future__ import annotations

import math

import numpy as np

from benchmarks import lasso
from benchmarks.jobs import Case
from benchmarks.worker import Figures
from benchmarks.workloads import TABLES

_NEARLY_SOLVED, _FEWEST_PENALTIES = 0.05, 10


def gap(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The largest relative difference. Near zero it is relative to 0.01."""
    if not 0 < len(theirs) <= len(ours):
        return math.inf
    ours = ours[: len(theirs)]
    largest = float((np.abs(theirs - ours) / np.maximum(np.abs(ours), 0.01)).max())
    return math.inf if math.isnan(largest) else largest


def agreement(case: Case, ours: np.ndarray, theirs: np.ndarray) -> Figures:
    if case.task != "path":
        return {"gap": gap(ours, theirs)}
    # The peers stop short at small penalties, so the objectives must agree only where they do not.
    table = TABLES[case.table](case.rows, case.p)
    own, own_breach = lasso.assess(table, ours.reshape(-1, case.p))
    other, breach = lasso.assess(table, theirs.reshape(-1, case.p))
    solved = np.flatnonzero(breach <= _NEARLY_SOLVED)
    return {
        "gap": gap(own[solved], other[solved]) if len(solved) >= _FEWEST_PENALTIES else math.inf,
        "optimality": [float(own_breach.max()), float(breach.max())],
    }
