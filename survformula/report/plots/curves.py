"""Estimates against time: bands, curves by group and stacked incidence."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.report.plots import style
from survformula.report.plots.finish import log_time_ticks
from survformula.report.plots.states import panels
from survformula.report.plots.thinning import finite, thin_curves, thin_marks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXTRAPOLATED = "Past the end of the data"
_HATCHES = (None, "//", "..", "xx")
# Past this many the styles repeat, so a legend could not tell the series apart.
_MOST_NAMED = 24
_CAUSE_DASHES = ("-", "--", ":", "-.")
# `ax.legend([...])` gives its names to every artist in turn, but for those labelled so.
_UNNAMED = "_nolegend_"

Counts = Callable[[Floats], pd.DataFrame]
"""The numbers at risk: a row for each curve, and a column for each of the times given."""
Styles = Mapping[Any, Mapping[str, Any]]
"""Line properties by curve. Those that are None stay as usual."""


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
    _series_first(ax)
    if log:
        style.ratio_ticks(ax.yaxis)
    style.add_legend(ax)
    return mark_data_end(ax, data_end, time[-1])


def _series_first(ax: Axes) -> None:
    """Move shading and limits behind the curves in the axes' list, for `ax.legend([...])`."""
    if style.series_count(ax) > 1:
        layer, drawn = style.next_style(ax)["zorder"], {*ax.lines, *ax.collections}
        for artist in ax.get_children():
            if artist in drawn and artist.get_zorder() != layer:
                artist.remove()
                ax.add_artist(artist)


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
    at_risk: Counts | None = None,
    ticks: Floats | None = None,
    styles: Styles | None = None,
    count_colours: Mapping[Any, Any] | None = None,
    log_time: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot labelled curves, shading their limits where they have any.

    `marks` gives each curve's censoring times. The numbers `at_risk` go under the `ticks`, named
    in their curves' colours or in `count_colours`. A curve labelled None or "" stays out of the
    legend.
    """
    from matplotlib import rcParams

    from survformula.report.plots.risk_table import RiskTable

    ax = style.prepare(ax, xlabel, ylabel, rcParams["figure.figsize"][1] + _extra_height(at_risk))
    colours, named = {}, len(curves) <= _MOST_NAMED
    for label, frame in curves.items():
        own = (styles or {}).get(label)
        colours[label] = draw_curve(ax, frame, step=step, label=label if named else None, own=own)
        if marks is not None and label in marks and len(frame):
            _draw_marks(ax, frame["estimate"], marks[label], colours[label], step)
    if log_time and any(map(len, curves.values())):
        ax.set_xscale("log")
        log_time_ticks(ax)
    if ticks is not None and len(ticks):
        ax.set_xticks(ticks[ticks > 0] if log_time else ticks)
    if at_risk is not None:
        RiskTable(ax, at_risk, colours | dict(count_colours or {}))
    style.add_legend(ax)
    return ax


def _extra_height(at_risk: Counts | None) -> float:
    from survformula.report.plots.risk_table import risk_table_height

    return 0.0 if at_risk is None else risk_table_height(at_risk(np.zeros(1)).index)


def cause_panels(given: Any, count: int, at_risk: Counts | None) -> Sequence[Axes]:
    """Axes for each cause: those `given`, or a new figure's."""
    if given is None:
        return panels(count, "cause", taller=_extra_height(at_risk))
    axes = list(np.ravel(given))
    if len(axes) != count:
        raise SurvformulaError(
            f"ax= has {len(axes)} axes for {count} causes. Give one for each, or name a cause=."
        )
    return axes


def crossed_style(colour: Any, group: int, cause: int) -> dict[str, Any]:
    """Where groups and causes share the axes: a colour for each group, dashes for each cause."""
    usual = style.COLOURS[group % len(style.COLOURS)]
    dashes = _CAUSE_DASHES[cause % len(_CAUSE_DASHES)]
    return {"color": usual if colour is None else colour, "linestyle": dashes}


def plot_points(
    series: Mapping[Any, pd.DataFrame],
    *,
    xlabel: str,
    ylabel: str,
    styles: Styles | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot estimates at a few times with their intervals, and nothing between those times."""
    ax = style.prepare(ax, xlabel, ylabel)
    for label, frame in series.items():
        time, estimate, lower, upper = thin_curves(
            frame.index, frame["estimate"], frame["lower"], frame["upper"]
        )
        line = _next_style(ax, (styles or {}).get(label))
        name = style.legend_label(label) if len(series) <= _MOST_NAMED else ""
        limits: dict[str, Any] = {"color": line["color"], "label": _UNNAMED}
        ax.vlines(time, lower, upper, linestyle=line["linestyle"], alpha=0.7, **limits)
        dots: dict[str, Any] = {**line, "linestyle": "", "marker": "o"}
        ax.plot(time, estimate, label=name, **dots)
        ax.plot(np.r_[time, time], np.r_[lower, upper], "_", **limits)
    style.add_legend(ax)
    return ax


def _next_style(ax: Axes, own: Mapping[str, Any] | None) -> dict[str, Any]:
    """A colour that an earlier curve has too is told from it by dashes."""
    from matplotlib.colors import same_color

    line = style.next_style(ax)
    given = {name: value for name, value in (own or {}).items() if value is not None}
    if "color" in given:
        series = [each for each in ax.lines if each.get_zorder() == line["zorder"]]
        uses = sum(bool(same_color(each.get_color(), given["color"])) for each in series)
        line["linestyle"] = _CAUSE_DASHES[uses % len(_CAUSE_DASHES)]
    return line | given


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
        ax.plot(time, top, drawstyle="steps-post", linewidth=1, label=_UNNAMED, **line)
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
    ax: Axes,
    frame: pd.DataFrame,
    *,
    step: bool,
    label: object = None,
    shade: str = "",
    own: Mapping[str, Any] | None = None,
) -> str:
    """Draw `estimate`, and `lower` to `upper` if present, as a new series; return its colour."""
    limits = [frame[name] for name in ("lower", "upper") if name in frame]
    time, estimate, *bounds = thin_curves(frame.index, frame["estimate"], *limits)
    line = _next_style(ax, own)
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
        area.set_label(style.legend_label(shade) or _UNNAMED)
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
    ax.plot(at, heights, linestyle="", marker="|", markersize=6, color=colour, label=_UNNAMED)
