"""Summaries as LaTeX that needs no package."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from survformula.report.grid import Column, Grid
from survformula.report.latex_escape import escape
from survformula.report.layout import PAGE, Panel, panels, row_names, width

# A tabular cannot break across pages, so a long one is set in pieces.
_ROWS_PER_TABULAR = 18
_WIDEST_UNWRAPPED, _WIDEST_FACT_LABEL = 40, 32


def summary(
    title: str,
    facts: Mapping[str, str],
    grids: Sequence[Grid],
    notes: Sequence[str],
    warnings: Sequence[str],
) -> str:
    parts = []
    if facts:
        # A hyphen would read as part of a name.
        ragged = r"\raggedright\hyphenpenalty=10000\relax "
        rows = [
            rf"{ragged}{escape(name)} & {ragged}{_breakable(value)}\tabularnewline"
            for name, value in facts.items()
        ]
        room = min(max(len(escape(name)) for name in facts) + 4, _WIDEST_FACT_LABEL)
        parts.append(_tabular(_paragraph(room) + _paragraph(PAGE - room), rows))
    for grid in grids:
        parts += _table(grid)
    parts += [rf"\textbf{{Warning:}} {escape(text)}" for text in warnings]
    parts += map(escape, notes)
    if title:
        heading = rf"{{\large\textbf{{{escape(title)}}}}}\par\nobreak\medskip"
        parts[:1] = ["\n".join([heading, *parts[:1]])]
    return _block(parts)


def table(grid: Grid) -> str:
    return _block(_table(grid))


def _block(parts: list[str]) -> str:
    body = "\n\\par\\medskip\n".join(parts)
    spacing = r"\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.2}"
    return f"\\begin{{flushleft}}{spacing}\n{body}\n\\end{{flushleft}}\n"


def _table(grid: Grid) -> list[str]:
    names = row_names(grid)
    parts = []
    for panel in panels(grid):
        spec = "l" * bool(panel.stub) + "".join(map(_alignment, panel.columns, panel.widths))
        header = _row(panel, names[0], [escape(column.header) for column in panel.columns])
        rows = [
            _row(panel, names[row + 1], [_cell(column, row) for column in panel.columns])
            for row in grid.rows
        ]
        for start in range(0, len(rows), _ROWS_PER_TABULAR):
            piece = rows[start : start + _ROWS_PER_TABULAR]
            tabular = _tabular(spec, [r"\hline", header, r"\hline", *piece, r"\hline"])
            parts.append(rf"{{\setlength{{\tabcolsep}}{{{2 * panel.gap}pt}}{tabular}}}")
    if grid.title:
        parts[0] = f"\\textbf{{{escape(grid.title)}}}\\par\\nobreak\\smallskip\n{parts[0]}"
    return parts


def _breakable(text: str) -> str:
    """Let a formula that has no spaces break after its operators."""
    return r"\allowbreak{}".join(map(escape, re.split(r"(?<=[+*:])(?=\S)", text)))


def _alignment(column: Column, room: int) -> str:
    if room > _WIDEST_UNWRAPPED:
        return _paragraph(room)
    return "r" if column.numeric else "l"


def _paragraph(room: int) -> str:
    """Return a wrapping column for `room` characters, sparing some width for the gaps."""
    return rf"p{{{0.95 * room / PAGE:.2f}\linewidth}}"


def _cell(column: Column, row: int) -> str:
    text = column.cells[row]
    if column.numeric and text.startswith("-"):
        return "$-$" + escape(text[1:])
    return escape(text)


def _row(panel: Panel, name: str, cells: list[str]) -> str:
    if not panel.stub:
        return " & ".join(cells) + r" \\"
    if width(name) <= panel.stub:
        return " & ".join([escape(name), *cells]) + r" \\"
    # The box has no width, so that the name does not stretch the columns under it.
    own_line = rf"\rlap{{\parbox[t]{{\linewidth}}{{\raggedright\strut {escape(name)}\strut}}}} \\"
    return f"{own_line}\n{_row(panel, '', cells)}"


def _tabular(spec: str, lines: list[str]) -> str:
    return "\n".join([rf"\begin{{tabular}}{{@{{}}{spec}@{{}}}}", *lines, r"\end{tabular}"])
