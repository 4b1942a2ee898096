"""Measure a job: the sides take turns, one at a time, and peers climb to large tables slowly."""

from __future__ import annotations

import json
import math
import subprocess
import sys
from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks import jobs
from benchmarks.agreement import agreement
from benchmarks.jobs import Case, Job, Peer
from benchmarks.worker import TIMEOUT, Absent, Failed, Figures, RWorker, Worker

STEPS = (1_000, 2_500, 10_000, 40_000, 100_000, 250_000, 1_000_000)
SLOWEST_STEP = 20
MOST_MEGABYTES = 4_096
FEWEST_ROUNDS, MOST_ROUNDS = 5, 15
ROUNDS_SECONDS = 10
"""Rounds go on for about so long, and a side that takes longer for one run gets no second."""


@dataclass
class Side:
    """One package on one case, and its runs so far."""

    worker: Worker
    case: Case
    runs: list[Figures] = field(default_factory=list)

    def run(self) -> None:
        self.runs.append(self.worker.run(self.case, first=not self.runs))

    @property
    def answer(self) -> np.ndarray:
        return np.array(self.runs[0]["answer"])

    def timing(self, stage: int = -1) -> Figures:
        return {
            "seconds": float(f"{np.median([run['seconds'][stage] for run in self.runs]):.5g}"),
            "megabytes": round(self.runs[0]["megabytes"][stage], 1),
            "runs": len(self.runs),
        }

    def kernel_share(self, stage: int) -> float:
        return round(float(np.median([run["kernel"][stage] for run in self.runs])), 2)


def alternate(sides: list[Side], most: int) -> None:
    """Run the sides in turn, so that a slow spell of the machine falls on all alike."""
    for side in sides:
        if not side.runs:
            side.run()
    costs = [sum(side.runs[0]["seconds"]) for side in sides]
    for _ in range(min(max(int(ROUNDS_SECONDS / sum(costs)), FEWEST_ROUNDS), most) - 1):
        for side, cost in zip(sides, costs, strict=True):
            if cost <= ROUNDS_SECONDS:
                side.run()


def ladder(last: int) -> list[int]:
    """Sizes from 1,000 rows to `last`, each at most four times the one before."""
    sizes = [min(STEPS[0], last)]
    while sizes[-1] < last:
        sizes.append(last if last <= 4 * sizes[-1] else STEPS[len(sizes)])
    return sizes


def reason_to_stop(steps: list[Figures], rows: int) -> str | None:
    """Why a peer must not go on to `rows`, given its timings at the steps so far."""
    if steps[-1]["seconds"] > SLOWEST_STEP:
        return f"a step took over {SLOWEST_STEP} s"
    if _projected(steps, "megabytes", rows) > MOST_MEGABYTES:
        return "the next step would pass 4 GB"
    if _projected(steps, "seconds", rows) > TIMEOUT:
        return f"the next step would pass {TIMEOUT} s"
    return None


def _projected(steps: list[Figures], figure: str, rows: int) -> float:
    """Carry on the last two steps' power law; after one step, assume a square."""
    last, power = steps[-1], 2.0
    if len(steps) > 1 and steps[-2][figure] > 0 and last[figure] > 0:
        growth = math.log(last[figure] / steps[-2][figure], last["rows"] / steps[-2]["rows"])
        power = max(growth, 1.0)
    return float(last[figure] * (rows / last["rows"]) ** power)


@dataclass(frozen=True)
class Runner:
    python: str = sys.executable
    """The Python that has the peers."""
    rounds: int = MOST_ROUNDS

    def measure(self, job: Job) -> Figures:
        """The job's figures; or, if our own side cannot do it, why it `failed`."""
        try:
            if isinstance(job, jobs.Import):
                return _imported()
            with Worker("survformula") as worker:
                return self._measure(job, worker)
        except Failed as failure:
            return {"failed": str(failure)}

    def _measure(self, job: Job, worker: Worker) -> Figures:
        case = job.case
        if isinstance(job, jobs.Race):
            peers = {peer.label: self.climb(peer, case, worker) for peer in job.peers}
            if any(step["rows"] == case.rows for peer in peers.values() for step in peer["steps"]):
                return {"peers": peers}
            return {"peers": peers, "alone": self._own(worker, case)[0].timing()}
        if isinstance(job, jobs.Cost):
            own, unit = self._own(worker, case, replace(case, model=job.unit, task="fit"))
            return {"ours": own.timing(), "unit": unit.timing()}
        if isinstance(job, jobs.Capacity):
            return {"ours": self._own(worker, case)[0].timing()}
        cases = Case("cox", rows=case.rows), case, replace(case, rows=10 * case.rows)
        unit, *sizes = self._own(worker, *cases)
        stages = {"fit": 0, "band": 1} if case.task == "fit_then_band" else {"fit": -1}
        timings = {
            name: [side.timing(k) | {"kernel": side.kernel_share(k)} for side in sizes]
            for name, k in stages.items()
        }
        return {"unit": unit.timing(), **timings}

    def _own(self, worker: Worker, *cases: Case) -> list[Side]:
        sides = [Side(worker, case) for case in cases]
        alternate(sides, self.rounds)
        if not all(np.isfinite(side.answer).all() for side in sides):
            raise Failed("the answer is not finite")
        return sides

    def climb(self, peer: Peer, case: Case, own: Worker) -> Figures:
        """Both sides at each size that the peer can safely reach, and why it went no further."""
        sizes = ladder(min(case.rows, peer.most_rows))
        figures: Figures = {"steps": [], "stopped": None}
        try:
            with RWorker(peer.package) if peer.in_r else Worker(peer.package, self.python) as other:
                figures["version"] = other.version
                for rows, following in zip(sizes, [*sizes[1:], None], strict=True):
                    ours = Side(own, replace(case, rows=rows))
                    theirs = Side(other, replace(case, rows=rows, task=peer.task))
                    alternate([ours, theirs], 1)
                    so_far = [step["theirs"] | {"rows": step["rows"]} for step in figures["steps"]]
                    so_far.append(theirs.timing() | {"rows": rows})
                    figures["stopped"] = following and reason_to_stop(so_far, following)
                    if figures["stopped"] or not following:
                        alternate([ours, theirs], self.rounds)
                    step = {"rows": rows, "ours": ours.timing(), "theirs": theirs.timing()}
                    if peer.tolerance:
                        step |= agreement(ours.case, ours.answer, theirs.answer)
                    figures["steps"].append(step)
                    if figures["stopped"]:
                        break
        except Failed as failure:
            if own.failed:
                raise
            return figures | {"stopped": str(failure), "absent": isinstance(failure, Absent)}
        return figures


def _imported() -> Figures:
    script = "import json, sys, survformula; print(json.dumps(list(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=TIMEOUT)
    if done.returncode:
        raise Failed("an error")
    return {"loaded": [name for name in jobs.HEAVY_LIBRARIES if name in json.loads(done.stdout)]}
