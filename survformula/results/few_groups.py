"""A frailty with few groups: the advice to jackknife its coefficients, and that jackknife.

A covariate of the group has a variance nearly proportional to θ, which few groups estimate badly.
Only the coefficients are jackknifed, since a group that is left out has no curve.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.design import Design
from survformula.inference.jackknife import LeftOut
from survformula.results.jackknife import Jackknife, Refit
from survformula.results.leverage import FEW_CLUSTERS, JACKKNIFE

MOST_GROUPS = 200
"""For the jackknife, which refits once for each."""

# The share of a column's variance that lies between groups, past which it is the group's.
_BETWEEN = 0.9


def groups_in(design: Design) -> Ints:
    """Each row's group, numbered among those that have rows."""
    assert design.frailty is not None
    return np.unique(design.frailty.codes, return_inverse=True)[1]


def advice(design: Design) -> list[str]:
    assert design.frailty is not None
    codes, sizes = design.frailty.codes, np.bincount(design.frailty.codes)
    if (count := np.count_nonzero(sizes)) >= FEW_CLUSTERS:
        return []
    names = []
    for name, column in zip(design.columns, design.x.T, strict=True):
        centred = column - column.mean()
        between = np.bincount(codes, centred) ** 2 @ (1 / np.maximum(sizes, 1))
        if between > _BETWEEN * (centred @ centred):
            names.append(name)
    if not names:
        return []
    return [
        f"With only {count} groups of {design.frailty.name}, and little or no variation of "
        f"{listing(names)} within them, its interval tends to be too narrow. Use {JACKKNIFE}."
    ]


def influence(results: Any) -> Floats:
    """Groups × coefficients: the scaled changes when each is left out, and θ estimated anew."""
    design, options = results._design, replace(results._options, cov_type=None)
    codes = groups_in(design)
    count = int(codes.max()) + 1
    refit = Refit(type(results._model), design, options, codes)
    jackknife = Jackknife(LeftOut(np.arange(count), count), refit)
    changes = jackknife.changes(results._params, lambda other: other._params)
    for lost in np.flatnonzero(np.isnan(changes).any(axis=1)):
        level = design.frailty.levels[design.frailty.codes[np.argmax(codes == lost)]]
        raise SurvformulaError(
            f"The jackknife cannot fit the model without the group {listing([level])} of "
            f"{design.frailty.name}: some estimate rests on that group alone. Remove the term "
            "that singles it out, or leave out cov_type=."
        )
    return np.asarray(changes * np.sqrt(1 - 1 / count))
