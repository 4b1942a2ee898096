"""R's functions that make a vector, or work along one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError
from survformula.formula.columns import kind_of, levels_in
from survformula.formula.factors import as_character
from survformula.formula.operators import as_column, check_length, floats, like, sequence
from survformula.options import check_choice, check_count


def combine(*values: Any) -> Any:
    items = [item for value in values for item in (value if np.ndim(value) else [value])]
    return items if any(isinstance(item, str) for item in items) else np.array(items)


def seq(from_: Any = None, to: Any = None, by: Any = None, length_out: Any = None) -> Any:
    """Any of `from`, `to` and `by` that is left out is 1, unless the others settle it."""
    if any(map(np.ndim, (from_, to, by, length_out))):
        raise SurvformulaError("seq() takes single numbers.")
    if length_out is None:
        if to is None and by is None:
            from_, to = 1, from_
        return sequence(1 if from_ is None else from_, 1 if to is None else to, by)
    count = check_length(np.ceil(length_out))
    if from_ is not None and to is not None:
        if by is not None:
            raise SurvformulaError("seq() takes at most three of from, to, by and length.out.")
        return np.linspace(from_, to, count)
    steps = (1 if by is None else by) * np.arange(count)
    return (1 if from_ is None else from_) + steps if to is None else to - steps[::-1]


def rep(x: Any, times: Any = 1, length_out: Any = None, each: Any = 1) -> Any:
    values = as_column(x)
    places = np.arange(check_length(len(values) * check_count("each", each), rows=True)) // int(
        each
    )
    if length_out is not None:
        places = np.resize(places, check_length(length_out, rows=True))
    elif np.ndim(times):
        if len(times) != len(places):
            raise SurvformulaError("times must be one number, or one for each value.")
        check_length(floats(times).sum(), rows=True)
        places = np.repeat(places, floats(times).astype(np.intp))
    else:
        places = np.resize(places, check_length(len(places) * int(times), rows=True))
    return values.iloc[places].reset_index(drop=True)


def rank(x: Any, na_last: Any = "keep", ties_method: str = "average") -> Any:
    """A missing value has no rank, as with R's `na.last = "keep"`."""
    check_choice("na.last", na_last, ("keep",))
    check_choice("ties.method", ties_method, ("average", "first", "min", "max"))
    column = as_column(x)
    if kind_of(column) != "number":
        codes = levels_in(column)[0]
        column = pd.Series(np.where(codes < 0, np.nan, codes))
    return like(column.rank(method=ties_method).to_numpy(dtype=float, na_value=np.nan), x)


def sort(x: Any, decreasing: bool = False) -> pd.Series:
    return as_column(x).dropna().sort_values(ascending=not decreasing, ignore_index=True)


def find_interval(x: Any, vec: Any, *, left_open: bool = False) -> Any:
    values, edges = floats(x), np.atleast_1d(floats(vec))
    if not (edges[1:] >= edges[:-1]).all():
        raise SurvformulaError("The breaks must be in increasing order.")
    places = np.searchsorted(edges, values, side="left" if left_open else "right")
    return like(np.where(np.isnan(values), np.nan, places), x)


def paste(*columns: Any, sep: str = " ") -> pd.Series:
    """Join values as text, row by row. A missing value stays missing."""
    parts = [as_character(column) for column in columns]
    joined = parts[0] if np.ndim(columns[0]) else parts[0][0]
    for column, part in zip(columns[1:], parts[1:], strict=True):
        joined = joined + sep + (part if np.ndim(column) else part[0])
    return joined


ALONG_ROWS: dict[str, Callable[..., Any]] = {
    "rep": rep,
    "rank": rank,
    "sort": sort,
    "rev": lambda x: as_column(x).iloc[::-1].reset_index(drop=True),
    "cumsum": lambda x: like(np.cumsum(floats(x)), x),
}
"""Given a column, these make a row's value depend on the other rows."""
