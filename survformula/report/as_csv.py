"""Summaries as CSV, with numbers in full precision."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from survformula.report.grid import index_levels, is_missing, is_number, label

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
# Where the comma is the decimal mark, a spreadsheet starts a new cell at each semicolon.
_FORMULA_START = re.compile(r"(^|;)(?=\s*[=+\-@])")


def summary(
    title: str,
    facts: Mapping[str, str],
    tables: Iterable[tuple[str, pd.DataFrame]],
    notes: Sequence[str],
    warnings: Sequence[str],
) -> str:
    parts = [_write([[title], *facts.items()])]
    parts += [(_write([[name]]) if name else "") + table(frame) for name, frame in tables]
    remarks = [("Warning", text) for text in warnings] + [("Note", text) for text in notes]
    return "\n".join(filter(None, [*parts, _write(remarks)]))


def table(frame: pd.DataFrame) -> str:
    levels = index_levels(frame)
    header = [level.name for level in levels] + list(frame.columns)
    columns = [*levels, *(frame.iloc[:, position] for position in range(frame.shape[1]))]
    return _write([header, *zip(*columns, strict=True)])


def _write(rows: Iterable[Iterable[object]]) -> str:
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return stream.getvalue()


def _cell(value: object) -> str:
    if is_missing(value):
        return ""
    text = str(value) if is_number(value) else label(value)
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)
