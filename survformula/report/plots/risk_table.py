"""Numbers at risk, set under the axes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from survformula.report.grid import label
from survformula.report.numbers import format_number
from survformula.report.plots.style import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLE = "Number at risk"
# A longer name goes above its counts, where it takes no width from the plot.
_LONGEST_SIDE_NAME = 16
# Distances in multiples of the font size.
_LINE, _BELOW_AXIS_LABEL = 1.3, 4.2


def risk_table_height(at_risk: pd.DataFrame) -> float:
    """Return the height in inches of a figure that leaves the plot its usual room."""
    from matplotlib import rcParams

    lines = 1 + len(at_risk) * (1 if _names_fit_beside(at_risk) else 2)
    return rcParams["figure.figsize"][1] + lines * _LINE * rcParams["font.size"] / 72


def add_risk_table(ax: Axes, at_risk: pd.DataFrame, colours: Mapping[Any, str]) -> None:
    """Write the counts under their times, below any that are there already.

    They are annotations of the axes, so they follow a resize and layout engines make room.
    """
    from matplotlib import rcParams

    size = rcParams["font.size"]
    times = [float(time) for time in at_risk.columns]
    counts = [[_count(value) for value in row] for row in at_risk.to_numpy(dtype=float)]
    ax.set_xticks(times)

    def write(text: str, time: float | None, dx: float, **options: Any) -> None:
        anchor = "axes fraction" if time is None else ("data", "axes fraction")
        ax.annotate(
            text,
            (time or 0, 0),
            xycoords=anchor,
            xytext=(dx, depth),
            textcoords="offset points",
            fontsize="small",
            va="baseline",
            annotation_clip=False,
            **options,
        )

    if any(text.get_text() == _TITLE for text in ax.texts):
        depth = min(text.get_position()[1] for text in ax.texts)
    else:
        depth = -_BELOW_AXIS_LABEL * size
        write(_TITLE, None, 0, fontweight="bold")
    clearance = size * (0.6 + 0.27 * max(len(row[0]) for row in counts))
    beside = _names_fit_beside(at_risk)
    for name, row in zip(at_risk.index, counts, strict=True):
        colour = colours.get(name, rcParams["text.color"])
        text = "" if name is None else literal(name)
        depth -= _LINE * size
        if beside:
            write(text, None, -clearance, ha="right", color=colour)
        else:
            write(text, None, 0, color=colour)
            depth -= _LINE * size
        for time, count in zip(times, row, strict=True):
            write(count, time, 0, ha="center")
    _make_room(ax)


def _names_fit_beside(at_risk: pd.DataFrame) -> bool:
    return all(len(label(name)) <= _LONGEST_SIDE_NAME for name in at_risk.index)


def _count(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else format_number(value, 3)


def _make_room(ax: Axes) -> None:
    """Without a layout engine, a plain `savefig` would cut the table off."""
    from matplotlib.figure import Figure

    figure = ax.figure
    if (
        isinstance(figure, Figure)
        and figure.get_layout_engine() is None
        and all(axes.get_subplotspec() is not None for axes in figure.axes)
    ):
        figure.set_layout_engine("tight")
