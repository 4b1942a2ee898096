"""Observed against predicted risk."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from survformula.report.plots.style import GREY, add_legend, legend_label, next_style, prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_calibration(
    frame: pd.DataFrame, *, xlabel: str, ylabel: str, label: str | None, ax: Axes | None
) -> Axes:
    """`frame` has the columns predicted, observed, lower and upper."""
    ax = prepare(ax, xlabel, ylabel)
    style = next_style(ax)
    name = legend_label(label or "")
    ax.plot(frame["predicted"], frame["observed"], marker="o", linewidth=1, label=name, **style)
    ax.vlines(frame["predicted"], frame["lower"], frame["upper"], color=style["color"], alpha=0.6)
    top = min(1.02, 1.05 * max(ax.dataLim.x1, ax.dataLim.y1))
    ax.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlim=(0, top), ylim=(0, top), aspect="equal")
    add_legend(ax)
    return ax
