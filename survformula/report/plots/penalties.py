"""Plots against the strength of a penalty."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from survformula.report.plots import style
from survformula.report.plots.states import legend_beside

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 8


def plot_penalty_path(path: pd.DataFrame, chosen: float, ax: Axes | None = None) -> Axes:
    """Plot each column against the index. Those largest at `chosen` are named."""
    ax = style.prepare(ax, "Penalty (alpha)", "Coefficient per standard deviation")
    path = path.loc[:, path.any()]
    sizes = path[path.index == chosen].abs().max()
    named = sizes[sizes > 0].nlargest(_MOST_NAMED).index
    if len(named) < path.shape[1]:
        ax.plot(path.index, path.drop(columns=named), color=style.GREY, alpha=0.4, lw=0.6)
    for name in named[::-1]:
        ax.plot(path.index, path[name], label=style.legend_label(name), **style.next_style(ax))
    legend_beside([_mark(ax, chosen)])
    return ax


def plot_penalty_deviance(curve: pd.DataFrame, chosen: float, ax: Axes | None = None) -> Axes:
    """Plot the column deviance against the index, with one `se` on each side."""
    ax = style.prepare(ax, "Penalty (alpha)", "Cross-validated deviance per event")
    look, deviance, se = style.next_style(ax), curve["deviance"], curve["se"]
    ax.plot(curve.index, deviance, **look)
    shade = {"color": look["color"], "alpha": 0.2, "lw": 0, "label": "± one standard error"}
    ax.fill_between(curve.index, deviance - se, deviance + se, **shade)
    return _mark(ax, chosen)


def _mark(ax: Axes, chosen: float) -> Axes:
    ax.set_xscale("log")
    ax.axvline(chosen, color=style.GREY, ls=":", label="Chosen penalty")
    style.add_legend(ax)
    return ax
