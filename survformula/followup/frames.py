"""Turn any table into a DataFrame, and repeat its rows without repeating their events."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import column_of, kind_of, normalise
from survformula.formula.table import read_table

MEMO = "followup"
"""The key in `DataFrame.attrs` of what one call tells the next. It holds plain values only, since
pandas copies, compares and saves them."""


def as_frame(data: Any, title: str = "the data") -> pd.DataFrame:
    """Every column of a table. A named index, such as the subjects' ids, becomes columns too."""
    table = read_table(data, title)
    if isinstance(data, pd.DataFrame):
        if data.columns.has_duplicates:
            table.column(str(data.columns[data.columns.duplicated()][0]))  # Raises.
        levels = [name for name in data.index.names if name is not None and name not in data]
        return data.reset_index(levels).set_axis(data.index) if levels else data
    columns = {}
    for name in table.names:
        try:
            columns[name] = table.column(name)
        except SurvformulaError:  # No formula can read a column of lists, but it can be carried.
            if table.names.count(name) > 1:
                raise
            values = data[name]
            values = values.to_pylist() if hasattr(values, "to_pylist") else values
            columns[name] = pd.Series(values.to_list() if hasattr(values, "to_list") else values)
    return pd.DataFrame(columns, copy=False)


def remembered(data: Any) -> Mapping[str, Any]:
    """What `tmerge` or `survsplit` noted on a table that it made."""
    return data.attrs.get(MEMO, {}) if isinstance(data, pd.DataFrame) else {}


def repeat_rows(frame: pd.DataFrame, rows: Ints, events: Mapping[str, Any]) -> pd.DataFrame:
    """Take `rows`, in which a row's pieces lie together. Only its last piece keeps its `events`.

    `events` gives the value of each such column that means no event.
    """
    pieces = frame.reset_index(drop=True).take(rows).reset_index(drop=True)
    pieces.attrs = {}
    own = np.where(np.append(rows[1:] == rows[:-1], False), -1, rows)
    for name, censored in events.items():
        pieces[name] = choose(normalise(frame[name], name), own, constant(censored, len(rows)))
    return pieces


def constant(value: Any, rows: int) -> pd.Series:
    return normalise([value], "").take(np.zeros(rows, dtype=np.intp)).reset_index(drop=True)


def choose(values: pd.Series, places: Ints, otherwise: pd.Series | None) -> pd.Series:
    """Take `values` at `places`. Where that is -1, take the row of `otherwise`, or leave a gap."""
    absent = places < 0
    if otherwise is not None and absent.any() and (rest := otherwise[absent]).notna().any():
        places = np.where(absent, len(values) + np.cumsum(absent) - 1, places)
        values = stack([values, rest])
    elif absent.any() and values.dtype == bool:
        values = values.astype("boolean")
    source = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    return pd.Series(pd.api.extensions.take(source, places, allow_fill=True), copy=False)


def stack(parts: list[pd.Series]) -> pd.Series:
    """One column after another, in a type that holds them all. Categories keep their order."""
    name, parts = parts[0].name, [part for part in parts if len(part)] or parts[:1]
    kinds = {kind_of(part) for part in parts}
    if kinds == {"number", "flag"}:
        parts = [_as_number(part) if kind_of(part) == "flag" else part for part in parts]
    elif "category" in kinds:
        each = [part.astype("category").cat.categories for part in parts]
        levels = list(dict.fromkeys(level for categories in each for level in categories))
        ordered = all(part.cat.ordered for part in parts if kind_of(part) == "category")
        parts = [part.astype("category").cat.set_categories(levels, ordered) for part in parts]
    elif len(kinds) > 1:
        examples = [value for part in parts for value in part.dropna().head(1).tolist()]
        raise SurvformulaError(
            f"The column {name!r} would mix values such as {listing(examples)}. Make its values, "
            "and any init= or censored=, all numbers or all text."
        )
    return pd.concat(parts, ignore_index=True).rename(name)


def _as_number(flags: pd.Series) -> pd.Series:
    return column_of(flags.to_numpy(float, na_value=np.nan)) if flags.hasnans else flags.astype(int)
