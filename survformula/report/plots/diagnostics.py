"""Plots that check a fit: residuals, test processes and tuning criteria."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survformula.report.numbers import format_number
from survformula.report.plots import style
from survformula.report.plots.curves import draw_curve, drawstyle
from survformula.report.plots.thinning import thin_curves, thin_scatter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More null paths than this merge into a blot.
_MOST_PATHS = 50
# In inches. Narrower axes show every other tick.
_ROOM_FOR_TICKS = 3.2


def plot_process(
    times: ArrayLike,
    observed: ArrayLike,
    draws: ArrayLike,
    *,
    xlabel: str,
    ylabel: str,
    bound: ArrayLike | None = None,
    step: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Plot an observed path among the first null paths, the rows of `draws`.

    `bound`, one number or one per time, is drawn on both sides of zero.
    """
    ax = style.prepare(ax, xlabel, ylabel)
    steps = drawstyle(step)
    ax.plot(
        *thin_curves(times, observed), drawstyle=steps, label="Observed", **style.next_style(ax)
    )
    faint: dict[str, Any] = {"color": style.GREY, "alpha": 0.3, "lw": 0.6, "drawstyle": steps}
    for path in np.asarray(draws)[:_MOST_PATHS]:
        ax.plot(*thin_curves(times, path), label="Simulated under the null", **faint)
    if bound is not None:
        at, limit = thin_curves(times, np.broadcast_to(bound, np.shape(times)))
        dashed: dict[str, Any] = {"color": style.COLOURS[1], "ls": "--", "lw": 1}
        ax.plot(at, limit, drawstyle=steps, label="Critical bound", **dashed)
        ax.plot(at, -limit, drawstyle=steps, **dashed)
    style.add_legend(ax)
    return ax


def plot_residuals(
    x: ArrayLike,
    residuals: ArrayLike,
    smooth: pd.DataFrame | None,
    *,
    xlabel: str,
    ylabel: str,
    reference: float | None = None,
    ticks: Mapping[float, object] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot residuals under a smooth, a frame indexed on the scale of `x`.

    `ticks` maps positions to labels, for an `x` that is a transform of what the axis names.
    With a `label` the smooth is one of several, and its points and reference take its colour.
    """
    ax = style.prepare(ax, xlabel, ylabel)
    at, values = thin_scatter(x, residuals)
    colour = style.GREY if label is None else style.next_style(ax)["color"]
    crowded = len(at) > 2000
    ax.scatter(
        at,
        values,
        s=4 if crowded else 12,
        color=colour,
        alpha=0.3 if crowded or label else 0.6,
        label="_nolegend_",
        linewidths=0,
        rasterized=crowded,
        zorder=0.9,
    )
    if smooth is not None:
        draw_curve(ax, smooth, step=False, label=label)
    if reference is not None:
        ax.axhline(reference, color=colour, linestyle="--", linewidth=1, label="_nolegend_")
    style.add_legend(ax)
    if ticks is not None:
        narrow = ax.bbox.width / ax.figure.dpi < _ROOM_FOR_TICKS
        labels = dict(list(dict(ticks).items())[:: 2 if narrow else 1])
        ax.set_xticks(list(labels), [style.literal(text) for text in labels.values()])
    return ax


def plot_criterion(
    series: pd.Series,
    *,
    chosen: float,
    xlabel: str,
    ylabel: str,
    ax: Axes | None = None,
    label: str = "Chosen",
) -> Axes:
    """Plot a criterion against the candidate values in its index, and mark the one chosen."""
    ax = style.prepare(ax, xlabel, ylabel)
    line = style.next_style(ax)
    marker = "o" if len(series) <= 100 else ""
    ax.plot(*thin_curves(series.index, series), marker=marker, markersize=4, **line)
    name = f"{label}: {format_number(chosen)}"
    ax.axvline(chosen, color=line["color"], linestyle="--", linewidth=1, label=name)
    style.add_legend(ax)
    return ax
