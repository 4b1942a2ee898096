"""Undo, or explain, what other programs' files and the caller's row labels do to a column."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survformula._ext import scans
from survformula.errors import listing
from survformula.formula.columns import kind_of, normalise
from survformula.formula.notes import note
from survformula.formula.text import STATA_LABELS, is_partly_labelled

# pandas reads the zero of a SAS transport file as the least number of IBM's format.
_SAS_ZERO = 16.0**-65
_FEWEST_NUMBERS = 4
_FLOAT, _INT = np.dtype(np.float64), np.dtype(np.int64)


def read_column(values: Any, name: str) -> pd.Series:
    """The user's values as a normalised column."""
    column = normalise(values, name)
    if column.dtype == np.float64:
        if (zeros := column.to_numpy() == _SAS_ZERO).any():
            return column.mask(zeros, 0.0)
    elif kind_of(column) == "category":
        levels = column.dtype.categories
        if levels.dtype == np.float64 and _SAS_ZERO in levels and 0 not in levels:
            return column.cat.rename_categories({_SAS_ZERO: 0.0})
    return column


def is_plain(values: Any) -> bool:
    """Whether these are finite numbers, which `read_column` would leave as they are."""
    if type(values) is not np.ndarray:
        return False
    return scans.is_ordinary(values, _SAS_ZERO) if values.dtype == _FLOAT else values.dtype == _INT


def check_value_labels(name: str, levels: Sequence[Hashable]) -> None:
    """Warn of a measurement that is a factor only because some of its values have labels."""
    labels = [level for level in levels if isinstance(level, str)]
    if is_partly_labelled(levels) and len(levels) - len(labels) >= _FEWEST_NUMBERS:
        note(
            f"{name!r} is a categorical of numbers and the label {listing(labels, 3)}, so it is "
            f"fitted as a factor of {len(levels)} levels.{STATA_LABELS} If a factor is meant, "
            f"write C({name})."
        )


def check_identifiers(name: str, column: pd.Series) -> None:
    """Warn of identifiers too long for their floats, in which neighbours become one."""
    if column.dtype.kind == "f":
        exact = 2.0 ** (np.finfo(column.dtype).nmant + 1)
        if (np.abs(column.to_numpy()) > exact).any():
            note(
                f"{name!r} is held as {column.dtype}, which cannot tell apart all whole numbers "
                f"past {exact:,.0f}, so different groups may have merged. Read it from its source "
                "as integers or text."
            )


def check_row_order(name: str, values: Any, rows: pd.Index) -> None:
    """Warn of a Series or frame that pandas would align otherwise than by position."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return
    labels = values.index
    if labels.equals(rows) or labels.nlevels != rows.nlevels:
        return
    if labels.isin(rows).all() and rows.isin(labels).all():
        note(
            f"{name} has the data's row labels in another order, but is matched by position. To "
            "match the labels, make it a column of a DataFrame; or, if the order is right, use "
            "its .to_numpy()."
        )
