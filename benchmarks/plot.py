"""Time against rows, for each job that climbs beside a peer."""

from __future__ import annotations

import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.jobs import JOBS, Race
from benchmarks.worker import Figures

# Okabe and Ito's colours; the markers tell the lines apart without them.
_STYLES = (("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"), ("#E69F00", "v"), ("#CC79A7", "D"))
_COLUMNS = 4


def plotted(measured: Figures) -> list[tuple[Race, Figures]]:
    return [
        (job, measured[name])
        for name, job in JOBS.items()
        if isinstance(job, Race) and job.case.rows > 1_000 and "peers" in measured.get(name, {})
    ]


def save_plot(races: list[tuple[Race, Figures]], path: Path) -> None:
    rows = math.ceil(len(races) / _COLUMNS)
    figure = Figure(figsize=(12, 2.6 * rows + 0.4), layout="constrained")
    for k, (job, figures) in enumerate(races):
        ax = figure.add_subplot(rows, _COLUMNS, k + 1)
        _draw(ax, job, figures)
        ax.tick_params(labelleft=k % _COLUMNS == 0, labelbottom=k + _COLUMNS >= len(races))
    figure.supxlabel("Rows")
    figure.supylabel("Seconds")
    figure.savefig(path, dpi=90)


def _draw(ax: Axes, job: Race, figures: Figures) -> None:
    # Ours is timed anew beside each peer; the timing of most runs stands for each size.
    steps = [step for climb in figures["peers"].values() for step in climb["steps"]]
    ours = {step["rows"]: step["ours"] for step in sorted(steps, key=lambda s: s["ours"]["runs"])}
    lines = {
        "survformula": ours | ({job.case.rows: figures["alone"]} if "alone" in figures else {})
    }
    for label, climb in figures["peers"].items():
        lines[label] = {step["rows"]: step["theirs"] for step in climb["steps"]}
    for (label, timings), (colour, marker) in zip(lines.items(), _STYLES, strict=False):
        if sizes := sorted(timings):
            seconds = [timings[size]["seconds"] for size in sizes]
            ax.loglog(sizes, seconds, color=colour, marker=marker, ms=4, label=label)
    ax.set_title(job.title.replace("`", ""), fontsize=10)
    ax.set(xlim=(700, 1.4e6), ylim=(2e-5, 3e2))
    ax.grid(alpha=0.25)
    ax.legend(fontsize=7, frameon=False, loc="lower right")
