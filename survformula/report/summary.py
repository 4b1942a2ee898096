"""The objects that `summary()` returns, and the notebook display of everything else."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from survformula.report import as_csv, as_docx, as_html, as_latex, as_markdown, as_text
from survformula.report.grid import Column, Grid, label, make_grid
from survformula.report.sheet import Sheet

_CARD_ROWS, _CARD_COLUMNS = 12, 12


class Table:
    """One table of a summary.

    Parameters
    ----------
    frame : DataFrame
        The values. Columns named ``p`` or ``p (...)`` are shown as p-values.
    title : str, optional
        A heading for the table.

    Attributes
    ----------
    frame : DataFrame
        The values, unrounded.
    title : str
        The heading.
    """

    def __init__(self, frame: pd.DataFrame, title: str = "") -> None:
        self.frame = frame.copy()
        self.title = title

    def as_text(self) -> str:
        """Return the table as text, at most 80 characters wide."""
        return "" if self.frame.empty else as_text.table(self._grid())

    def as_html(self) -> str:
        """Return the table as an HTML fragment."""
        return "" if self.frame.empty else as_html.table(self._grid())

    def as_latex(self) -> str:
        """Return the table as a LaTeX fragment that needs no package."""
        return "" if self.frame.empty else as_latex.table(self._grid())

    def as_csv(self) -> str:
        """Return the header and rows as CSV, unrounded and without the title."""
        return as_csv.table(self.frame)

    def as_markdown(self) -> str:
        """Return the table as Markdown."""
        return "" if self.frame.empty else as_markdown.document("", {}, self._sheets(), ())

    def to_docx(self, path: as_docx.Path) -> None:
        """Write the table to a Word file. It needs the extra ``survformula[docx]``."""
        as_docx.write(path, "", {}, self._sheets(), ())

    def _sheets(self) -> list[Sheet]:
        return [] if self.frame.empty else [Sheet.of(self._grid())]

    def _grid(self) -> Grid:
        return make_grid(self.frame, self.title)

    def _repr_html_(self) -> str:
        return self.as_html()

    def __repr__(self) -> str:
        return self.as_text()


class Summary:
    """What was fitted and what was found. Print it, or display it in a notebook.

    Under the title come labelled facts, then the tables, then any warnings and notes.

    Attributes
    ----------
    tables : list
        The tables that have rows. Each has a ``title``, its unrounded values in ``frame``, and
        the ``as_`` methods and ``to_docx``,
        so that one table can go into a report alone.
    """

    def __init__(
        self,
        title: str,
        facts: Mapping[str, str],
        tables: Iterable[Table],
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
    ) -> None:
        self.tables = [table for table in tables if not table.frame.empty]
        self._title = label(title)
        self._facts = _labelled(facts)
        self._notes = [label(text) for text in notes]
        self._warnings = [label(text) for text in warnings]

    def as_text(self) -> str:
        """Return the summary as text, 80 characters wide unless a single name is longer."""
        return as_text.summary(self._title, self._facts, self._grids(), self._notes, self._warnings)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment that takes the page's colours."""
        return as_html.summary(self._title, self._facts, self._grids(), self._notes, self._warnings)

    def as_latex(self) -> str:
        """Return the summary as a LaTeX fragment that needs no package.

        A character that pdflatex cannot typeset is replaced by its code point, as ``[U+4E2D]``.
        """
        return as_latex.summary(
            self._title, self._facts, self._grids(), self._notes, self._warnings
        )

    def as_csv(self) -> str:
        """Return the summary as CSV, with its tables unrounded and parted by blank lines.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        tables = [(table.title, table.frame) for table in self.tables]
        return as_csv.summary(self._title, self._facts, tables, self._notes, self._warnings)

    def as_markdown(self) -> str:
        """Return the summary as Markdown. Names are escaped, so that they stay text."""
        return as_markdown.document(*self._parts())

    def to_docx(self, path: as_docx.Path) -> None:
        """Write a Word file, replacing any at `path`. It needs the extra ``survformula[docx]``."""
        as_docx.write(path, *self._parts())

    def _parts(self) -> tuple[str, Mapping[str, str], list[Sheet], list[str]]:
        remarks = [*(f"Warning: {text}" for text in self._warnings), *self._notes]
        return self._title, self._facts, list(map(Sheet.of, self._grids())), remarks

    def _grids(self) -> list[Grid]:
        return [table._grid() for table in self.tables]

    def _repr_html_(self) -> str:
        return self.as_html()

    def __repr__(self) -> str:
        return self.as_text()


def html_card(title: str, facts: Mapping[str, str], frame: pd.DataFrame | None = None) -> str:
    """Return HTML for an object's `_repr_html_`, showing only the ends of a long frame."""
    grids, notes = [], []
    if frame is not None and not frame.empty:
        rows, columns = frame.shape
        grids.append(_ends(frame.iloc[:, :_CARD_COLUMNS]))
        if rows > _CARD_ROWS or columns > _CARD_COLUMNS:
            notes.append(f"{rows:,} rows × {columns:,} columns")
    return as_html.summary(label(title), _labelled(facts), grids, notes, ())


def _ends(frame: pd.DataFrame) -> Grid:
    if len(frame) <= _CARD_ROWS:
        return make_grid(frame)
    kept = _CARD_ROWS // 2 - 1
    grid = make_grid(frame.iloc[[*range(kept), *range(-kept, 0)]])

    def with_gap(columns: list[Column]) -> list[Column]:
        return [replace(c, cells=[*c.cells[:kept], "…", *c.cells[kept:]]) for c in columns]

    return Grid("", with_gap(grid.labels), with_gap(grid.columns))


def _labelled(facts: Mapping[str, str]) -> dict[str, str]:
    return {label(name): label(value) for name, value in facts.items()}
