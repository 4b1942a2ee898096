"""Time one Python package on request: python -m benchmarks.child PACKAGE

Each line of input is a request, in JSON. Each reply is a line of JSON after an @.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import gc
import importlib
import json
import re
import resource
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.workloads import TABLES

Task = Callable[..., Iterator[Any]]

_STATUS = Path("/proc/self/status")
_WARM_UP_ROWS = 2_000
_SHORTEST_TURN = 0.05


def _megabytes(field: str) -> float:
    found = _STATUS.exists() and re.search(rf"{field}:\s*(\d+)", _STATUS.read_text())
    return int(found[1]) / 1024 if found else 0.0


def _forget_peak() -> float:
    """Hand freed memory back and restart Linux's high-water mark; returns what is resident."""
    gc.collect()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    return _megabytes("VmRSS")


@functools.lru_cache(4)
def _table(name: str, rows: int, p: int) -> Any:
    return TABLES[name](rows, p)


@functools.cache
def _warm_up(task: Task, model: str, table: str, p: int, rows: int) -> None:
    """Imports and just-in-time compilation are not the fit's cost."""
    list(task(model, TABLES[table](rows, p), p))


def _run(stages: Iterator[Any], peaks: bool) -> dict[str, Any]:
    """Each stage's seconds, and the kernel's share of its CPU time.

    With `peaks`, also the memory that it adds, and the last answer.
    """
    seconds, kernel, megabytes, answer = [], [], [], None
    while True:
        resident = _forget_peak() if peaks else 0.0
        before, start = resource.getrusage(resource.RUSAGE_SELF), time.perf_counter()
        try:
            answer = next(stages)
        except StopIteration:
            break
        seconds.append(time.perf_counter() - start)
        after = resource.getrusage(resource.RUSAGE_SELF)
        user, system = after.ru_utime - before.ru_utime, after.ru_stime - before.ru_stime
        kernel.append(system / (user + system or 1))
        megabytes.append(_megabytes("VmHWM") - resident if peaks else 0.0)
    if not peaks:
        return {"seconds": seconds, "kernel": kernel}
    numbers = np.asarray(answer, dtype=float).ravel().tolist()
    return {"seconds": seconds, "kernel": kernel, "megabytes": megabytes, "answer": numbers}


def turn(task: Task, model: str, table: str, rows: int, p: int, first: bool) -> dict[str, Any]:
    """One run; or the median of several, where one is too short to time."""
    _warm_up(task, model, table, p, min(rows, _WARM_UP_ROWS))
    data = _table(table, rows, p)
    runs = [_run(task(model, data, p), peaks=first)]
    while sum(sum(run["seconds"]) for run in runs) < _SHORTEST_TURN:
        runs.append(_run(task(model, data, p), peaks=False))
    return runs[0] | {"seconds": np.median([run["seconds"] for run in runs], axis=0).tolist()}


def _reply(figures: dict[str, Any]) -> None:
    print(f"\n@{json.dumps(figures)}", flush=True)


def serve(package: str) -> None:
    try:
        _reply({"version": importlib.import_module(package).__version__})
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        return _reply({"version": None})
    tasks = importlib.import_module(f"benchmarks.{'ours' if package == 'survformula' else 'peers'}")
    for line in sys.stdin:
        request = json.loads(line)
        _reply(turn(getattr(tasks, request.pop("task")), **request))


if __name__ == "__main__":
    serve(sys.argv[1])
