"""A forest plot set inside its table: names and counts to the left, numbers to the right."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.report.plots import style
from survformula.report.sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _LEAST_POINTS = 9.0, 5.0
# In units of the font's size.
_GAP = 1.0
_PLOT_INCHES, _ROW_INCHES, _TEXT_SHARE = 2.4, 0.21, 0.7
# An interval that passes this ratio, or its inverse, ends in an arrowhead.
_FARTHEST = 100.0


def plot_forest_table(
    ax: Axes | None,
    *,
    sheet: Sheet,
    values: Floats,
    left: int,
    xlabel: str,
    log: bool,
    overall: Sequence[int] = (),
) -> Axes:
    """`values` has each row's estimate and limits; a reference row has NaN limits.

    The first `left` columns go before the plot. The `overall` rows get diamonds.
    """
    if not np.isfinite(values[:, 1:]).any():
        raise SurvformulaError("There are no estimates to plot.")
    columns = list(zip(sheet.header, *sheet.body("   "), strict=True))
    widths = [max(_width(c[0], "bold"), *map(_width, c[1:])) + _GAP for c in columns]
    count, size = len(sheet.rows), _POINTS
    new = ax is None
    ax = style.prepare(ax, xlabel, "")
    figure = ax.figure.figure
    if new:
        inches = sum(widths) * size / 72 + _PLOT_INCHES, 0.9 + _ROW_INCHES * (count + 1)
        figure.set_size_inches(*np.minimum(inches, 60))  # type: ignore[union-attr]
    else:
        grid = ax.get_subplotspec()
        down, across = grid.get_gridspec().get_geometry() if grid else (1, 1)
        wide, high = np.array(figure.bbox.size) * 72 / figure.dpi / (across, down)
        fitting = min(_TEXT_SHARE * wide / sum(widths), 0.65 * high / (count + 1))
        size = float(np.clip(fitting, _LEAST_POINTS, size))
        if figure.get_layout_engine() is None:  # type: ignore[union-attr]
            figure.set_layout_engine("tight", pad=0.4)  # type: ignore[union-attr]

    for j, cells in enumerate(columns):
        if j == 0:
            edge, offset, side = 0, -sum(widths[:left]), "left"
        elif j < left:
            edge, offset, side = 0, -sum(widths[j + 1 : left]) - _GAP, "right"
        else:
            edge, offset, side = 1, sum(widths[left : j + 1]), "right"
        for y, cell in enumerate(cells, -1):
            if cell:
                ax.annotate(
                    style.literal(cell),
                    (edge, y),
                    (offset * size, 0),
                    xycoords=("axes fraction", "data"),
                    textcoords="offset points",
                    ha=side,
                    va="center",
                    fontsize=size,
                    fontweight="bold" if y < 0 else "normal",
                    annotation_clip=False,
                )
    _draw(ax, values, log, size, overall)
    ax.set_ylim(count - 0.4, -0.6)
    ax.set_yticks([])
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(axis="x", labelsize=size)
    ax.xaxis.label.set_fontsize(size)
    return ax


def _width(text: str, weight: Literal["normal", "bold"] = "normal") -> float:
    """In units of the font's size."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=1, weight=weight)
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])


def _draw(ax: Axes, values: Floats, log: bool, size: float, overall: Sequence[int]) -> None:
    from matplotlib import ticker

    null, colour = float(log), style.COLOURS[0]
    shown = np.append(values[np.isfinite(values)], null)
    if log:
        ax.set_xscale("log")
        shown = np.log(np.clip(shown, 1 / _FARTHEST, _FARTHEST))
    margin = 0.06 * (np.ptp(shown) or 1)
    ends = np.array([shown.min() - margin, shown.max() + margin])
    low, high = np.exp(ends) if log else ends
    ax.axvline(null, color=style.GREY, linestyle="--", linewidth=0.8)
    for y, (estimate, lower, upper) in enumerate(values):
        if np.isnan(estimate):
            continue
        ax.plot(np.clip([lower, upper], low, high), [y, y], color=colour, linewidth=size / 7)
        for beyond, edge, marker in ((lower < low, low, "<"), (upper > high, high, ">")):
            if beyond:
                ax.plot(edge, y, marker, color=colour, markersize=size / 2, clip_on=False)
        if low <= estimate <= high:
            face = "white" if np.isnan(lower) else colour
            marker = "D" if y in overall else "s"
            ax.plot(estimate, y, marker, color=colour, markerfacecolor=face, markersize=size / 2)
    ax.set_xlim(low, high)
    if log:
        style.ratio_ticks(ax.xaxis)
        if np.ptp(ends) > 1.2:  # The axis is short, so it takes fewer ticks than usual.
            multiples = (1, 2, 5) if np.ptp(ends) < (3.6 if size > 7 else 2.6) else (1, 3)
            ax.xaxis.set_major_locator(
                ticker.LogLocator(subs=multiples if np.ptp(ends) < 5 else (1,))
            )
        else:
            ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
