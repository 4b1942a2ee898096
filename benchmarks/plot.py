"""Time against rows, for each job that has peers."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.jobs import RACES
from benchmarks.runner import Figures

# Okabe and Ito's colours; the markers tell the lines apart without them.
_STYLES = list(
    zip(("#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#555555"), "s^vDPX", strict=True)
)


def save_plot(results: Figures, path: Path) -> None:
    names = [name for name in RACES if name != "pbc" and name in results["jobs"]]
    figure = Figure(figsize=(12, 6.4), layout="constrained")
    axes = figure.subplots(2, 4, sharex=True, sharey=True)
    for ax, name in zip(axes.flat, names, strict=False):
        figures = results["jobs"][name]
        lines = [("survformula", figures["ours"], ("#0072B2", "o"))]
        for (label, peer), style in zip(figures["peers"].items(), _STYLES, strict=False):
            lines.append((label, peer["steps"], style))
        for label, steps, (colour, marker) in lines:
            if points := [(step["rows"], step["seconds"]) for step in steps if "seconds" in step]:
                ax.loglog(
                    *zip(*points, strict=True), color=colour, marker=marker, ms=4, label=label
                )
        ax.set_title(RACES[name].title, fontsize=10)
        ax.grid(alpha=0.25)
        ax.legend(fontsize=7, frameon=False, loc="upper left", ncols=2)
        ax.set_ylim(2e-3, 2e3)
    figure.supxlabel("Rows")
    figure.supylabel("Seconds")
    figure.savefig(path, dpi=100)
