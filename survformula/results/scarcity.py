"""Where a sandwich variance has too little to go on.

It sums the squared influence of independent units. Those of one stratum, or of one level of a
factor, are tied by their own estimating equation, so when they are few the sum is too small.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import listing
from survformula.formula.columns import name_rows
from survformula.formula.design import Design, Term

# In strata of 2, 5 and 10, the standard errors are 29%, 17% and 10% too small.
_SMALL_STRATUM = 10
_MANY_STRATA = 5
# A level of 3, 7 and 12 subjects is falsely significant in 20%, 10% and 7% of fits.
_RARE_LEVEL = 8
_FEW_FOR_CURVE = 5
_PROBE = 64


def units_in(codes: Ints, count: int, clusters: Ints | None) -> Ints:
    """The number of independent units in each of `count` groups. A negative code is in none."""
    if clusters is not None:
        codes = pd.unique(clusters * (count + 1) + codes + 1) % (count + 1) - 1
    return np.bincount(codes + 1, minlength=count + 1)[1:]


def matched_set_size(design: Design, *, counted: bool = False) -> float | None:
    """The units in a typical event's stratum, if the strata are as small as matched sets.

    That is their harmonic mean. A stratum of one unit has no comparison between units to lose.
    """
    strata = design.strata
    if strata is None or len(strata.labels) < _MANY_STRATA or strata.codes.min() < 0:
        return None
    sizes = units_in(strata.codes, len(strata.labels), design.clusters)
    if counted:
        sizes = np.bincount(strata.codes, design.weights, len(sizes))
    by_event = sizes[strata.codes[design.response.outcome != 0]]
    shared = by_event > 1
    size = len(by_event) / (1 / by_event[shared]).sum() if shared.any() else np.inf
    return float(by_event[shared].mean()) if round(size, 6) <= _SMALL_STRATUM else None


def sandwich_problems(design: Design) -> list[str]:
    """For robust estimates or tests of the design's terms. Its rows have every covariate."""
    problems = []
    if (design.columns or design.groups) and (size := matched_set_size(design)):
        assert design.strata is not None
        names = design.strata.names
        remedy = f"cluster={names[0]!r}" if len(names) == 1 else "cluster= a column that names it"
        problems.append(
            f"The strata ({', '.join(names)}) hold only about {size:.0f} {design.unit_name} each, "
            "as matched sets do, so robust standard errors and p-values are too small. Take each "
            f"stratum as one unit, with {remedy}."
        )
    if rare := list(dict.fromkeys(_rare_levels(design))):
        more = f"; and {len(rare) - 3} more" if len(rare) > 3 else ""
        problems.append(
            f"A robust variance has too few {design.unit_name} to go on in {'; '.join(rare[:3])}"
            f"{more}. Its standard errors and p-values can be far too small. Merge a rare level "
            "with another, or leave its rows out."
        )
    return problems


def curve_problem(design: Design, strata: Ints) -> str | None:
    """For robust errors of curves in some `strata`."""
    if design.strata is None:
        return None
    sizes = units_in(design.strata.codes, len(design.strata.labels), design.clusters)
    strata = np.unique(strata[strata >= 0])
    few = strata[sizes[strata] < min(_FEW_FOR_CURVE, design.nclusters or design.nobs)]
    if not len(few):
        return None
    return (
        f"The stratum {listing(design.strata.labels[s] for s in few)} has fewer than "
        f"{_FEW_FOR_CURVE} {design.unit_name}, so the robust errors of its curve are too small, or "
        "zero. Merge it with another stratum, or make the stratum a covariate."
    )


def _rare_levels(design: Design) -> Iterator[str]:
    if (groups := design.groups) is not None:
        for code, size in _rare(groups.codes, len(groups.labels), design):
            yield f"the group {groups.labels[code]!r} ({size})"
    for term in (term for term in design.terms if not term.varying):
        # An interaction's levels are the cells that it makes with its margins.
        parts = set(term.name.split(":"))
        within = [j for t in design.terms if set(t.name.split(":")) <= parts for j in t.columns]
        if found := _levels(design.x, within):
            for code, size in _rare(*found, design):
                yield _name_level(design, term, found[0] == code, size)


def rare(sizes: Ints, design: Design) -> Bools:
    """The levels with few units, and a small share of all; a small study gets a note instead."""
    return (sizes < _RARE_LEVEL) & (sizes <= (design.nclusters or design.nobs) / 5) & (sizes > 0)


def _rare(codes: Ints, count: int, design: Design) -> Iterator[tuple[int, int]]:
    sizes = units_in(codes, count, design.clusters)
    for code in np.flatnonzero(rare(sizes, design)):
        yield int(code), int(sizes[code])


def _levels(x: Floats, columns: list[int]) -> tuple[Ints, int] | None:
    """Each row's level and their number, if the columns give every level its own coefficient."""

    def distinct(rows: slice) -> tuple[Ints, Floats]:
        # Irrational multipliers keep different rows apart, and equal ones equal.
        return pd.factorize(sum(x[rows, j] * np.exp(k / 997) for k, j in enumerate(columns)))

    most = len(columns) + 1
    if not columns or len(distinct(slice(None, None, 1 + len(x) // (_PROBE * most)))[1]) > most:
        return None
    codes, values = distinct(slice(None))
    return (codes, len(values)) if len(values) <= most else None


def _name_level(design: Design, term: Term, rows: Bools, size: int) -> str:
    values = design.x[rows.argmax(), list(term.columns)]
    names = [design.columns[j] for j in term.columns]
    if names == [term.name] and ":" not in term.name:
        level = f"{term.name!r} = {values[0]:g}"
    elif np.count_nonzero(values) == 1 and values.sum() == 1:
        level = repr(names[values.argmax()])
    else:
        reference = not values.any() and ":" not in term.name
        level = f"{'the reference' if reference else 'a'} level of {term.name!r}"
    return f"{level} ({size}: {name_rows(design.index, rows)})"
