"""Tables and summaries as Word files, through python-docx."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from survformula.errors import SurvformulaError
from survformula.report.sheet import Sheet

Path = str | os.PathLike[str]

_POINTS, _INDENT, _PADDING, _MARGIN = 9, 10, 25, 72
_POINTS_PER_CHARACTER = 4.0
_NOT_XML = re.compile("[\ufffe\uffff]")


def write(
    path: Path, title: str, facts: Mapping[str, str], sheets: Sequence[Sheet], notes: Sequence[str]
) -> None:
    try:
        import docx
        from docx.enum.section import WD_ORIENT
        from docx.shared import Pt
    except ImportError:
        raise ImportError(
            "Word files need python-docx. Install it with: pip install 'survformula[docx]'"
        ) from None
    if not isinstance(path, str | os.PathLike) and not hasattr(path, "write"):
        raise SurvformulaError(f"path must name a file, such as 'table.docx', not {path!r}.")

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    normal = document.styles["Normal"]
    normal.font.size, normal.paragraph_format.space_after = Pt(_POINTS), Pt(2)
    normal.font.name = "Times New Roman"
    page: Any = document.sections[0]
    page.left_margin = page.right_margin = Pt(_MARGIN)
    if any(sum(_widths(sheet)) > page.page_width.pt - 2 * _MARGIN for sheet in sheets):
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    if title:
        _add(document.add_paragraph(), title, bold=True).font.size = Pt(12)
    for name, value in facts.items():
        paragraph = document.add_paragraph()
        _add(paragraph, f"{name}: ", bold=True)
        _add(paragraph, value)
    for sheet in sheets:
        # Word would join two tables that have no paragraph between them.
        heading = document.add_paragraph()
        heading.paragraph_format.keep_with_next = True
        heading.paragraph_format.space_before = Pt(6)
        _add(heading, sheet.title, bold=True)
        _table(document, sheet, page.page_width.pt - 2 * _MARGIN)
    for note in notes:
        _add(document.add_paragraph(), note).font.size = Pt(_POINTS - 1)
    document.save(os.fspath(path) if isinstance(path, os.PathLike) else path)


def _widths(sheet: Sheet) -> list[float]:
    return [_POINTS_PER_CHARACTER * characters + _PADDING for characters in sheet.widths]


def _add(paragraph: Any, text: str, *, bold: bool = False) -> Any:
    run = paragraph.add_run(_NOT_XML.sub("\ufffd", text))
    run.bold = bold or None
    return run


def _table(document: Any, sheet: Sheet, room: float) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
    from docx.oxml import OxmlElement
    from docx.shared import Pt

    top = int(bool(sheet.spans))
    table = document.add_table(top + 1 + len(sheet.rows), len(sheet.header))
    table.autofit = False
    needed = _widths(sheet)
    widths = [Pt(each * min(room / sum(needed), 1)) for each in needed]
    for column, each in zip(table.columns, widths, strict=True):
        column.width = each
    rows = list(table.rows)
    for i, (row, texts) in enumerate(zip(rows[top:], [sheet.header, *sheet.rows], strict=True)):
        for j, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.width, paragraph = widths[j], cell.paragraphs[0]
            _add(paragraph, text, bold=i == 0)
            paragraph.alignment = Align.LEFT if j < sheet.stub else Align.RIGHT
            if j == 0 and i - 1 in sheet.indented:
                paragraph.paragraph_format.left_indent = Pt(_INDENT)
            _rules(cell, top=i == top == 0, bottom=i in (0, len(sheet.rows)))
    first = 0
    for name, count in sheet.spans:
        cell = table.cell(0, first).merge(table.cell(0, first + count - 1))
        _add(cell.paragraphs[0], name, bold=True)
        cell.paragraphs[0].alignment = Align.CENTER
        _rules(cell, top=True, bottom=False)
        first += count
    for row in rows[: top + 1]:  # Repeated on each page.
        row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))


def _rules(cell: Any, **sides: bool) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    if any(sides.values()):
        borders = OxmlElement("w:tcBorders")
        for side in filter(sides.get, sides):
            borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
        cell._tc.get_or_add_tcPr().append(borders)
