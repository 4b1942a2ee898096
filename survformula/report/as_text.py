"""Summaries as plain text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest

from survformula.report.grid import Grid
from survformula.report.layout import GAP, PAGE, Panel, panels, row_names, width, wrap

_WIDEST_FACT_LABEL = 28


def summary(
    title: str,
    facts: Mapping[str, str],
    grids: Sequence[Grid],
    notes: Sequence[str],
    warnings: Sequence[str],
) -> str:
    head = [*wrap(title, PAGE), "=" * PAGE] if title else []
    indent = min(max(map(width, facts), default=0), _WIDEST_FACT_LABEL) + 1 + GAP
    for name, value in facts.items():
        head += _hanging(f"{name}:", value, indent)
    foot = [line for text in warnings for line in _hanging("Warning:", text, 9)]
    foot += [line for text in notes for line in _hanging("Note:", text, 6)]
    parts = ["\n".join(head), *map(table, grids), "\n".join(foot)]
    return "\n\n".join(filter(None, parts))


def table(grid: Grid) -> str:
    names = row_names(grid)
    body = "\n\n".join(_panel(panel, names) for panel in panels(grid))
    return "\n".join([*wrap(grid.title, PAGE), body]) if grid.title else body


def _panel(panel: Panel, names: list[str]) -> str:
    header, *rows = zip(*([column.header, *column.cells] for column in panel.columns), strict=True)
    lines = [line for pair in zip(names[1:], rows, strict=True) for line in _row(panel, *pair)]
    top = _row(panel, names[0], header)
    rule = "-" * min(PAGE, max(panel.width, *map(width, top + lines)))
    return "\n".join([*top, rule, *lines, rule])


def _row(panel: Panel, name: str, cells: Sequence[str]) -> list[str]:
    lines = []
    if width(name) > panel.stub:
        lines, name = wrap(name, PAGE), ""
    wrapped = [wrap(cell, room) for cell, room in zip(cells, panel.widths, strict=True)]
    for first, *parts in zip_longest([name], *wrapped, fillvalue=""):
        fields = [_pad(first, panel.stub)] if panel.stub else []
        fields += [
            _pad(part, room, right=column.numeric)
            for part, room, column in zip(parts, panel.widths, panel.columns, strict=True)
        ]
        line = (" " * panel.gap).join(fields).rstrip()
        lines += wrap(line, PAGE)
    return lines


def _hanging(lead: str, text: str, indent: int) -> list[str]:
    lines = wrap(text, PAGE - indent)
    if width(lead) < indent and width(lines[0]) <= PAGE - indent:
        head = [(_pad(lead, indent) + lines.pop(0)).rstrip()]
    else:
        head = wrap(lead, PAGE)
    return head + [" " * min(indent, PAGE - width(line)) + line for line in lines]


def _pad(text: str, room: int, *, right: bool = False) -> str:
    space = " " * (room - width(text))
    return space + text if right else text + space
