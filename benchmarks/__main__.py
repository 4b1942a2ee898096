"""Time the jobs beside their peers, check that the answers agree, and print the figures."""

from __future__ import annotations

import argparse
import json
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks import runner
from benchmarks.jobs import HUGE, LARGEST, RACES, SCALING
from benchmarks.plot import save_plot
from benchmarks.tables import markdown
from survformula.parallel import thread_count

RESULTS = Path(__file__).with_name("results.json")
PAGE = Path(__file__).parents[1] / "docs/performance.md"
NAMES = [*RACES, *SCALING, "largest"]


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    return (
        f"Measured on {named[1] if named else platform.machine()} with {os.cpu_count()} cores and "
        f"{thread_count()} threads; {platform.system()}, Python {platform.python_version()}, "
        f"{libraries}."
    )


def measure(name: str, python: str) -> runner.Figures:
    print(f"Timing {name}", file=sys.stderr, flush=True)
    if name in RACES:
        return runner.race(RACES[name], python)
    return runner.scale(SCALING[name]) if name in SCALING else runner.scale(LARGEST, (HUGE,))


def save(results: runner.Figures) -> runner.Figures:
    """Merge with the stored figures, and rewrite the generated part of the manual's page."""
    stored = json.loads(RESULTS.read_text())["jobs"] if RESULTS.exists() else {}
    results = results | {"jobs": stored | results["jobs"]}
    RESULTS.write_text(json.dumps(results, indent=1) + "\n")
    start, _, end = PAGE.read_text(encoding="utf-8").split("<!-- figures -->\n")
    PAGE.write_text("<!-- figures -->\n".join([start, markdown(results), end]), encoding="utf-8")
    save_plot(results, PAGE.parent / "images/performance.png")
    return results


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"patterns for: {', '.join(NAMES)}; by default all")
    parser.add_argument("--python", default=sys.executable, help="the Python that has the peers")
    parser.add_argument("--save", action="store_true", help="update docs/performance.md")
    options = parser.parse_args()
    pattern = "|".join(options.jobs) or ".*"
    if not (names := [name for name in NAMES if re.fullmatch(pattern, name)]):
        parser.error(f"no job matches; the jobs are {', '.join(NAMES)}")
    results: runner.Figures = {"machine": machine(), "jobs": {}}
    for name in names:
        results["jobs"][name] = measure(name, options.python)
        if options.save:
            save(results)
    report = markdown(results)
    print(report)
    # A slow machine may miss a target, but no machine excuses a wrong answer or a failure.
    return int("**differs" in report or "**failed" in report)


if __name__ == "__main__":
    sys.exit(main())
