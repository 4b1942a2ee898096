'''Run simulation studies and judge their coverage.

A study is a module `validation/<study>.py` with a list `CELLS`. The first line of its
docstring is its title, and the rest (Markdown) its method. Modules whose names start with an
underscore are not studies.

    """Cox regression

    One standard normal covariate with coefficient 0.5; 30% censored.
    """

    from functools import partial
    from validation.harness import Cell, Covered, Estimate, Rejected

    def run(rng, n):
        ...  # simulate with rng, and fit once
        return {
            "β": Estimate(res.params["x"], truth=0.5, se=res.bse["x"]),
            "survival band": Covered(inside.all(), width=(upper - lower).mean()),
            "test of proportionality": Rejected(pvalue < 0.05),
            "share censored": 1 - data["status"].mean(),
        }

    CELLS = [
        Cell("n = 200", partial(run, n=200), headline=("β",), paper={"β": {"sd": 0.081}}),
    ]

A run's random numbers depend only on its cell's name and its own number. A 95% interval or
band *covers* when at least 93.5% of at least 1,000 runs hold the truth; a 5% test *holds its
size* when at most 6.5% reject. Above 97%, or under 3%, it is *conservative*. A cell may state
a lower `bar`, or a `remedy` that the fit's warning names. A cell that misses is extended to four
times the runs. A run that raises, or gives a number that is not finite, is counted as
failed, and a quantity that is absent from over 1% of the runs does not pass.

    python -m validation                    every study, afresh
    python -m validation cox --runs 50      a trial: under 1,000 runs are printed, not stored
    python -m validation cox --runs 1000    store so many, and leave extensions to --resume
    python -m validation cox --cells "*200" only the cells that match
    python -m validation cox --resume       keep finished cells and continue the others
    python -m validation cox --seconds 120  resume, then stop cleanly; repeat until finished
    python -m validation cox --seconds 120 --fresh    the first such call after a change
    python -m validation --render-only      take up changed prose, and write the summary

Each finished cell goes to `validation/results/<study>.json`. From those files `--render-only`
makes `docs/validation.md`, with a row for each study, or for each cell of a study whose name
starts with "hard"; and `make docs` makes the full tables.

The exit status is 1 if a quantity does not pass, and 3 if time ran out.
'''

from __future__ import annotations

import hashlib
import math
import time
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from survformula.parallel import job_map

MIN_RUNS = 1000
Z95 = 1.959963984540054
BAR = 0.935
MISSES = "misses"
CONSERVATIVE = "conservative"
WARNED = "warned, and the remedy covers"
REMEDIED = ", with the remedy"
FAULTS = (MISSES, "too many failed runs", "too few runs")

_BATCH = 250
_CONSERVATIVE = 0.97


@dataclass(frozen=True)
class Estimate:
    """Its 95% interval is `interval` if given, else estimate ± 1.96 se, else none."""

    estimate: float
    truth: float
    se: float | None = None
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Covered:
    """Whether a 95% interval or band held the truth, and its (mean) width."""

    covered: bool
    width: float
    follow_up: float | None = None
    """For a band: the share of the follow-up that it spans."""
    events: float | None = None
    """And the share of the events."""


@dataclass(frozen=True)
class Rejected:
    """Whether a 5% test rejected. With `null=False` the rate is its power, and is not judged."""

    rejected: bool
    null: bool = True


Measurement = Estimate | Covered | Rejected | float


@dataclass(frozen=True)
class Cell:
    """One design. `run` simulates and fits once."""

    name: str
    run: Callable[[np.random.Generator], Mapping[str, Measurement]]
    paper: Mapping[str, Mapping[str, float | str]] = field(default_factory=dict)
    """By quantity, shown as given: {"β": {"bias": 0.002, "coverage": 0.948}}."""
    demonstration: bool | tuple[str, ...] = False
    """True, or the quantities, where a method is shown failing and is not meant to cover."""
    headline: tuple[str, ...] = ()
    """The quantities that go in the table at the top of the full results."""
    runs: int = MIN_RUNS
    """Fewer suit only a cell with nothing to judge."""
    bar: float = BAR
    """The least coverage that passes; for a test, one minus the largest size."""
    remedy: str = ""
    """An option as a warning spells it, or several joined by ", with ". A quantity that misses
    still passes if a warning names this in most runs, and the same quantity passes when measured
    with it: see `remedied`."""


def remedied(measured: Mapping[str, Measurement]) -> dict[str, Measurement]:
    """Mark the measurements of a second fit, made with the cell's `remedy`."""
    return {name + REMEDIED: value for name, value in measured.items()}


def declared(cell: Cell) -> dict[str, Any]:
    """What is stored beside a cell's figures."""
    paper = {quantity: dict(figures) for quantity, figures in cell.paper.items()}
    found = {"paper": paper, "demonstration": cell.demonstration, "headline": cell.headline}
    if cell.bar != BAR:
        found["bar"] = cell.bar
    return found | ({"remedy": cell.remedy} if cell.remedy else {})


@dataclass(frozen=True)
class Outcome:
    """One run: each quantity's numbers, or why there are none."""

    numbers: dict[str, dict[str, float]]
    error: str | None = None
    warned: bool = False
    advised: bool = False
    """Whether a warning named the cell's remedy."""


def generator(cell_name: str, run: int) -> np.random.Generator:
    """The random numbers of one run, to repeat it by hand."""
    return np.random.default_rng([*hashlib.sha256(cell_name.encode()).digest()[:16], run])


def run_cell(
    cell: Cell,
    runs: int,
    outcomes: dict[int, Outcome],
    *,
    n_jobs: int | None = None,
    deadline: float = math.inf,
    checkpoint: Callable[[], object] = lambda: None,
    extend: bool = True,
) -> dict[str, Any] | None:
    """Add the runs that `outcomes` lacks and summarise them; None if the deadline came first."""
    for target in (runs, 4 * runs):
        wanted = [run for run in range(target) if run not in outcomes]
        for first in range(0, len(wanted), _BATCH):
            batch = wanted[first : first + _BATCH]
            found = job_map(
                partial(_run_once, cell, deadline),
                batch,
                n_jobs=n_jobs,
                description=f"{cell.name}, from run {batch[0]} of {target}",
            )
            outcomes.update({run: o for run, o in zip(batch, found, strict=True) if o is not None})
            checkpoint()
            if None in found:
                return None
        summary = _summarise([outcomes[run] for run in range(target)])
        if not extend or not misses(summary | declared(cell)):
            break
    return summary


def verdicts(cell: Mapping[str, Any]) -> dict[str, str]:
    """Judge each quantity of a stored cell. One with nothing to judge gets an empty verdict."""
    found = {name: _verdict(cell, name) for name in cell["quantities"]}
    if 2 * cell.get("advised", 0) > cell["runs"]:
        for name, verdict in found.items():
            if verdict == MISSES and found.get(name + REMEDIED, MISSES) not in FAULTS:
                found[name] = WARNED
    return found or {"all": "too many failed runs"}


def misses(cell: Mapping[str, Any]) -> bool:
    return MISSES in verdicts(cell).values()


def _verdict(cell: Mapping[str, Any], name: str) -> str:
    figures, demonstration = cell["quantities"][name], cell.get("demonstration")
    if demonstration is True or name in (demonstration or ()):
        return "demonstration"
    if figures["runs"] < 0.99 * cell["runs"]:
        return "too many failed runs"
    if "coverage" not in figures and "size" not in figures:
        return ""
    if cell["runs"] < MIN_RUNS:
        return "too few runs"
    right = round(figures["coverage"] if "coverage" in figures else 1 - figures["size"], 9)
    if right < cell.get("bar", BAR):
        return MISSES
    if right > _CONSERVATIVE:
        return CONSERVATIVE
    return "covers" if "coverage" in figures else "holds its size"


def rate_error(figures: Mapping[str, float], rate: str) -> float:
    """The Monte Carlo standard error of a rate."""
    return math.sqrt(figures[rate] * (1 - figures[rate]) / figures["runs"])


def _run_once(cell: Cell, deadline: float, run: int) -> Outcome | None:
    if time.time() > deadline:
        return None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            measured = cell.run(generator(cell.name, run))
            numbers = {name: _numbers(name, value) for name, value in measured.items()}
        except Exception as error:
            return Outcome({}, " ".join(f"{type(error).__name__}: {error}".split()))
    options = cell.remedy.split(", with ")
    named = (all(option in str(each.message) for option in options) for each in caught)
    advised = bool(cell.remedy) and any(named)
    return Outcome(numbers, warned=bool(caught), advised=advised)


def _numbers(name: str, value: Measurement) -> dict[str, float]:
    if isinstance(value, Estimate):
        found = {"mean": value.estimate, "truth": value.truth, "bias": value.estimate - value.truth}
        interval = value.interval
        if value.se is not None:
            found["se"] = value.se
            if interval is None:
                interval = value.estimate - Z95 * value.se, value.estimate + Z95 * value.se
        if interval is not None:
            lower, upper = interval
            found |= {"coverage": lower <= value.truth <= upper, "width": upper - lower}
    elif isinstance(value, Covered):
        found = {"coverage": bool(value.covered), "width": value.width}
        spans = {"follow_up": value.follow_up, "events": value.events}
        found |= {key: share for key, share in spans.items() if share is not None}
    elif isinstance(value, Rejected):
        found = {"size" if value.null else "power": bool(value.rejected)}
    else:
        found = {"mean": value}
    if not all(math.isfinite(number) for number in found.values()):
        raise ValueError(f"{name} is not finite")
    return {key: float(number) for key, number in found.items()}


def _summarise(outcomes: list[Outcome]) -> dict[str, Any]:
    quantities = {}
    for name in dict.fromkeys(name for outcome in outcomes for name in outcome.numbers):
        rows = [outcome.numbers[name] for outcome in outcomes if name in outcome.numbers]
        figures = {key: np.mean([row[key] for row in rows]) for key in rows[0]}
        if "mean" in figures and len(rows) > 1:
            figures["sd"] = np.std([row.get("bias", row["mean"]) for row in rows], ddof=1)
        quantities[name] = {"runs": len(rows)} | {k: float(f"{v:.6g}") for k, v in figures.items()}
    failures = {run: outcome.error for run, outcome in enumerate(outcomes) if outcome.error}
    first_run = {error: run for run, error in reversed(failures.items())}
    return {
        "runs": len(outcomes),
        "failed": len(failures),
        "warned": sum(outcome.warned for outcome in outcomes),
        "advised": sum(outcome.advised for outcome in outcomes),
        "errors": [
            {"message": error, "runs": count, "first_run": first_run[error]}
            for error, count in Counter(failures.values()).most_common(3)
        ],
        "quantities": quantities,
    }
