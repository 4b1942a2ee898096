"""Time one Python contender on one table, and print the figures as JSON.

python -m benchmarks.child PACKAGE TASK JOB TABLE ROWS COVARIATES
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import importlib
import json
import re
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks.workloads import TABLES

_STATUS = Path("/proc/self/status")
_WARM_UP_ROWS = 2_000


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


def measure(package: str, task: str, job: str, table: str, rows: int, p: int) -> dict[str, Any]:
    """The best of up to 21 runs, and the first run's peak memory above the table's own."""
    try:
        version = importlib.import_module(package).__version__
    except ImportError:
        return {"absent": True}
    ours = package == "survformula"
    module = importlib.import_module("benchmarks.ours" if ours else "benchmarks.peers")

    def preparer(n: int) -> Any:
        made = getattr(module, task if ours else package)(TABLES[table](n, p), p, job)
        return made if task == "band" else lambda: made

    # Imports and just-in-time compilation are not the fit's cost.
    preparer(min(rows, _WARM_UP_ROWS))()()
    prepare, began = preparer(rows), time.perf_counter()
    seconds: list[float] = []
    while len(seconds) < 21 and time.perf_counter() - began < (4 if len(seconds) < 3 else 1.5):
        work = prepare()
        resident = 0.0 if seconds else _forget_peak()
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
        if len(seconds) == 1:
            peak = _megabytes("VmHWM") - resident
        del work
    answer = [float(value) for value in answer]
    return {"seconds": min(seconds), "megabytes": peak, "version": version, "answer": answer}


if __name__ == "__main__":
    package, task, job, table, rows, p = sys.argv[1:]
    print(json.dumps(measure(package, task, job, table, int(rows), int(p))))
