"""Levels, constants and figures as JSON values, and back."""

from __future__ import annotations

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError
from survformula.results.storage.document import UNKNOWN_HERE, Node, numbers

_CLOSED = ("right", "left", "both", "neither")
_LEVELS = (str, int, float, pd.Interval, pd.Timestamp, pd.Timedelta)


def write_value(value: Any) -> Any:
    if isinstance(value, pd.Series | pd.Index):
        value = value.to_numpy()
    if isinstance(value, np.generic) and value.dtype.kind in "biuU":
        value = value.item()
    if isinstance(value, np.float32):
        value = float(str(value))  # As a formula reads it.
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else {"number": numbers(value)}
    if isinstance(value, pd.Interval):
        return {"interval": write_value([value.left, value.right]), "closed": value.closed}
    if isinstance(value, datetime.date | np.datetime64) and not pd.isna(value):
        return {"date": pd.Timestamp(value).isoformat()}
    if isinstance(value, datetime.timedelta | np.timedelta64) and not pd.isna(value):
        return {"nanoseconds": pd.Timedelta(value).value}
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype == np.float64:
        return {"array": numbers(value)}
    if isinstance(value, np.ndarray) and not value.ndim:
        return write_value(value[()])
    if isinstance(value, set | frozenset):
        value = sorted(value, key=repr)
    if type(value) in (list, tuple, range, np.ndarray):
        return [write_value(item) for item in value]
    raise SurvformulaError(f"A file cannot hold values of type {type(value).__name__}.")


def read_value(node: Node) -> Any:
    if isinstance(node.value, list):
        return [read_value(item) for item in node.each()]
    if not isinstance(node.value, dict):
        return node.value
    if "array" in node.value:
        return node["array"].array(None, finite=False)
    if "interval" in node.value:
        ends: Any = read_levels(node["interval"], 2)
        return pd.Interval(*ends, closed=node["closed"].choice(_CLOSED))  # type: ignore[misc, arg-type]
    if "date" in node.value:
        # Unlike pandas, this takes ISO 8601 alone: "now" is no date.
        datetime.datetime.fromisoformat(text := node["date"].of(str))
        return pd.Timestamp(text)
    if "nanoseconds" in node.value:
        return pd.Timedelta(node["nanoseconds"].of(int))
    if "number" not in node.value:
        node.refuse(f"is a form of value {UNKNOWN_HERE}")
    return node["number"].number(finite=False)


def read_levels(node: Node, count: int | None = None) -> tuple[Hashable, ...]:
    levels = tuple(read_value(item) for item in node.each(count))
    if not all(isinstance(level, _LEVELS) for level in levels):
        node.refuse("should hold single values, such as text or numbers")
    return levels
