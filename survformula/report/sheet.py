"""A table as finished strings, with indented rows and headings over several columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from survformula.report import as_html, as_text
from survformula.report.grid import Grid
from survformula.report.latex_escape import escape
from survformula.report.layout import GAP, PAGE, width, wrap

_ROWS_PER_TABULAR, _LEAST_HEADING = 36, 14


@dataclass(frozen=True)
class Sheet:
    """The first `stub` columns name the rows, and are set to the left."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    indented: frozenset[int] = frozenset()
    spans: Sequence[tuple[str, int]] = ()
    """The headings above `header`, each with its number of columns."""
    stub: int = 1

    @classmethod
    def of(cls, grid: Grid) -> Sheet:
        columns = grid.labels + grid.columns
        rows = [[column.cells[row] for column in columns] for row in grid.rows]
        return cls(grid.title, [column.header for column in columns], rows, stub=len(grid.labels))

    def body(self, indent: str) -> list[list[str]]:
        return [
            [indent * (i in self.indented) + first, *rest]
            for i, (first, *rest) in enumerate(self.rows)
        ]

    @property
    def widths(self) -> list[int]:
        """In characters, with room for the spanning headings."""
        widths = [
            max(map(width, cells)) for cells in zip(self.header, *self.body("  "), strict=True)
        ]
        first = 0
        for name, count in self.spans:
            room = sum(widths[first : first + count]) + GAP * (count - 1)
            widths[first] += max(width(name) - room, 0)
            first += count
        return widths


def text(sheet: Sheet, notes: Sequence[str]) -> str:
    widths = sheet.widths
    lines = [
        (" " * GAP)
        .join(as_text._pad(cell, widths[j], right=j >= sheet.stub) for j, cell in enumerate(row))
        .rstrip()
        for row in [sheet.header, *sheet.body("  ")]
    ]
    above, first = "", 0
    for name, count in sheet.spans:
        room = sum(widths[first : first + count]) + GAP * (count - 1)
        above += (f" {name} " if width(name) + 2 <= room else name).center(
            room, "-" if name else " "
        )
        above += " " * GAP
        first += count
    rule = "-" * (sum(widths) + GAP * (len(widths) - 1))
    foot = [line for note in notes for line in wrap(note, max(len(rule), PAGE))]
    parts = [sheet.title, above.rstrip(), lines[0], rule, *lines[1:], rule, *foot]
    return "\n".join(filter(None, parts))


def html(sheet: Sheet, notes: Sequence[str]) -> str:
    tag, rule, row = as_html._tag, as_html._RULE, as_html._ROW
    styles = [as_html._FACT if j < sheet.stub else as_html._RIGHT for j in range(len(sheet.header))]
    lines = [f'<table style="{as_html._TABLE};border-top:{rule};border-bottom:{rule}">']
    if sheet.title:
        style = f"{as_html._LEFT};caption-side:top;color:inherit;font-weight:bold"
        lines.append(tag("caption", style, sheet.title))
    lines.append("<thead>")
    if sheet.spans:
        cells = [
            tag("th", f"{as_html._CELL};text-align:center", name, "colgroup").replace(
                "<th", f'<th colspan="{count}"', 1
            )
            for name, count in sheet.spans
        ]
        lines.append(f"{row}{''.join(cells)}</tr>")
    pairs = zip(styles, sheet.header, strict=True)
    cells = [tag("th", f"{style};border-bottom:{rule}", name, "col") for style, name in pairs]
    lines.append(f"{row}{''.join(cells)}</tr></thead><tbody>")
    for i, (first, *rest) in enumerate(sheet.rows):
        indent = ";padding-left:1.8em" * (i in sheet.indented)
        cells = [tag("th", f"{styles[0]};font-weight:normal{indent}", first, "row")]
        cells += [tag("td", style, cell) for style, cell in zip(styles[1:], rest, strict=True)]
        lines.append(f"{row}{''.join(cells)}</tr>")
    lines.append("</tbody></table>")
    lines += [tag("p", f"{as_html._PARAGRAPH};font-size:0.9em", note) for note in notes]
    return as_html._container("\n".join(lines))


def latex(sheet: Sheet, notes: Sequence[str]) -> str:
    def line(cells: Sequence[str]) -> str:
        # The braces keep a leading [ or * from being read as an option of the line break before.
        return "{}" + " & ".join(map(escape, cells)) + r" \\"

    headings, needed = [], 0
    for j, (name, *cells) in enumerate(zip(sheet.header, *sheet.rows, strict=True)):
        room = max(_LEAST_HEADING, *map(width, cells))
        stacked = r"\\{}".join(map(escape, wrap(name, room)))
        headings.append(rf"\shortstack[{'lr'[j >= sheet.stub]}]{{\strut {stacked}\strut}}")
        needed += max(map(width, [*wrap(name, room), *cells]))
    head = [r"\hline", " & ".join(headings) + r" \\", r"\hline"]
    if sheet.spans:
        spans = (rf"\multicolumn{{{count}}}{{c}}{{{escape(name)}}}" for name, count in sheet.spans)
        head.insert(1, " & ".join(spans) + r" \\")
    rows = [r"\quad" * (i in sheet.indented) + line(row) for i, row in enumerate(sheet.rows)]
    spec = "l" * sheet.stub + "r" * (len(sheet.header) - sheet.stub)
    parts = [rf"\textbf{{{escape(sheet.title)}}}"] if sheet.title else []
    for start in range(0, len(rows), _ROWS_PER_TABULAR):
        piece = [*head, *rows[start : start + _ROWS_PER_TABULAR], r"\hline"]
        parts.append(
            "\n".join([rf"\begin{{tabular}}{{@{{}}{spec}@{{}}}}", *piece, r"\end{tabular}"])
        )
    body = "\n\\par\\smallskip\n".join([*parts, *map(escape, notes)])
    size = "footnotesize" if needed + GAP * len(headings) <= PAGE else "scriptsize"
    setting = rf"\{size}\setlength{{\tabcolsep}}{{4pt}}"
    return f"\\begin{{flushleft}}{setting}\n{body}\n\\end{{flushleft}}\n"
