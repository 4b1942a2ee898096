"""Run contenders safely: one at a time, in capped child processes, on tables that grow slowly.

Several peers need memory quadratic in the rows, enough to bring a machine down.
"""

from __future__ import annotations

import json
import math
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.jobs import FLOOR, LARGE, OURS, SMALL, Contender, Job
from benchmarks.workloads import TABLES

Figures = dict[str, Any]

STEPS = (1_000, 2_500, 10_000, 40_000, 100_000, 400_000, 1_000_000)
MEMORY_CAP = 6 * 2**30
TIMEOUT = 120
SLOWEST_STEP = 20
MOST_MEGABYTES = 4_096
AGREEMENT = 1e-4
ROUNDS = 2

_HERE = Path(__file__).parent


def run(who: Contender, job: Job, rows: int, python: str = sys.executable) -> Figures:
    """One child's figures; or `absent`, or `failed` with the reason."""
    with tempfile.NamedTemporaryFile() as file:
        if not who.in_r:
            names = [who.package, job.task, job.fit, job.table]
            command = [python, "-m", "benchmarks.child", *names, rows, job.p]
        elif shutil.which("Rscript"):
            table = TABLES[job.table](rows, job.p)
            table.to_numpy(dtype=float).T.tofile(file.name)
            script = _HERE / "peers.R"
            command = ["Rscript", script, who.package, job.fit, file.name, rows, job.p, *table]
        else:
            return {"absent": True}
        try:
            done = subprocess.run(
                [str(part) for part in command],
                cwd=_HERE.parent,
                capture_output=True,
                text=True,
                timeout=TIMEOUT,
                preexec_fn=_cap_memory,
            )
        except subprocess.TimeoutExpired:
            return {"failed": f"over {TIMEOUT} s"}
    if done.returncode:
        print(done.stderr[-1000:], file=sys.stderr)
        return {"failed": "an error, or over 6 GB"}
    return json.loads(done.stdout.splitlines()[-1])


def _cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))


def climb(peer: Contender, job: Job, python: str) -> Figures:
    """A peer's figures at each size it can safely reach, and why it went no further."""
    last = min(job.rows, peer.most_rows)
    steps: list[Figures] = []
    for rows in [*(size for size in STEPS if size < last), last]:
        if steps and (reason := reason_to_stop(steps, rows)):
            return {"steps": steps, "stopped": reason}
        figures = run(peer, job, rows, python)
        if "seconds" not in figures:
            return {"steps": steps, "stopped": figures.get("failed", "not installed")}
        steps.append({"rows": rows, **figures})
    return {"steps": steps, "stopped": None}


def reason_to_stop(steps: list[Figures], rows: int) -> str | None:
    if steps[-1]["seconds"] > SLOWEST_STEP:
        return f"over {SLOWEST_STEP} s"
    if _projected(steps, "megabytes", rows) > MOST_MEGABYTES:
        return "next size over 4 GB"
    if _projected(steps, "seconds", rows) > TIMEOUT:
        return f"next size over {TIMEOUT} s"
    return None


def _projected(steps: list[Figures], figure: str, rows: int) -> float:
    """Carry on the last two steps' power law; after one step, assume a square."""
    last, power = steps[-1], 2.0
    if len(steps) > 1 and steps[-2][figure] > 0 and last[figure] > 0:
        growth = math.log(last[figure] / steps[-2][figure], last["rows"] / steps[-2]["rows"])
        power = max(growth, 1.0)
    return float(last[figure] * (rows / last["rows"]) ** power)


def race(job: Job, python: str) -> Figures:
    """Each peer's climb; and ours at every step, with the gap between the answers."""
    peers = {peer.label: climb(peer, job, python) for peer in job.peers}
    sizes = [*(size for size in STEPS if size < job.rows), job.rows]
    ours = {rows: run(OURS, job, rows) for rows in sizes}
    for peer in job.peers:
        for step in peers[peer.label]["steps"]:
            theirs, own = np.array(step.pop("answer")), ours[step["rows"]].get("answer")
            if peer.same_model and own:
                # Some peers give the coefficients without their standard errors.
                step["gap"] = float(np.abs(theirs - own[: len(theirs)]).max())
    figures = {"peers": peers, "ours": [_kept(each, rows) for rows, each in ours.items()]}
    return figures | ({"floor": _kept(run(FLOOR, job, job.rows), job.rows)} if job.floor else {})


def scale(job: Job, sizes: tuple[int, ...] = (SMALL, LARGE)) -> Figures:
    """The sizes take turns, so that a slow spell of the machine does not pass for growth."""
    rounds = [[run(OURS, job, rows) for rows in sizes] for _ in range(ROUNDS)]
    # A failure has no time, and so is the one kept.
    best = [
        min(runs, key=lambda each: each.get("seconds", 0)) for runs in zip(*rounds, strict=True)
    ]
    return {"ours": [_kept(*pair) for pair in zip(best, sizes, strict=True)]}


def _kept(figures: Figures, rows: int) -> Figures:
    return {"rows": rows} | {name: value for name, value in figures.items() if name != "answer"}
