"""The look that all plots share: axes, colours, literal labels and legends."""

from __future__ import annotations

import math
from collections import Counter
from typing import TYPE_CHECKING, Any

from survformula.errors import SurvformulaError
from survformula.report.grid import label
from survformula.report.latex_escape import escape

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Okabe and Ito's colours for colour-blind readers. Their yellow fades on white pages and their
# black on dark ones, so both are left out.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#777777"
_DASHES = ("-", "--", "-.", ":")
# Just above other lines; it also tells a series from its limits and marks.
_SERIES_LAYER = 2.25
# The ticks within each decade, for an axis of up to so many decades.
_RATIO_TICKS = ((1, (1, 1.5, 2, 3, 5, 7)), (1.4, (1, 2, 3, 5, 7)), (3, (1, 2, 5)), (math.inf, (1,)))


def prepare(
    ax: Axes | None, xlabel: str, ylabel: str, height: float | None = None, wider: float = 0.0
) -> Axes:
    """Return labelled axes: `ax`, or those of a new figure, whose sizes are in inches."""
    import matplotlib
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        width, usual = matplotlib.rcParams["figure.figsize"]
        ax = pyplot.subplots(figsize=(width + wider, height or usual), layout="tight")[1]
        ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, Axes):
        raise SurvformulaError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. "
            "From plt.subplots(1, 2), pass axes[0] or axes[1]."
        )
    ax.set_xlabel(literal(xlabel))
    ax.set_ylabel(literal(ylabel))
    return ax


def panels(count: int) -> list[Axes]:
    """Return the axes of a new figure with so many panels, two to a row."""
    from matplotlib import pyplot

    rows, columns = (count + 1) // 2, min(count, 2)
    size = (10, 3.4 * rows) if count > 1 else None
    figure = pyplot.figure(figsize=size, layout="tight")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def literal(value: object) -> str:
    """Return text that matplotlib draws as it stands."""
    from matplotlib import rcParams

    text = label(value)
    if rcParams["text.usetex"]:
        return escape(text)
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


def legend_label(value: object) -> str:
    """As `literal`, but hide a leading underscore, which would drop the legend's entry."""
    text = literal(value)
    return f" {text}" if text.startswith("_") else text


def series_count(ax: Axes) -> int:
    """Count the series on the axes. Nothing is stored on them, so `ax.clear()` starts afresh."""
    return sum(line.get_zorder() == _SERIES_LAYER for line in ax.lines)


def next_style(ax: Axes) -> dict[str, Any]:
    """Return line properties for a new series: the next colour, then the next dash pattern."""
    lap, place = divmod(series_count(ax), len(COLOURS))
    dashes = _DASHES[lap % len(_DASHES)]
    return {"color": COLOURS[place], "linestyle": dashes, "zorder": _SERIES_LAYER}


def add_reference(ax: Axes, value: float | None, name: str | None = None) -> None:
    """Draw a horizontal line to compare with."""
    if value is not None and math.isfinite(value):
        ax.axhline(value, color=GREY, linestyle="--", linewidth=1, label=legend_label(name or ""))


def add_legend(ax: Axes, *, reverse: bool = False) -> None:
    """List each label once; one that several series share gets a grey key."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if not entries:
        return
    uses = Counter(labels)
    names = sorted(list(entries)[:: -1 if reverse else 1], key=lambda name: uses[name] > 1)
    legend = ax.legend(
        [entries[name] for name in names],
        names,
        loc="best",
        fontsize="small",
        edgecolor="none",
        ncols=math.ceil(len(names) / 12),
    )
    for name, key, text in zip(names, legend.legend_handles, legend.get_texts(), strict=True):
        if uses[name] > 1 and key is not None:
            key.set(color=GREY, alpha=entries[name].get_alpha())
        if name.startswith(" _"):
            text.set_text(name[1:])


def ratio_ticks(axis: Axis) -> None:
    """Label a log axis as ratios are read: 0.5, 1, 2, 5."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high) - math.log10(low)
    if decades < 0.5:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        multiples = next(each for widest, each in _RATIO_TICKS if decades <= widest)
        axis.set_major_locator(ticker.LogLocator(subs=multiples))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}" if decades > 0.9 else "{x:.10g}"))
    axis.set_minor_locator(ticker.NullLocator())
