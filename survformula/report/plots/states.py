"""The diagram of a multi-state model, and panels for its stacked probabilities."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError
from survformula.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS, _ACROSS = 12, 3
_BEND = 0.12


def state_order(counts: Ints) -> list[int]:
    """From early to late: each time, the state that the others left feed least for its outflow."""
    moves = counts - np.diag(np.diag(counts))
    left, order = list(range(len(counts))), []
    while left:
        inflow, outflow = moves[left].sum(axis=0), moves.sum(axis=1)
        order.append(min(left, key=lambda k: (outflow[k] == 0, inflow[k] / max(outflow[k], 1))))
        left.remove(order[-1])
    return order


def plot_transitions(counts: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """From a table of from × to. The states stand on a circle, so no arrow crosses a box."""
    ax = style.prepare(ax, "", "")
    moves, size = counts.to_numpy(), len(counts)
    angles = np.pi * (1 - 2 * np.arange(size) / size) - (np.pi / 6 if size == 3 else 0)
    places = np.empty((size, 2))
    places[state_order(moves)] = np.column_stack([np.cos(angles), np.sin(angles)])
    frame = {"boxstyle": "round,pad=0.7", "facecolor": "#E3EFF7", "edgecolor": style.COLOURS[0]}
    boxes = []
    for k, name in enumerate(counts.index):
        again = f"\n↻ {moves[k, k]:,}" if moves[k, k] else ""
        text = style.literal(name) + again
        x, y = places[k]
        boxes.append(ax.text(x, y, text, ha="center", va="center", color="k", bbox=frame))
    for a, b in np.argwhere(moves - np.diag(np.diag(moves))):
        bend = _BEND if moves[b, a] else 0.0
        arrow = {
            "arrowstyle": "-|>",
            "color": style.GREY,
            "mutation_scale": 16,
            "connectionstyle": f"arc3,rad={bend}",
            "patchA": boxes[a].get_bbox_patch(),
            "patchB": boxes[b].get_bbox_patch(),
        }
        ax.annotate("", places[b], places[a], arrowprops=arrow)
        # A diagonal is labelled before it crosses any other.
        side = np.linalg.norm(places[a] - places[b]) < 2.01 * np.sin(np.pi / size)
        x, y = _along(places[a], places[b], bend, 0.5 if side else 0.27)
        ground = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 1.5}
        ax.text(x, y, f"{moves[a, b]:,}", ha="center", va="center", fontsize="small", bbox=ground)
    low, high = places.min(axis=0) - 0.35, places.max(axis=0) + 0.35
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return ax


def _along(start: Floats, end: Floats, bend: float, share: float) -> Floats:
    """A point on matplotlib's "arc3" curve."""
    step = end - start
    return start + share * step + 2 * share * (1 - share) * bend * np.array([step[1], -step[0]])


def panels(
    count: int, of: str = "group", *, taller: float = 0.0, same_y: bool = True
) -> list[Axes]:
    """The axes of a new figure, on common scales. Each row may be `taller` by some inches."""
    from matplotlib import pyplot, rcParams

    if count > _MOST_PANELS:
        raise SurvformulaError(f"There are {count:,} {of}s, too many panels. Name one with {of}=.")
    across, down = min(count, _ACROSS), math.ceil(count / _ACROSS)
    width, height = rcParams["figure.figsize"]
    size = width * (0.55 + 0.45 * across), height * (0.3 + 0.6 * down) + taller * down
    figure = pyplot.figure(figsize=size, layout="tight")
    axes = [figure.add_subplot(down, across, 1)]
    for place in range(2, count + 1):
        sharey = axes[0] if same_y else None
        axes.append(figure.add_subplot(down, across, place, sharex=axes[0], sharey=sharey))
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def legend_beside(axes: Sequence[Axes]) -> None:
    """Keep one legend, outside the first row of panels, since the stacks fill them."""
    for place, ax in enumerate(axes):
        if place % _ACROSS:
            ax.set_ylabel("")
        if (legend := ax.get_legend()) is not None:
            legend.remove()
    ax = axes[min(len(axes), _ACROSS) - 1]
    handles, labels = ax.get_legend_handles_labels()
    ax.legend(handles[::-1], labels[::-1], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
