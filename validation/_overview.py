"""The stored results as the one table of docs/validation.md."""

from __future__ import annotations

from collections.abc import Mapping
from textwrap import fill
from typing import Any

from validation._page import number, percent, table
from validation.harness import CONSERVATIVE, FAULTS, MIN_RUNS, REMEDIED, WARNED, verdicts

_OPENING = """\
# Validation

Each estimator is fitted to simulated data whose truth is known, at least 1,000 times. A 95%
interval or band **covers** when at least 93.5% of the runs hold the truth, and a 5% test holds its
size when at most 6.5% reject. Above 97%, or under 3%, it is **conservative**. One Monte Carlo
standard error is 0.7 points at 1,000 runs, so a narrow miss may be chance. `make validate` extends
such a design to 4,000 runs; a shortfall below says so where that has been done.

The designs in bold imitate real studies, and were chosen to be hard. Each shows its worst interval,
band and test, in percent, with the mean width in parentheses. An arrow leads from the default to
the option named. *Span* is the share of follow-up, and of events, that its shortest band spans. The
other rows give the range over a study's designs, but for those that show a method's assumptions
failing.
"""
_CLOSING = """\
`make docs` adds every study's method and full tables to the manual. `make validate ARGS=STUDY`
repeats one study and rewrites this page.
"""
_COLUMNS = ("Intervals", "Bands", "Tests")
_MOST_NAMED = 3

_Cell = Mapping[str, Any]


def page(studies: Mapping[str, Mapping[str, Any]]) -> str:
    hard, others, waiting = [], [], []
    for name, study in studies.items():
        cells = {design: cell for design, cell in study["cells"].items() if "runs" in cell}
        if name.startswith("hard"):
            topic = name.partition("_")[2].replace("_", "-").capitalize()
            topic += ": " * bool(topic)
            waiting += [topic + design for design in study["cells"] if design not in cells]
            hard += [_design_row(topic + design, cell) for design, cell in cells.items()]
        elif cells:
            others.append(_study_row(study["title"], cells))
    note = [fill(f"Not yet run: {'; '.join(waiting)}.", 100) + "\n"] if waiting else []
    return "\n".join([_OPENING, table(hard + others) + "\n", *note, _CLOSING])


def _judged(cell: _Cell, column: str) -> dict[str, Mapping[str, float]]:
    """The figures of the judged quantities that belong in a column."""
    found = {}
    for name, verdict in verdicts(cell).items():
        figures = cell["quantities"].get(name, {})
        kind = "Tests" if "size" in figures else "Bands" if "band" in name else "Intervals"
        if verdict != "demonstration" and kind == column and {"size", "coverage"} & set(figures):
            found[name] = figures
    return found


def _rate(figures: Mapping[str, float]) -> float:
    return 100 * figures.get("coverage", figures.get("size", 0.0))


def _worst(quantities: list[Mapping[str, float]]) -> str:
    if not quantities:
        return ""
    figures = min(quantities, key=lambda each: each.get("coverage", -each.get("size", 0.0)))
    width = number(figures, "width", digits=2)
    return f"{_rate(figures):.1f}" + (f" ({width})" if width else "")


def _design_row(design: str, cell: _Cell) -> dict[str, str]:
    row = {"Design": f"**{design}**"}
    for column in _COLUMNS:
        judged = _judged(cell, column)
        fits = ([f for q, f in judged.items() if q.endswith(REMEDIED) == r] for r in (False, True))
        row[column] = " → ".join(filter(None, map(_worst, fits)))
    spans = [figures for figures in cell["quantities"].values() if "events" in figures]
    shortest = min(spans, key=lambda each: each["follow_up"], default={})
    row["Span"] = ", ".join(filter(None, (percent(shortest, k) for k in ("follow_up", "events"))))
    said = [_verdict({"": cell})]
    if remedy := cell.get("remedy"):
        said.append(f"`{remedy}` is advised in {100 * cell['advised'] / cell['runs']:.0f}% of runs")
    if "bar" in cell:
        said.append(f"Judged at {100 * cell['bar']:g}%")
    return row | {"Verdict": ". ".join(said)}


def _study_row(title: str, cells: Mapping[str, _Cell]) -> dict[str, str]:
    row = {"Design": f"{title} ({len(cells)} design{'s' * (len(cells) != 1)})"}
    for column in _COLUMNS:
        rates = sorted(_rate(f) for cell in cells.values() for f in _judged(cell, column).values())
        row[column] = "–".join(dict.fromkeys(f"{rate:.1f}" for rate in rates[:1] + rates[-1:]))
    return row | {"Span": "", "Verdict": _verdict(cells)}


def _verdict(cells: Mapping[str, _Cell]) -> str:
    """Name the worst shortfalls, or say that there are none."""
    short, seen = [], set()
    for design, cell in cells.items():
        found = verdicts(cell)
        seen |= set(found.values())
        for name, verdict in found.items():
            # Where the remedy misses too, its figure is the one to give.
            if verdict in FAULTS and found.get(name + REMEDIED) not in FAULTS:
                rate = _rate(cell["quantities"].get(name, {}))
                label = f"{design}: {name}" if design else name
                figure = f"{rate:.1f}" if verdict == FAULTS[0] else verdict
                figure += f" in {cell['runs']:,} runs" * (cell["runs"] > MIN_RUNS)
                short.append((-min(rate, 100 - rate), f"{label} ({figure})"))
    if short:
        named = [text for _, text in sorted(short)[:_MOST_NAMED]]
        more = [f"{len(short) - _MOST_NAMED} more"] * (len(short) > _MOST_NAMED)
        return "**Short:** " + "; ".join(named + more)
    covers = "Covers with the option" if WARNED in seen else "Covers"
    return covers + (", in part conservatively" if CONSERVATIVE in seen else "")
