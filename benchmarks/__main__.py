"""Time the jobs beside their peers, check that the answers agree, and judge the targets."""

from __future__ import annotations

import argparse
import os
import platform
import re
import sys
import time
import traceback
from importlib.metadata import version
from pathlib import Path

import survformula
from benchmarks import page
from benchmarks.jobs import JOBS, shrunk
from benchmarks.runner import MOST_ROUNDS, Runner
from benchmarks.tables import Report
from benchmarks.worker import Figures
from survformula.parallel import thread_count


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    return (
        f"survformula {survformula.__version__} on {named[1] if named else platform.machine()} "
        f"(cores: {os.cpu_count()}, threads: {thread_count()}), with {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}."
    )


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"patterns for: {', '.join(JOBS)}; by default all")
    parser.add_argument("--python", default=sys.executable, help="the Python that has the peers")
    parser.add_argument("--resume", action="store_true", help="leave out jobs saved without fault")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--save", action="store_true", help="update docs/performance.md")
    mode.add_argument("--quick", action="store_true", help="one round on small tables, as a check")
    options = parser.parse_args(arguments)
    for pattern in options.jobs:
        if not any(re.fullmatch(pattern, name) for name in JOBS):
            parser.error(f"no job matches {pattern}; the jobs are {', '.join(JOBS)}")
    return options


def main(arguments: list[str] | None = None) -> int:
    options = _options(arguments)
    # A whole run starts afresh, so that --resume can tell which jobs it reached.
    kept = page.stored() if options.jobs or options.resume else {}
    done = [name for name in kept if options.resume and not Report({name: kept[name]}).faults]
    chosen = {
        name: shrunk(job) if options.quick else job
        for name, job in JOBS.items()
        if re.fullmatch("|".join(options.jobs) or ".*", name) and name not in done
    }
    runner = Runner(options.python, 1 if options.quick else MOST_ROUNDS)
    measured: Figures = {}
    try:
        for name, job in chosen.items():
            began = time.perf_counter()
            try:
                figures = runner.measure(job)
            except Exception as error:
                traceback.print_exc()
                figures = {"failed": type(error).__name__}
            measured[name] = {"machine": machine(), **figures}
            if options.save:
                page.save(kept | measured)
            report = Report(measured, {name: job})
            lapses = [*report.faults, *report.misses, *report.skipped]
            print(
                f"{name}: {time.perf_counter() - began:.0f} s", *lapses, sep="\n  ", file=sys.stderr
            )
    finally:
        if options.save:
            page.rewrite()
    report = Report(measured, chosen)
    print(report.markdown())
    return int(bool(report.faults))


if __name__ == "__main__":
    sys.exit(main())
