"""Plots of frames. Each takes `ax=` and returns the axes; matplotlib loads on first use."""

from survformula.report.plots.choices import ByCurve, chosen_colours, chosen_labels
from survformula.report.plots.curves import (
    add_constant_fit,
    add_observed,
    cause_panels,
    crossed_style,
    mark_data_end,
    plot_band,
    plot_curves,
    plot_points,
    plot_stacked,
)
from survformula.report.plots.diagnostics import plot_criterion, plot_process, plot_residuals
from survformula.report.plots.finish import add_note, in_percent, pvalue_text
from survformula.report.plots.forest import plot_forest
from survformula.report.plots.states import legend_beside, panels, plot_transitions, state_order
from survformula.report.plots.style import literal

__all__ = [
    "ByCurve",
    "add_constant_fit",
    "add_note",
    "add_observed",
    "cause_panels",
    "chosen_colours",
    "chosen_labels",
    "crossed_style",
    "in_percent",
    "legend_beside",
    "literal",
    "mark_data_end",
    "panels",
    "plot_band",
    "plot_criterion",
    "plot_curves",
    "plot_forest",
    "plot_points",
    "plot_process",
    "plot_residuals",
    "plot_stacked",
    "plot_transitions",
    "pvalue_text",
    "state_order",
]
