"""A frame as formatted strings, which the text, HTML and LaTeX writers share."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from survformula.report.numbers import (
    MISSING,
    format_column,
    format_pvalue,
    format_ratios,
    format_statistic,
)

P_FLOOR = "p_floor"
"""The key, in a frame's `attrs`, of the least p-value that its draws can give."""

_LINE_BREAKS = re.compile(r" *[\t\n\r\v\f\x85\u2028\u2029]\s*")
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_RATIOS = ("HR", "SHR", "TR", "OR", "RR")


@dataclass(frozen=True)
class Column:
    header: str
    cells: list[str]
    numeric: bool = False


@dataclass(frozen=True)
class Grid:
    """`labels` has a column for each level of the frame's index, `columns` the rest."""

    title: str
    labels: list[Column]
    columns: list[Column]

    @property
    def rows(self) -> range:
        return range(len(self.columns[0].cells))


def make_grid(frame: pd.DataFrame, title: str = "") -> Grid:
    """Format every cell of a frame that is not empty."""
    labels = [
        Column("" if level.name is None else label(level.name), [label(v) for v in level])
        for level in index_levels(frame)
    ]
    headers = [label(name) for name in frame.columns]
    values = [frame.iloc[:, position].tolist() for position in range(len(headers))]
    intervals = _interval_cells(headers, values)
    columns = [
        _column(header, values[position], intervals.get(position), frame.attrs.get(P_FLOOR, 0.0))
        for position, header in enumerate(headers)
    ]
    return Grid(label(title), labels, columns)


def index_levels(frame: pd.DataFrame) -> list[pd.Index]:
    """Return the levels that name the rows: none, when the index merely counts them."""
    index = frame.index
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return []
    return [index.get_level_values(level) for level in range(index.nlevels)]


def label(value: object) -> str:
    """Return any name or value as one line of printable text."""
    if isinstance(value, tuple):
        return ", ".join(label(part) for part in value)
    if is_missing(value):
        return MISSING
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 1e7 <= abs(float(value)) < 1e15 else f"{value:.7g}"
    line = _LINE_BREAKS.sub(" ", str(value))
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], line)


def is_missing(value: object) -> bool:
    return pd.isna(value) is True or (isinstance(value, np.floating) and math.isnan(value))


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _column(header: str, values: list[Any], interval: list[str] | None, floor: float) -> Column:
    numbers = [value for value in values if is_number(value) and not is_missing(value)]
    floats = _floats(values)
    if header == "p" or header.startswith("p ("):
        cells = [f"<{floor:.1g}" if 0 < p <= floor else format_pvalue(p) for p in floats]
    elif header == "z":
        cells = [format_statistic(value) for value in floats]
    elif all(isinstance(value, Integral) for value in numbers):
        cells = [label(value) for value in values]
    else:
        cells = interval or format_column(floats)
    cells = [cell if is_number(v) else label(v) for cell, v in zip(cells, values, strict=True)]
    return Column(header, cells, numeric=bool(numbers) or all(map(is_missing, values)))


def _floats(values: Iterable[Any]) -> list[float]:
    return [float(value) if is_number(value) else math.nan for value in values]


def _interval_cells(headers: list[str], values: list[list[Any]]) -> dict[int, list[str]]:
    """Format each "lower", "upper" pair of columns alike, with the estimate before it."""
    result = {}
    for at in range(len(headers) - 1):
        if not (headers[at].startswith("lower") and headers[at + 1].startswith("upper")):
            continue
        lower, upper = _floats(values[at]), _floats(values[at + 1])
        group = {at: lower, at + 1: upper}
        before = _floats(values[at - 1])
        if at and not any(x < a or x > b for x, a, b in zip(before, lower, upper, strict=True)):
            group[at - 1] = before
        widths = [b - a for a, b in zip(lower, upper, strict=True)]
        shown = format_ratios if at and headers[at - 1] in _RATIOS else format_column
        cells = shown([x for column in group.values() for x in column], widths * len(group))
        for place, position in enumerate(group):
            result[position] = cells[place * len(widths) : (place + 1) * len(widths)]
    return result
