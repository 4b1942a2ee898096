"""The stored figures, and the part of the manual's page that is written from them."""

from __future__ import annotations

import json
from pathlib import Path

from benchmarks.jobs import JOBS
from benchmarks.plot import plotted, save_plot
from benchmarks.tables import Report
from benchmarks.worker import Figures

RESULTS = Path(__file__).with_name("results.json")
PAGE = Path(__file__).parents[1] / "docs/performance.md"
PLOT = "images/performance.png"
MARK = "<!-- figures -->\n"


def stored() -> Figures:
    """The saved figures of the jobs that are still listed."""
    saved = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    return {name: saved[name] for name in JOBS if name in saved}


def section(measured: Figures) -> str:
    picture = f"\n![Seconds against rows, for survformula and its peers]({PLOT})\n"
    return Report(measured).markdown() + (picture if plotted(measured) else "")


def save(measured: Figures) -> None:
    lines = (f"{json.dumps(name)}: {json.dumps(figures)}" for name, figures in measured.items())
    RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def rewrite() -> None:
    """Bring the page and its plot up to the stored figures."""
    measured = stored()
    start, _, end = PAGE.read_text(encoding="utf-8").split(MARK)
    PAGE.write_text(MARK.join([start, section(measured), end]), encoding="utf-8")
    if races := plotted(measured):
        save_plot(races, PAGE.parent / PLOT)
    else:
        (PAGE.parent / PLOT).unlink(missing_ok=True)
