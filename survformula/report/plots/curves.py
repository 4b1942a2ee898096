"""Estimates against time: bands, curves by group and stacked incidence."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survformula.report.plots import style
from survformula.report.plots.risk_table import add_risk_table, risk_table_height
from survformula.report.plots.thinning import finite, thin_curves, thin_marks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXTRAPOLATED = "Past the end of the data"
_HATCHES = (None, "//", "..", "xx")
# Past this many the styles repeat, so a legend could not tell the series apart.
_MOST_NAMED = 24


def plot_band(
    frame: pd.DataFrame,
    *,
    step: bool,
    xlabel: str,
    ylabel: str,
    label: str | None = None,
    level: float = 0.95,
    reference: float | None = None,
    reference_label: str | None = None,
    log: bool = False,
    data_end: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a band's frame: the estimate, the shaded band and dotted pointwise limits."""
    ax = style.prepare(ax, xlabel, ylabel)
    if log:
        ax.set_yscale("log")
    percent = f"{100 * level:.6g}%"
    colour = draw_curve(ax, frame, step=step, label=label, shade=f"{percent} simultaneous band")
    time, lower, upper = thin_curves(
        frame.index, frame["pointwise_lower"], frame["pointwise_upper"]
    )
    dotted: dict[str, Any] = {"color": colour, "ls": ":", "lw": 1, "drawstyle": drawstyle(step)}
    ax.plot(time, lower, label=style.literal(f"{percent} pointwise limits"), **dotted)
    ax.plot(time, upper, **dotted)
    style.add_reference(ax, reference, reference_label)
    if log:
        style.ratio_ticks(ax.yaxis)
    style.add_legend(ax)
    return mark_data_end(ax, data_end, time[-1])


def mark_data_end(ax: Axes, data_end: float | None, last: float) -> Axes:
    """Shade the times from the end of the data to the `last` one drawn, if there are any."""
    if data_end is not None and last > data_end:
        named = any(patch.get_label() == _EXTRAPOLATED for patch in ax.patches)
        label = "" if named else _EXTRAPOLATED
        ax.axvspan(data_end, last, color="0.93", linewidth=0, zorder=0, label=label)
        style.add_legend(ax)
    return ax


def plot_curves(
    curves: Mapping[Any, pd.DataFrame],
    *,
    xlabel: str,
    ylabel: str,
    step: bool = True,
    marks: Mapping[Any, ArrayLike] | None = None,
    at_risk: pd.DataFrame | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot labelled curves, shading their limits where they have any.

    `marks` gives each curve's censoring times. `at_risk` has a row per curve and a column per
    time, and is drawn under the axes. A curve labelled None or "" stays out of the legend.
    """
    height = None if at_risk is None else risk_table_height(at_risk)
    ax = style.prepare(ax, xlabel, ylabel, height)
    colours, named = {}, len(curves) <= _MOST_NAMED
    for label, frame in curves.items():
        colours[label] = draw_curve(ax, frame, step=step, label=label if named else None)
        if marks is not None and label in marks and len(frame):
            _draw_marks(ax, frame["estimate"], marks[label], colours[label], step)
    if at_risk is not None and not at_risk.empty:
        add_risk_table(ax, at_risk, colours)
    style.add_legend(ax)
    return ax


def plot_points(
    series: Mapping[Any, pd.DataFrame], *, xlabel: str, ylabel: str, ax: Axes | None = None
) -> Axes:
    """Plot estimates at a few times with their intervals, and nothing between those times."""
    ax = style.prepare(ax, xlabel, ylabel)
    for label, frame in series.items():
        time, estimate, lower, upper = thin_curves(
            frame.index, frame["estimate"], frame["lower"], frame["upper"]
        )
        line = style.next_style(ax)
        name = style.legend_label(label) if len(series) <= _MOST_NAMED else ""
        ax.vlines(time, lower, upper, color=line["color"], linestyle=line["linestyle"], alpha=0.7)
        dots: dict[str, Any] = {**line, "linestyle": "", "marker": "o"}
        ax.plot(time, estimate, label=name, **dots)
        ax.plot(np.r_[time, time], np.r_[lower, upper], "_", color=line["color"])
    style.add_legend(ax)
    return ax


def add_observed(ax: Axes, times: ArrayLike, estimate: ArrayLike, label: str) -> Axes:
    """Draw, in black and behind them, the steps that fitted curves are to be compared with."""
    times, estimate = thin_curves(times, estimate)
    ax.plot(times, estimate, "k", drawstyle="steps-post", linewidth=1.2, zorder=1.5, label=label)
    style.add_legend(ax)
    return ax


def add_constant_fit(ax: Axes, value: float) -> Axes:
    """Draw the level that the last curve is to be compared with, in that curve's colour."""
    colour = style.COLOURS[(style.series_count(ax) - 1) % len(style.COLOURS)]
    ax.axhline(value, color=colour, linestyle="-.", linewidth=1, label="Constant fit")
    style.add_legend(ax)
    return ax


def plot_stacked(frame: pd.DataFrame, *, xlabel: str, ylabel: str, ax: Axes | None = None) -> Axes:
    """Stack the columns of a frame indexed by time as steps, the first at the bottom."""
    ax = style.prepare(ax, xlabel, ylabel)
    time, *tops = thin_curves(frame.index, *np.cumsum(finite(frame), axis=1).T)
    bottom = np.zeros_like(time)
    for label, top in zip(frame.columns, tops, strict=True):
        hatch = _HATCHES[style.series_count(ax) // len(style.COLOURS) % len(_HATCHES)]
        line = style.next_style(ax)
        ax.plot(time, top, drawstyle="steps-post", linewidth=1, **line)
        area = ax.fill_between(
            time, bottom, top, step="post", facecolor=line["color"], alpha=0.7, linewidth=0
        )
        area.set(label=style.legend_label(label), hatch=hatch)
        area.sticky_edges.y.append(0)
        bottom = top
    ax.margins(x=0)
    style.add_legend(ax, reverse=True)
    return ax


def draw_curve(
    ax: Axes, frame: pd.DataFrame, *, step: bool, label: object = None, shade: str = ""
) -> str:
    """Draw `estimate`, and `lower` to `upper` if present, as a new series; return its colour."""
    limits = [frame[name] for name in ("lower", "upper") if name in frame]
    time, estimate, *bounds = thin_curves(frame.index, frame["estimate"], *limits)
    line = style.next_style(ax)
    ax.plot(
        time,
        estimate,
        drawstyle=drawstyle(step),
        marker="o" if len(time) == 1 else "",
        label="" if label is None else style.legend_label(label),
        **line,
    )
    if bounds:
        lower, upper = bounds
        if step:
            # Spelt out, so that a step keeps its shading when the next has no limits.
            time = np.repeat(time, 2)[1:]
            lower, upper = np.repeat(lower, 2)[:-1], np.repeat(upper, 2)[:-1]
        area = ax.fill_between(time, lower, upper, facecolor=line["color"], alpha=0.2, linewidth=0)
        area.set_label(style.legend_label(shade))
    return line["color"]


def drawstyle(step: bool) -> str:
    return "steps-post" if step else "default"


def _draw_marks(ax: Axes, curve: pd.Series, times: ArrayLike, colour: str, step: bool) -> None:
    curve = curve.sort_index(kind="stable")
    knots, values = finite(curve.index), finite(curve)
    at = thin_marks(times)
    at = at[at >= knots[0]]
    if step:
        heights = values[np.searchsorted(knots, at, side="right") - 1]
    else:
        heights = np.interp(at, knots, values)
    ax.plot(at, heights, linestyle="", marker="|", markersize=6, color=colour)
