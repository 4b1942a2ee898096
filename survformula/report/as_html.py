"""Summaries as HTML.

Styles are inline, so they survive pasting and leak nowhere. Text and background colours are
inherited and the rules are mid-grey, which suits light and dark pages alike.
"""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence

from survformula.report.grid import Column, Grid

_LONGEST_UNBROKEN = 40
_RULE = "1px solid #888"
_TABLE = "border-collapse:collapse;border:none;color:inherit;margin:0 0 0.9em;table-layout:auto"
_ROW = '<tr style="background:none">'
_CELL = "padding:0.2em 0.6em;vertical-align:top"
_LEFT = f"{_CELL};text-align:left"
_FACT = f"{_LEFT};white-space:nowrap"
_RIGHT = f"{_CELL};text-align:right;white-space:nowrap;font-variant-numeric:tabular-nums"
_PARAGRAPH = "margin:0.3em 0;max-width:52em;text-align:left"
_WARNING = f"{_PARAGRAPH};border-left:4px solid #d55e00;padding-left:0.6em"


def summary(
    title: str,
    facts: Mapping[str, str],
    grids: Sequence[Grid],
    notes: Sequence[str],
    warnings: Sequence[str],
) -> str:
    parts = [_tag("div", "font-weight:bold;font-size:1.15em;margin:0.4em 0", title)]
    if facts:
        rows = "\n".join(
            f"{_ROW}{_tag('th', _FACT, name, 'row')}{_tag('td', _LEFT, value)}</tr>"
            for name, value in facts.items()
        )
        parts.append(f'<table style="{_TABLE};max-width:52em">\n{rows}\n</table>')
    parts += map(_table, grids)
    parts += [f'<p style="{_WARNING}"><b>Warning:</b> {_escape(text)}</p>' for text in warnings]
    parts += [_tag("p", f"{_PARAGRAPH};font-size:0.9em", text) for text in notes]
    return _container("\n".join(parts))


def table(grid: Grid) -> str:
    return _container(_table(grid))


def _table(grid: Grid) -> str:
    lines = [f'<table style="{_TABLE};border-bottom:{_RULE}">']
    if grid.title:
        style = f"{_LEFT};caption-side:top;color:inherit;font-weight:bold"
        lines.append(_tag("caption", style, grid.title))
    header = "".join(
        _tag(
            "th", f"{_style(column)};border-top:{_RULE};border-bottom:{_RULE}", column.header, "col"
        )
        for column in grid.labels + grid.columns
    )
    lines += [f"<thead>{_ROW}{header}</tr></thead>", "<tbody>"]
    for row in grid.rows:
        cells = [_row_name(column.cells[row]) for column in grid.labels]
        cells += [_tag("td", _style(column), column.cells[row]) for column in grid.columns]
        lines.append(f"{_ROW}{''.join(cells)}</tr>")
    return "\n".join([*lines, "</tbody>", "</table>"])


def _row_name(name: str) -> str:
    # Browsers would break a name such as C(stage)[T.2] between its brackets.
    style = _FACT if len(name) <= _LONGEST_UNBROKEN else _LEFT
    return _tag("th", f"{style};font-weight:normal", name, "row")


def _style(column: Column) -> str:
    return _RIGHT if column.numeric else _LEFT


def _container(content: str) -> str:
    classes = "survformula tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}" style="overflow-x:auto">\n{content}\n</div>'


def _tag(name: str, style: str, text: str, scope: str = "") -> str:
    attribute = f' scope="{scope}"' if scope else ""
    return f'<{name}{attribute} style="{style}">{_escape(text)}</{name}>'


def _escape(text: str) -> str:
    # Not every notebook honours the ignore classes, but none pairs dollars across elements.
    return html.escape(text, quote=False).replace("$", "<span>$</span>")
