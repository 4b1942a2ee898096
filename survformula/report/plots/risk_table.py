"""Numbers at risk, set under the axes. This module imports matplotlib, so load it late."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Annotation

from survformula.arrays import Floats
from survformula.report.grid import label
from survformula.report.numbers import format_number
from survformula.report.plots.style import literal

_TITLE = "Number at risk"
# A longer name goes above its counts, where it takes no width from the plot.
_LONGEST_SIDE_NAME = 12
# Distances in multiples of the font size.
_LINE, _BELOW_AXIS_LABEL = 1.3, 4.2


def risk_table_height(names: pd.Index) -> float:
    """Return the inches that the table adds to a figure."""
    lines = 1 + len(names) * (1 if _fit_beside(names) else 2)
    return lines * _LINE * rcParams["font.size"] / 72


class RiskTable(Artist):
    """Keeps a count under each tick of the time axis, whatever its limits and ticks become.

    `count` gives a row for each curve and a column for each time; its index's name, if any, is
    the title. The counts are annotations of the axes,
    so they follow a resize and layout engines make room. A second table goes below.
    """

    zorder = 0  # Drawn before the counts, which it may replace.

    def __init__(
        self, ax: Axes, count: Callable[[Floats], pd.DataFrame], colours: Mapping[Any, Any]
    ) -> None:
        super().__init__()
        self._ax, self._count, self._size = ax, count, rcParams["font.size"]
        self._times: Floats | None = None
        self._depths: list[float]
        self._cells: list[Annotation] = []
        self._colours, names = dict(colours), count(np.zeros(1)).index
        if above := [each for each in ax.artists if isinstance(each, RiskTable)]:
            depth = above[-1]._depths[-1]
        else:
            depth = -_BELOW_AXIS_LABEL * self._size
            self._write(str(names.name or _TITLE), None, depth, fontweight="bold")
        lines = 1 if _fit_beside(names) else 2
        self._depths = [depth - _LINE * self._size * lines * (1 + i) for i in range(len(names))]
        self.set_in_layout(False)
        ax.add_artist(self)
        self._follow()
        ax.callbacks.connect("xlim_changed", self._follow)
        _make_room(ax)

    def draw(self, renderer: Any) -> None:
        """New ticks send no signal, and the axes have already listed what they will draw."""
        if self._follow():
            for cell in self._cells:
                cell.draw(renderer)

    def _follow(self, _: object = None) -> bool:
        """Rewrite the counts if the ticks in view have changed, and say whether they have."""
        low, high = sorted(self._ax.get_xlim())
        ticks, slack = np.unique(self._ax.get_xticks()).astype(float), 1e-9 * (high - low)
        times = ticks[(ticks >= max(low - slack, 0)) & (ticks <= high + slack)]
        if self._times is not None and np.array_equal(times, self._times):
            return False
        for cell in self._cells:
            cell.set_visible(False)
            if cell.axes is not None:
                cell.remove()
        self._times, self._cells = times, []
        if len(times):
            self._fill(self._count(times))
        return True

    def _fill(self, counts: pd.DataFrame) -> None:
        rows = [[_text(count) for count in row] for row in counts.to_numpy(dtype=float)]
        clearance = self._size * (0.6 + 0.27 * max(len(row[0]) for row in rows))
        for name, depth, row in zip(counts.index, self._depths, rows, strict=True):
            colour = self._colours.get(name, rcParams["text.color"])
            text = self._write("" if name is None else literal(name), None, depth, color=colour)
            if _fit_beside(counts.index):
                text.set(x=-clearance, ha="right")
            else:
                text.set_y(depth + _LINE * self._size)
            self._cells.append(text)
            for time, count in zip(counts.columns, row, strict=True):
                self._cells.append(self._write(count, float(time), depth, ha="center"))

    def _write(self, text: str, time: float | None, depth: float, **options: Any) -> Annotation:
        return self._ax.annotate(
            text,
            (time or 0, 0),
            xycoords="axes fraction" if time is None else ("data", "axes fraction"),
            xytext=(0, depth),
            textcoords="offset points",
            fontsize=0.833 * self._size,
            va="baseline",
            annotation_clip=False,
            **options,
        )


def _fit_beside(names: pd.Index) -> bool:
    return all(len(label(name)) <= _LONGEST_SIDE_NAME for name in names)


def _text(count: float) -> str:
    return f"{count:.0f}" if count >= 100 else format_number(count, 3)


def _make_room(ax: Axes) -> None:
    """Without a layout engine, a plain `savefig` would cut the table off."""
    figure = ax.figure
    if (
        isinstance(figure, Figure)
        and figure.get_layout_engine() is None
        and all(axes.get_subplotspec() is not None for axes in figure.axes)
    ):
        figure.set_layout_engine("tight")
