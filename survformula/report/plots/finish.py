"""What a figure for a paper adds to its curves: percentages, a p-value, a log time axis."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from survformula.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def in_percent(ax: Axes) -> None:
    """Only the ticks change, so limits and any lines added stay on the scale of 0 to 1."""
    from matplotlib import ticker

    ax.yaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(_percent))


def _percent(value: float, _: object) -> str:
    """matplotlib's own would write "40.0%" on a short axis."""
    return style.literal(f"{round(100 * value, 9):zg}%")


def pvalue_text(test: str, pvalue: float) -> str:
    """As journals print it, but with the digits that tell it from 0.05."""
    if pvalue < 0.001:
        return f"{test} p < 0.001"
    decimals = 3 if pvalue < 0.1 else 2
    if f"{pvalue:.3f}" == "0.050":
        decimals = 4
    return f"{test} p = {pvalue:.{decimals}f}"


def add_note(ax: Axes, text: str, *, top: bool) -> None:
    """Write in a left corner. At the top, the curves are first moved out of the way."""
    if top:
        low, high = ax.dataLim.intervaly
        if math.isfinite(high - low):
            ax.update_datalim([(1, high + 0.08 * (1 + text.count("\n")) * (high - low))], False)
            ax.autoscale_view(scalex=False)
    lines = "\n".join(map(style.literal, text.splitlines()))
    height, side = (0.98, "top") if top else (0.03, "bottom")
    ax.text(0.03, height, lines, transform=ax.transAxes, va=side, fontsize="small")
    if (legend := ax.get_legend()) is not None:
        # In a small figure the legend's best place could be on the note.
        strip = 0.02 + 0.08 * len(text.splitlines())
        legend.set_bbox_to_anchor((0, 0 if top else strip, 1, 1 - strip))


def log_time_ticks(ax: Axes) -> None:
    """Few enough that the numbers at risk fit under them."""
    from matplotlib import ticker

    style.ratio_ticks(ax.xaxis)
    low, high = ax.get_xlim()
    if (decades := math.log10(high / low)) > 1:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3) if decades < 3 else (1,)))
