"""The tables that go into a paper, and their numbers as journals print them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import pandas as pd

from survformula.errors import SurvformulaError
from survformula.report import as_csv, as_docx, as_markdown, sheet
from survformula.report.grid import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def short_pvalue(value: float) -> str:
    """Two decimals, or three where the third can matter. Empty for NaN."""
    if math.isnan(value):
        return ""
    if value < 0.001:
        return "<0.001"
    return ">0.99" if value > 0.99 else f"{value:.{3 if value < 0.0995 else 2}f}"


def with_interval(
    estimate: float, lower: float, upper: float, decimals: int = 2, absent: str = "NA"
) -> str:
    """As "0.69 (0.55, 0.87)", with more decimals where the interval would look like a point."""
    if 0 < upper - lower < math.inf:
        decimals = min(max(decimals, math.ceil(math.log10(2 / (upper - lower)))), 10)

    def one(value: float) -> str:
        if math.isnan(value):
            return absent
        if abs(value) >= 1e6 or (decimals and 0 < value < 0.5 * 10.0**-decimals and lower > 0):
            return f"{value:.2g}"
        return f"{value:z.{decimals}f}"

    return f"{one(estimate)} ({one(lower)}, {one(upper)})"


def fraction(events: float, n: float) -> str:
    """As "123/304". Empty for NaN."""
    return "" if math.isnan(n) else f"{events:,.0f}/{n:,.0f}"


class Table:
    """A table for a paper, from ``table()``. Print it, display it in a notebook, or write it out.

    Attributes
    ----------
    frame : DataFrame
        The numbers, unrounded, with a row for each estimate.
    notes : list of str
        The lines under the table, with any warnings of the fit. You may change them.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        cells: sheet.Sheet,
        notes: Iterable[str],
        draw: Callable[[Axes | None], Axes] | None = None,
    ) -> None:
        self.frame, self._sheet, self._draw = frame, cells, draw
        self.notes = list(dict.fromkeys(notes))

    @property
    def _notes(self) -> list[str]:
        return [label(note) for note in self.notes]

    def as_text(self) -> str:
        """Return the table as text."""
        return sheet.text(self._sheet, self._notes)

    def as_html(self) -> str:
        """Return the table as an HTML fragment."""
        return sheet.html(self._sheet, self._notes)

    def as_latex(self) -> str:
        """Return the table as a LaTeX fragment that needs no package."""
        return sheet.latex(self._sheet, self._notes)

    def as_markdown(self) -> str:
        """Return the table as Markdown. Labels are escaped, so that they stay text."""
        return as_markdown.document("", {}, [self._sheet], self._notes)

    def as_csv(self) -> str:
        """Return `frame` as CSV, unrounded."""
        return as_csv.table(self.frame)

    def to_docx(self, path: as_docx.Path) -> None:
        """Write a Word file, replacing any at `path`. It needs the extra ``survformula[docx]``."""
        as_docx.write(path, "", {}, [self._sheet], self._notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw one model's table as a forest plot, and return the axes."""
        if self._draw is None:
            raise SurvformulaError(
                "A forest plot shows the effects of one model. Plot the table() of a single fit, "
                "without univariable=True; for curves, use their own plot()."
            )
        return self._draw(ax)

    def _repr_html_(self) -> str:
        return self.as_html()

    def __repr__(self) -> str:
        return self.as_text()
