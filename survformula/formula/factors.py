"""Functions that make factors: `C`, `factor`, `relevel`, `cut` and `interaction`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.bases import State, stateful, whole
from survformula.formula.columns import compact, find_level, kind_of, levels_in, plain, spell_level
from survformula.formula.contrasts import Contrast, read_contrast
from survformula.formula.notes import note
from survformula.formula.operators import as_column, floats, like
from survformula.formula.text import is_plain_number, not_numbers

_MOST_UNUSED = 10_000


@dataclass(frozen=True, eq=False)
class Contrasted:
    """A factor, with the contrasts that `C` was given for it."""

    column: pd.Series
    contrasts: Contrast


def _categorical(
    codes: Ints, levels: Sequence[Hashable], source: Any, ordered: bool = False
) -> Any:
    values = pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False), ordered)
    return pd.Series(values, name=getattr(source, "name", None))


def _listed(values: Any) -> list[Any]:
    return [plain(value) for value in (values if np.ndim(values) else [values])]


def _learnt_levels(column: pd.Series, state: State) -> tuple[Ints, list[Hashable]]:
    """Code by the levels first seen, so that numbering holds; any new ones go last."""
    codes, levels = levels_in(column)
    fitted = state.setdefault("levels", levels)
    if fitted is levels:
        return codes, levels
    places = {level: i for i, level in enumerate(dict.fromkeys([*fitted, *levels]))}
    return np.array([*(places[level] for level in levels), -1])[codes], list(places)


@stateful
def factor(
    x: Any,
    levels: Any = None,
    labels: Any = None,
    ordered: bool | None = None,
    *,
    exclude: Any = np.nan,
    _state: State,
) -> pd.Series:
    """Values outside `levels` become missing, and levels that share a label merge.

    As in R, missing values are a level of their own unless NA is among those to `exclude`.
    """
    column = as_column(x)
    if ordered is None:
        ordered = kind_of(column) == "category" and column.dtype.ordered
    excluded = [] if exclude is None else _listed(exclude)
    keeps_gaps = not any(map(pd.isna, excluded))
    if levels is not None:
        levels = [level for level in _listed(levels) if not pd.isna(level) or keeps_gaps]
        keeps_gaps = any(map(pd.isna, levels))
        levels = ["NA" if pd.isna(level) else level for level in levels if level not in excluded]
    if keeps_gaps or not all(map(pd.isna, excluded)):
        column = _exclude(column, excluded, keeps_gaps)
    if levels is not None:
        codes, found = levels_in(column)
        wanted = _listed(levels)
        places = np.full(len(found) + 1, -1)
        for place, level in enumerate(wanted):
            if (at := find_level(level, found)) >= 0:
                places[at] = place
        if not _state and found and (places < 0).all():
            raise SurvformulaError(f"None of those levels occurs. The values are {listing(found)}.")
        _state["levels"] = wanted
        codes = places[codes]
    else:
        if kind_of(column) == "category" and not _state:
            column = column.cat.remove_unused_categories()
        codes, wanted = _learnt_levels(column, _state)
    if labels is not None:
        names, count = _listed(labels), len(_state["levels"])
        if len(names) != count:
            raise SurvformulaError(
                f"It has {len(names)} labels for the levels {listing(_state['levels'])}."
            )
        if len(wanted) > count:
            raise unseen_levels(str(column.name), wanted[count:], wanted[:count])
        wanted = list(dict.fromkeys(names))
        codes = np.array([*map(wanted.index, names), -1])[codes]
    return _categorical(codes, wanted, column, ordered)


def _exclude(column: pd.Series, excluded: list[Any], keeps_gaps: bool) -> pd.Series:
    codes, levels = levels_in(column)
    gone = [at for value in excluded if (at := find_level(value, levels)) >= 0]
    if keeps_gaps and (codes < 0).any():
        levels = levels if "NA" in levels else [*levels, "NA"]
        codes = np.where(codes < 0, levels.index("NA"), codes)
    return _categorical(np.where(np.isin(codes, gone), -1, codes), levels, column)


@stateful
def as_factor(x: Any, *, _state: State) -> pd.Series:
    """Unlike `factor`, it leaves a factor its unused levels."""
    column = as_column(x)
    return column if kind_of(column) == "category" else factor(column, _state=_state)


@stateful
def add_na(x: Any, ifany: bool = False, *, _state: State) -> pd.Series:
    return factor(x, exclude=None, _state=_state)


def unseen_levels(
    name: str, unseen: Sequence[Hashable], known: Sequence[Hashable]
) -> SurvformulaError:
    return SurvformulaError(
        f"{name!r} has the level {listing(unseen)} in the new data, which the model was not "
        f"fitted to. The known levels are {listing(known, 20)}."
    )


@stateful
def C(
    x: Any,
    contrasts: Any = None,
    how_many: Any = None,
    *,
    base: Any = None,
    levels: Any = None,
    _state: State,
) -> Any:
    column = as_column(x)
    if levels is not None or kind_of(column) != "category":
        column = factor(column, levels, _state=_state)
    if contrasts is None and base is None and how_many is None:
        return column
    columns = None if how_many is None else whole(how_many, "how.many", 1, 0)
    return Contrasted(column, read_contrast(contrasts, base, columns))


@stateful
def relevel(x: Any, ref: Any, *, _state: State) -> pd.Series:
    """Put `ref` first. For a factor, a bare number counts levels from 1, as in R."""
    column = as_column(x)
    codes, levels = _learnt_levels(column, _state)
    if "first" not in _state:
        first = find_level(ref, levels)
        counts = type(ref) is int and 1 <= ref <= len(levels)
        if counts and (kind_of(column) == "category" or isinstance(levels[0], str)):
            if first not in (-1, ref - 1):
                note(
                    f"relevel(ref={ref}) counts levels, as in R, so the reference for "
                    f"{column.name!r} is {levels[ref - 1]}. For the level {ref}, write ref='{ref}'."
                )
            first = ref - 1
        if first < 0 or not (codes == first).any():
            present = [levels[code] for code in np.unique(codes[codes >= 0])]
            raise SurvformulaError(f"ref={ref!r} is not one of the levels {listing(present)}.")
        _state["first"] = first
    first = _state["first"]
    order = [first, *range(first), *range(first + 1, len(levels))]
    return _categorical(np.append(np.argsort(order), -1)[codes], [levels[i] for i in order], column)


@stateful
def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
    *,
    _state: State,
) -> pd.Series:
    """Intervals between `breaks`, or that many of equal width. Values outside become missing."""
    values = floats(x)
    if not _state and np.ndim(breaks):
        whole(max(len(breaks) - 1, 1), "breaks", 1, len(values))
        _state["edges"] = np.sort(floats(breaks))
    elif not _state:
        low, high = np.nanmin(values), np.nanmax(values)
        _state["edges"] = np.linspace(low, high, whole(breaks, "breaks", 2, len(values)) + 1)
        _state["edges"][[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    edges = _state["edges"]
    count = len(edges) - 1
    if count < 1 or not (edges[1:] > edges[:-1]).all():
        raise SurvformulaError("It needs two or more breaks, all different.")
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    closed = 0 if right else count - 1
    if include_lowest:
        codes[values == edges[0 if right else -1]] = closed
    codes[(codes >= count) | np.isnan(values)] = -1
    if labels is False:
        return like(np.where(codes < 0, np.nan, codes + 1), x)
    if labels is None:
        digits = next(
            d
            for d in range(min(int(dig_lab), 17), 18)
            if len({f"{e:.{d}g}" for e in edges}) > count
        )
        shown = [str(plain(float(f"{edge:.{digits}g}"))).replace("inf", "Inf") for edge in edges]
        labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(shown)]
        if include_lowest:
            labels[closed] = f"[{labels[closed][1:-1]}]"
    if len(labels) != count:
        raise SurvformulaError(f"It has {len(labels)} labels for {count} intervals.")
    return _categorical(codes, _listed(labels), x, ordered_result)


def _crossed(
    columns: Sequence[Any], separator: str, first_slowest: bool, drop: bool = True
) -> pd.Series:
    coded = [levels_in(as_column(column)) for column in columns]
    order = 1 if first_slowest else -1
    codes, combinations = cross([codes for codes, _ in coded][::order])
    sizes = [len(levels) for _, levels in coded][::order]
    if not drop and len(combinations) < prod(sizes) <= _MOST_UNUSED:
        codes = np.append(np.ravel_multi_index(tuple(combinations.T), sizes), -1)[codes]
        combinations = np.indices(sizes).reshape(len(sizes), -1).T
    labels = [
        separator.join(str(levels[i]) for (_, levels), i in zip(coded, row[::order], strict=True))
        for row in combinations.tolist()
    ]
    return _categorical(codes, labels, None)


def interaction(
    *columns: Any, drop: bool = False, sep: str = ".", lex_order: bool = False
) -> pd.Series:
    return _crossed(columns, sep, first_slowest=lex_order, drop=drop)


def strata(*columns: Any) -> pd.Series:
    """The strata as a factor, for interactions such as `age:strata(sex)`."""
    return _crossed(columns, ", ", first_slowest=True)


def cross(parts: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Number the combinations of codes that occur, the first part varying slowest.

    Returns each row's number, which is -1 if any of its codes is, and each number's codes.
    """
    codes: Ints = np.zeros(len(parts[0]), dtype=np.intp)
    combinations = np.zeros((1, 0), dtype=np.intp)
    for position, part in enumerate(parts):
        size = int(part.max(initial=0)) + 1
        joint = np.where((codes < 0) | (part < 0), -1, codes * size + part) if position else part
        if len(combinations) * size <= 4 * len(joint):
            codes, present = compact(joint, len(combinations) * size)
        else:
            codes, present = pd.factorize(joint, sort=True)
            if len(present) and present[0] < 0:
                codes, present = codes - 1, present[1:]
        combinations = np.column_stack([combinations[present // size], present % size])
    return codes, combinations


@stateful
def as_numeric(x: Any, *, _state: State) -> Any:
    """A factor gives its level numbers, from 1, as in R. Text must spell numbers."""
    if not np.ndim(x):
        return float(x)
    column = as_column(x)
    if kind_of(column) == "category":
        codes, levels = _learnt_levels(column, _state)
        if (codes >= len(_state["levels"])).any():
            count = len(_state["levels"])
            raise unseen_levels(str(column.name), levels[count:], levels[:count])
        return like(np.where(codes < 0, np.nan, codes + 1), column)
    if kind_of(column) != "text":
        return like(floats(column), column)
    codes, levels = levels_in(column)
    if not all(map(is_plain_number, levels)):
        raise not_numbers(str(column.name), levels)
    return like(np.array([*levels, np.nan], dtype=float)[codes], column)


@stateful
def cbind(*columns: Any, _state: State, **named: Any) -> Any:
    """A factor gives its level numbers, as in R."""
    numbers = [
        as_numeric(column, _state=_state.setdefault(str(j), {})) if is_factor(column) else column
        for j, column in enumerate([*columns, *named.values()])
    ]
    return np.column_stack([floats(column) for column in numbers])


def is_factor(x: Any) -> bool:
    return isinstance(x, pd.Series) and kind_of(x) == "category"


def as_character(x: Any) -> pd.Series:
    codes, levels = levels_in(as_column(x))
    return like(np.array([*map(spell_level, levels), None], dtype=object)[codes], as_column(x))
