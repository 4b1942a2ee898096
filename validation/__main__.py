"""The command `python -m validation`; `validation.harness` describes its use."""

from __future__ import annotations

import argparse
import importlib
import math
import sys
import time
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from validation import _overview, _page, harness
from validation._store import Study, read_all, write
from validation.harness import FAULTS, MIN_RUNS, Cell, declared

_FELL_SHORT = 1
_OUT_OF_TIME = 3


def main(argv: list[str] | None = None, package: str = "validation") -> int:
    folder = Path(importlib.import_module(package).__path__[0])
    known = sorted({path.stem for path in folder.glob("[!_]*.py")} - {"harness"})
    parser = _parser(known)
    args = parser.parse_intermixed_args(argv)
    if unknown := sorted(set(args.study) - set(known)):
        parser.error(f"no study {', '.join(unknown)}; there are {', '.join(known)}")
    if args.runs is not None and args.runs < 1:
        parser.error("--runs must be positive")
    deadline = math.inf if args.seconds is None else time.time() + args.seconds
    trial = args.runs is not None and args.runs < MIN_RUNS and not args.render_only
    resume = (args.resume or args.seconds is not None) and not args.fresh

    studies = [
        Study(importlib.import_module(f"{package}.{n}"), folder) for n in args.study or known
    ]
    chosen = [
        (study, cell)
        for study in studies
        for cell in study.cells
        if args.cells in cell.name or fnmatchcase(cell.name, args.cells)
    ]
    if args.cells and not chosen:
        parser.error(f"no cell matches {args.cells!r}")
    if trial:
        return _try(chosen, args, deadline)
    if args.render_only:
        chosen = []
    for study in studies:
        # Old results go first, so that a later --resume cannot take them for new ones.
        study.store({} if resume else {cell.name: {} for owner, cell in chosen if owner is study})
    if args.render_only:
        write(folder.parent / "docs" / "validation.md", _overview.page(read_all(folder)).encode())
    return _run(chosen, args, deadline)


def _try(chosen: list[tuple[Study, Cell]], args: argparse.Namespace, deadline: float) -> int:
    for _, cell in chosen:
        began = time.time()
        outcomes: dict[int, harness.Outcome] = {}
        summary = harness.run_cell(cell, args.runs, outcomes, n_jobs=args.jobs, deadline=deadline)
        if summary is None:
            print(f"Out of time after {len(outcomes)} runs of {cell.name!r}.")
            return _OUT_OF_TIME
        print(_page.report({cell.name: summary | declared(cell)}))
        print(f"A trial, not stored: {time.time() - began:.1f} s.\n", flush=True)
    return 0


def _run(chosen: list[tuple[Study, Cell]], args: argparse.Namespace, deadline: float) -> int:
    status = 0
    for study, cell in chosen:
        runs = args.runs or cell.runs
        summary, extend = study.stored().get(cell.name, {}), args.runs is None
        done = summary.get("runs", 0)
        if done >= 4 * runs or (done >= runs and not (extend and harness.misses(summary))):
            print(f"{study.name}: kept the stored results of {cell.name!r}.")
        else:
            outcomes = study.cached(cell)
            checkpoint = partial(study.cache, cell, outcomes)
            finished = harness.run_cell(
                cell,
                runs,
                outcomes,
                n_jobs=args.jobs,
                deadline=deadline,
                checkpoint=checkpoint,
                extend=extend,
            )
            if finished is None:
                print(
                    f"{study.name}: out of time after {len(outcomes)} runs of {cell.name!r}. "
                    "Call again, without --fresh, to continue."
                )
                return _OUT_OF_TIME
            summary = finished
            study.store({cell.name: summary})
            print(_page.report({cell.name: summary | declared(cell)}), end="\n\n", flush=True)
        for quantity, verdict in harness.verdicts(summary | declared(cell)).items():
            if verdict in FAULTS:
                print(f"{study.name}: {cell.name}, {quantity}: {verdict}.")
                status = _FELL_SHORT
    return status


def _parser(known: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m validation", description="Run simulation studies.")
    add = parser.add_argument
    add("study", nargs="*", help=f"all by default: {', '.join(known)}")
    add("--cells", default="", metavar="PATTERN", help="part of a cell's name, or a glob")
    add("--runs", type=int, metavar="N", help="runs of each cell; under 1,000 are not stored")
    add("--jobs", type=int, default=-1, metavar="N", help="processes; all cores by default")
    add("--resume", action="store_true", help="keep finished cells and continue the others")
    add("--seconds", type=float, metavar="N", help="resume, and stop cleanly after this long")
    add("--fresh", action="store_true", help="with --seconds: forget the chosen cells first")
    add("--render-only", action="store_true", help="only write docs/validation.md")
    return parser


if __name__ == "__main__":
    sys.exit(main())
