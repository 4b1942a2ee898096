"""The stored results as docs/validation.md: one table, and its shortfalls."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from textwrap import fill
from typing import Any

from validation._page import number, table
from validation.harness import BAR, CONSERVATIVE, FAULTS, MISSES, REMEDIED, WARNED, verdicts

_OPENING = """\
# Validation

Each estimator is fitted to simulated data whose truth is known, at least 1,000 times. A 95%
interval or band **covers** when at least 93.5% of the runs hold the truth, and a 5% test holds its
size when at most 6.5% reject. One Monte Carlo standard error is 0.7 points at 1,000 runs, and half
that at 4,000, so a narrow miss may be chance.

Each row gives its worst interval, band and test, in percent. The designs in bold imitate real
studies, and were chosen to be hard. Where such a fit warns, the row below it takes the option that
the warning names. The widths of both rows are the means for the interval, and the band, that covers
least at the defaults. The other rows sum up a study's designs, but for those that show a method's
assumptions failing.
"""
_CLOSING = """\
`make docs` adds every study's method and full tables to the manual. `make validate ARGS=STUDY`
repeats one study, extends a design that misses to 4,000 runs, and rewrites this page.
"""
_COLUMNS = ("Design", "Interval", "Its width", "Band", "Band's width", "Test", "Verdict")
_WIDTHS = {"Interval": "Its width", "Band": "Band's width"}
_LOWER_BAR = "†"

_Cell = Mapping[str, Any]
_Figures = Mapping[str, float]


def page(studies: Mapping[str, Mapping[str, Any]]) -> str:
    hard: dict[str, _Cell] = {}
    others: dict[str, dict[str, _Cell]] = {}
    waiting = []
    for name, study in studies.items():
        cells = {design: cell for design, cell in study["cells"].items() if "runs" in cell}
        unrun = [design for design in study["cells"] if design not in cells]
        if name.startswith("hard"):
            topic = name.partition("_")[2].replace("_", "-").capitalize()
            topic += ": " * bool(topic)
            hard |= {topic + design: cell for design, cell in cells.items()}
            waiting += [topic + design for design in unrun]
        else:
            others |= {study["title"]: cells} if cells else {}
            waiting += [f"{study['title']} ({_designs(len(unrun))})"] * bool(unrun)
    rows = [row for design, cell in hard.items() for row in _design_rows(design, cell)]
    rows += [_study_row(title, cells) for title, cells in others.items()]
    short = [_shortfalls(design, {"": cell}) for design, cell in hard.items()]
    short += [_shortfalls(title, cells) for title, cells in others.items()]
    every = [*hard.values(), *(cell for cells in others.values() for cell in cells.values())]
    parts = [
        _OPENING.rstrip(),
        table([dict.fromkeys(_COLUMNS, "") | row for row in rows]),
        fill(" ".join(_notes(hard.values(), every)), 100),
        "## Shortfalls\n\n" + "\n".join(filter(None, short)) if any(short) else "",
        fill(f"Not run: {'; '.join(waiting)}.", 100) if waiting else "",
        _CLOSING,
    ]
    return "\n\n".join(filter(None, parts))


def _designs(count: int) -> str:
    return f"{count} design{'s' * (count != 1)}"


def _judged(cell: _Cell) -> dict[str, _Figures]:
    figures = cell["quantities"]
    return {
        name: figures[name]
        for name, verdict in verdicts(cell).items()
        if verdict != "demonstration" and {"size", "coverage"} & set(figures.get(name, ()))
    }


def _right(figures: _Figures) -> float:
    return figures["coverage"] if "coverage" in figures else 1 - figures["size"]


def _rate(figures: _Figures) -> str:
    return f"{100 * figures.get('coverage', figures.get('size', 0.0)):.1f}"


def _worst(quantities: Iterable[tuple[str, _Figures]]) -> dict[str, tuple[str, _Figures]]:
    """The name and figures of each column's worst quantity."""
    worst = {}
    for name, figures in sorted(quantities, key=lambda each: -_right(each[1])):
        column = "Test" if "size" in figures else "Band" if "band" in name else "Interval"
        worst[column] = name, figures
    return worst


def _design_rows(design: str, cell: _Cell) -> Iterator[dict[str, str]]:
    """At the defaults, and with the remedy if there is one."""
    judged, found = _judged(cell), verdicts(cell)
    shown = _worst(each for each in judged.items() if not each[0].endswith(REMEDIED))

    def row(label: str, suffix: str) -> dict[str, str]:
        own = [name for name in found if name.endswith(REMEDIED) == bool(suffix)]
        worst = _worst((name, judged[name]) for name in own if name in judged)
        cells = {column: _rate(figures) for column, (_, figures) in worst.items()}
        for column in shown.keys() & _WIDTHS.keys():
            figures = judged.get(shown[column][0] + suffix, {})
            cells[_WIDTHS[column]] = number(figures, "width", digits=2)
        verdict = _verdict(found[name] for name in own)
        if cell.get("remedy") and not suffix and verdict != "Covers":
            warns = f"in {cell['advised'] / cell['runs']:.0%}"
            usually = 2 * cell["advised"] > cell["runs"]
            verdict = f"Warns {warns}" if usually else f"{verdict}; warns {warns}"
        return cells | {"Design": label, "Verdict": verdict}

    yield row(f"**{design}**" + f" {_LOWER_BAR}" * (cell.get("bar", BAR) < BAR), "")
    if remedy := cell.get("remedy"):
        yield row(f"↳ `{remedy.replace(', with ', ', ')}`", REMEDIED)


def _study_row(title: str, cells: Mapping[str, _Cell]) -> dict[str, str]:
    worst = _worst(each for cell in cells.values() for each in _judged(cell).items())
    return {column: _rate(figures) for column, (_, figures) in worst.items()} | {
        "Design": f"{title} ({_designs(sum(bool(_judged(cell)) for cell in cells.values()))})",
        "Verdict": _verdict(each for cell in cells.values() for each in verdicts(cell).values()),
    }


def _verdict(found: Iterable[str]) -> str:
    seen = set(found)
    if seen & set(FAULTS):
        return "**Short**"
    return "Covers, or warns and the option covers" if WARNED in seen else "Covers"


def _notes(hard: Iterable[_Cell], every: list[_Cell]) -> Iterator[str]:
    if bars := {cell["bar"] for cell in hard if cell.get("bar", BAR) < BAR}:
        yield f"{_LOWER_BAR} A thin subcohort or a steep effect, judged at {min(bars):.1%}."
    spans = [each for cell in hard for each in cell["quantities"].values() if "events" in each]
    if spans:
        follow_up, events = (
            f"{100 * min(s[key] for s in spans):.0f}–{max(s[key] for s in spans):.0%}"
            for key in ("follow_up", "events")
        )
        yield f"The hard designs' bands span {follow_up} of the follow-up and {events} of events."
    found = [verdicts(cell)[name] for cell in every for name in _judged(cell)]
    yield (
        f"Of {len(found)} quantities judged, {found.count(CONSERVATIVE)} are conservative: "
        "they cover in over 97% of the runs, or reject in under 3%."
    )


def _shortfalls(title: str, cells: Mapping[str, _Cell]) -> str:
    """A list item that names them all, or nothing."""
    said = []
    for design, cell in cells.items():
        found = verdicts(cell)
        # Where the remedy misses too, its figure is the one to give.
        named = [
            f"{name} ({_rate(cell['quantities'][name]) + '%' if verdict == MISSES else verdict})"
            for name, verdict in found.items()
            if verdict in FAULTS and found.get(name + REMEDIED) not in FAULTS
        ]
        if named:
            where = f"*{design}*, in" if design else "In"
            said.append(f"{where} {cell['runs']:,} runs: {'; '.join(named)}.")
    text = f"- **{title}.** {' '.join(said)}"
    return fill(text, 100, subsequent_indent="  ", break_on_hyphens=False) if said else ""
