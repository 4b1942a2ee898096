"""Forest plot: an estimate and its interval for each name."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError
from survformula.report.layout import wrap
from survformula.report.plots import style
from survformula.report.plots.thinning import FARTHEST

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Later series sit beside the first within each row.
_OFFSETS = (0.0, 0.2, -0.2, 0.4, -0.4, 0.1, -0.1, 0.3, -0.3)
_NAME_WIDTH = 36
# The figure grows with names of more characters than this.
_ROOM_FOR_NAMES, _INCHES_PER_CHARACTER = 24, 0.08


def plot_forest(
    frame: pd.DataFrame, *, xlabel: str, log: bool = True, ax: Axes | None = None
) -> Axes:
    """Plot `estimate`, `lower` and `upper` by row, with a line at no effect.

    An unbounded interval runs to the edge and ends in an arrowhead. A second call on the same
    axes puts its estimates beside those of the same name.
    """
    from matplotlib.collections import LineCollection

    if frame.empty:
        raise SurvformulaError("There are no coefficients to plot.")
    names = ["\n".join(wrap(style.literal(name), _NAME_WIDTH)) for name in frame.index]
    lines = max(name.count("\n") for name in names) + 1
    height = min(1.4 + (0.15 + 0.17 * lines) * len(frame), 60)
    longest = max(len(line) for name in names for line in name.splitlines() or [""])
    wider = min(_INCHES_PER_CHARACTER * max(longest - _ROOM_FOR_NAMES, 0), 20)
    ax = style.prepare(ax, xlabel, "", height, wider)
    earlier = style.series_count(ax)
    if earlier:
        rows = [tick.get_text() for tick in ax.get_yticklabels()]
        rows += [name for name in names if name not in rows]
        y = np.array([rows.index(name) for name in names]) + _OFFSETS[earlier % len(_OFFSETS)]
    else:
        rows, y = names, np.arange(len(names), dtype=float)
        ax.axvline(1 if log else 0, color=style.GREY, linestyle="--", linewidth=1)
    if log:
        ax.set_xscale("log")

    values = frame[["estimate", "lower", "upper"]].to_numpy(dtype=float).T
    too_low, too_high = values < (1 / FARTHEST if log else -FARTHEST), values > FARTHEST
    estimate, lower, upper = np.where(too_low | too_high, np.nan, values)
    line = style.next_style(ax)
    line["linestyle"], colour = "", line["color"]
    ax.plot(estimate, y, marker="s", markersize=5, **line)
    ax.plot(np.r_[lower, upper], np.r_[y, y], linestyle="", marker="|", color=colour)
    # The ends have set the limits already; on a log axis, `hlines` upsets them in Matplotlib 3.9.
    intervals = np.column_stack([lower, y, upper, y]).reshape(-1, 2, 2)
    ax.add_collection(LineCollection(list(intervals), color=colour), autolim=False)
    for row in np.flatnonzero(too_low[1] & ~too_low[2]):
        _arrow_to_edge(ax, 0, upper[row], y[row], colour)
    for row in np.flatnonzero(too_high[2] & ~too_high[1]):
        _arrow_to_edge(ax, 1, lower[row], y[row], colour)
    for beyond, edge, marker in ((too_low[0], 0, "<"), (too_high[0], 1, ">")):
        if len(at := y[beyond]):
            across = ax.get_yaxis_transform()
            ax.plot([edge] * len(at), at, marker, color=colour, transform=across, clip_on=False)

    ax.set_yticks(range(len(rows)), rows)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    if log:
        style.ratio_ticks(ax.xaxis)
    return ax


def _arrow_to_edge(ax: Axes, edge: int, other_limit: float, y: float, colour: str) -> None:
    """Draw to the left (0) or right (1) edge, wherever later series or the user move it."""
    across = ("axes fraction", "data")
    bounded = not np.isnan(other_limit)
    ax.annotate(
        "",
        (edge, y),
        xycoords=across,
        xytext=(other_limit if bounded else 0.5, y),
        textcoords="data" if bounded else across,
        arrowprops={"arrowstyle": "-|>", "color": colour, "lw": 1.5, "shrinkA": 0, "shrinkB": 0},
        annotation_clip=False,
    )
