"""Fit a grid to a page of 80 characters without cutting a name."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass

from survformula.report.grid import Column, Grid

PAGE = 80
GAP = 2

# Room left for row names: the least before a table is split, and the most once it is.
_LEAST_STUB, _SPLIT_STUB = 6, 28


@dataclass(frozen=True)
class Panel:
    """Columns that fit side by side. A row name wider than `stub` needs a line of its own."""

    stub: int
    columns: list[Column]
    widths: list[int]
    gap: int = GAP

    @property
    def width(self) -> int:
        return self.stub + sum(self.widths) + self.gap * (len(self.widths) - (self.stub == 0))


def row_names(grid: Grid) -> list[str]:
    """Return the name of the header row, then of each other row."""
    levels = [[level.header, *level.cells] for level in grid.labels]
    if not levels:
        return [""] * (len(grid.rows) + 1)
    return [", ".join(filter(None, parts)) for parts in zip(*levels, strict=True)]


def panels(grid: Grid) -> list[Panel]:
    """Share the columns among as few panels as fit the page."""
    longest = max(map(width, row_names(grid)))
    widths = [max(map(width, [column.header, *column.cells])) for column in grid.columns]
    room = PAGE - sum(widths) - GAP * len(widths)
    if room < longest <= room + len(widths):
        # Closer columns are easier to read than names on lines of their own.
        return [Panel(longest, grid.columns, widths, GAP - 1)]
    if room >= min(longest, _LEAST_STUB):
        return [Panel(min(longest, room), grid.columns, widths)]

    stub = min(longest, _SPLIT_STUB)
    result = [Panel(stub, [], [])]
    for column, needed in zip(grid.columns, widths, strict=True):
        needed = min(needed, PAGE - stub - GAP)
        if result[-1].columns and result[-1].width + GAP + needed > PAGE:
            result.append(Panel(stub, [], []))
        result[-1].columns.append(column)
        result[-1].widths.append(needed)
    return result


def width(text: str) -> int:
    """Count terminal cells: two for a wide East Asian character, none for a combining one."""
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(character) in "WF")
        for character in text
        if not unicodedata.combining(character)
    )


def wrap(text: str, room: int) -> list[str]:
    """Break text at spaces only, so a word wider than `room` overflows but stays whole."""
    if width(text) <= room:
        return [text]
    lines: list[str] = []
    for word in text.split():
        if lines and width(lines[-1]) + 1 + width(word) <= room:
            lines[-1] += " " + word
        else:
            lines.append(word)
    return lines or [""]
