"""A package in a child process of its own, under a cap on memory and a timeout.

Several peers need memory quadratic in the rows, enough to bring a machine down.
"""

from __future__ import annotations

import contextlib
import json
import resource
import subprocess
import sys
import tempfile
import threading
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from benchmarks.jobs import Case
from benchmarks.workloads import TABLES

Figures = dict[str, Any]

MEMORY_CAP = 6 * 2**30
TIMEOUT = 120

_BYTES_PER_CELL, _MOST_BYTES = 160, 2**31
_HERE = Path(__file__).parent


class Failed(Exception):
    """The child died, or was stopped."""


class Absent(Failed):
    """The package is not installed."""


def _cap_memory() -> None:
    inherited = resource.getrlimit(resource.RLIMIT_AS)[1]
    cap = MEMORY_CAP if inherited == resource.RLIM_INFINITY else min(MEMORY_CAP, inherited)
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))


def _back_memory(case: Case) -> None:
    """Write to more memory than the case is likely to need, and free it.

    A virtual machine may return idle memory to its host. The next to touch it then pays some thirty
    times the usual price, and that would fall on the sides by chance.
    """
    np.ones(min(_BYTES_PER_CELL * case.rows * max(case.p, 10), _MOST_BYTES), dtype=np.uint8)


class Worker:
    """Imports a Python package once, and then runs a case whenever it is asked."""

    failed = False

    def __init__(self, package: str, python: str = sys.executable) -> None:
        self._command = [python, "-m", "benchmarks.child", package]

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            try:
                self._child = subprocess.Popen(
                    self._command,
                    cwd=_HERE.parent,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=stack.enter_context((self._folder / "errors").open("w")),
                    encoding="utf-8",
                    preexec_fn=_cap_memory,
                )
            except FileNotFoundError:
                raise Absent(f"{self._command[0]} is not installed") from None
            stack.enter_context(self._child)
            stack.callback(self._child.kill)
            self.version = self._reply()["version"]
            if self.version is None:
                raise Absent("not installed")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def run(self, case: Case, first: bool) -> Figures:
        """Each stage's `seconds`. A case's `first` run also gives `megabytes` and the `answer`."""
        request = self._request(case, first)
        _back_memory(case)
        print(request, file=self._child.stdin, flush=True)
        return self._reply()

    def _request(self, case: Case, first: bool) -> str:
        return json.dumps(asdict(case) | {"first": first})

    def _reply(self) -> Figures:
        late = threading.Event()
        alarm = threading.Timer(TIMEOUT, lambda: (late.set(), self._child.kill()))
        alarm.start()
        try:
            for line in self._child.stdout:
                if line.startswith("@{") and line.endswith("}\n"):
                    return json.loads(line[1:])
        finally:
            alarm.cancel()
        self.failed = True
        if late.is_set():
            raise Failed(f"over {TIMEOUT} s")
        print((self._folder / "errors").read_text(errors="replace")[-1500:], file=sys.stderr)
        raise Failed("an error, or over 6 GB")


class RWorker(Worker):
    """The same for an R package, which reads each table from a file."""

    def __init__(self, package: str) -> None:
        self._command = ["Rscript", str(_HERE / "peers.R"), package]

    def _request(self, case: Case, first: bool) -> str:
        fields = [case.task, case.model, case.p, first]
        if first:
            table, file = TABLES[case.table](case.rows, case.p), self._folder / "table"
            table.to_numpy(dtype=float).T.tofile(file)
            fields += [len(table), file, *table]
        return "\t".join(map(str, fields))
