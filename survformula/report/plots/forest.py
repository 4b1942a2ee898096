"""Forest plot: an estimate and its interval for each name."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError
from survformula.report.layout import wrap
from survformula.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Later series sit beside the first within each row.
_OFFSETS = (0.0, 0.2, -0.2, 0.4, -0.4, 0.1, -0.1, 0.3, -0.3)
# Past this, a value is as good as infinite, and matplotlib's margins would overflow.
_FARTHEST = 1e100
_NAME_WIDTH = 36


def plot_forest(
    frame: pd.DataFrame, *, xlabel: str, log: bool = True, ax: Axes | None = None
) -> Axes:
    """Plot `estimate`, `lower` and `upper` by row, with a line at no effect.

    An unbounded interval runs to the edge and ends in an arrowhead. A second call on the same
    axes puts its estimates beside those of the same name.
    """
    if frame.empty:
        raise SurvformulaError("There are no coefficients to plot.")
    names = ["\n".join(wrap(style.literal(name), _NAME_WIDTH)) for name in frame.index]
    lines = max(name.count("\n") for name in names) + 1
    ax = style.prepare(ax, xlabel, "", min(1.4 + (0.15 + 0.17 * lines) * len(frame), 60))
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
    too_low, too_high = values < (1 / _FARTHEST if log else -_FARTHEST), values > _FARTHEST
    estimate, lower, upper = shown = np.where(too_low | too_high, np.nan, values)
    line = style.next_style(ax) | {"linestyle": ""}
    colour = line["color"]
    ax.plot(estimate, y, marker="s", markersize=5, **line)
    ax.plot(np.r_[lower, upper], np.r_[y, y], linestyle="", marker="|", color=colour)
    left, right = ax.get_xlim()
    ends = np.where(too_low, left, np.where(too_high, right, shown))
    # Left out of the data limits, so that an interval drawn to the edge doesn't move the edge.
    ax.set_autoscalex_on(False)
    ax.hlines(y, ends[1], ends[2], color=colour)
    for unbounded, edge, marker in ((too_low, 0, "<"), (too_high, 1, ">")):
        if len(at := y[unbounded.any(axis=0)]):
            across = ax.get_yaxis_transform()
            ax.plot([edge] * len(at), at, marker, color=colour, transform=across, clip_on=False)
    ax.set_xlim(left, right, auto=True)

    ax.set_yticks(range(len(rows)), rows)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    if log:
        style.ratio_ticks(ax.xaxis)
    return ax
