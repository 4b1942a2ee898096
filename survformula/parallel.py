"""Threads within a fit, joblib across fits, and progress bars."""

from __future__ import annotations

import functools
import importlib.util
import math
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack, contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from survformula.errors import SurvformulaError

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0
_RESULTS_HELD = 8


class _Place(threading.local):
    """What the current thread is in the middle of."""

    in_thread_map = False
    in_job = False


_place = _Place()


@contextmanager
def _inside(flag: str) -> Iterator[None]:
    before = getattr(_place, flag)
    setattr(_place, flag, True)
    try:
        yield
    finally:
        setattr(_place, flag, before)


@functools.cache
def _blas_libraries() -> Any:
    # The controller sees only loaded libraries, and SciPy's BLAS is not NumPy's.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SingleThreadedBlas:
    """BLAS's thread count is global, so the first thread in lowers it and the last restores it."""

    def __init__(self) -> None:
        self._lowered: list[tuple[Any, int]] | None = None
        self.forget_holders()

    def forget_holders(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._lowered is None:
                libraries = _blas_libraries().lib_controllers
                counts = [(library, library.get_num_threads()) for library in libraries]
                self._lowered = [each for each in counts if each[1] not in (1, None)]
                for library, _ in self._lowered:
                    library.set_num_threads(1)
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders = max(self._holders - 1, 0)
            if self._holders == 0 and self._lowered is not None:
                for library, count in self._lowered:
                    library.set_num_threads(count)
                self._lowered = None


single_threaded_blas = _SingleThreadedBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=single_threaded_blas.forget_holders)


def _in_worker() -> bool:
    """Whether joblib or Dask runs this thread, and so has already shared out the cores."""
    if getattr(sys.modules.get("joblib"), "parallel", None):
        backend, _ = sys.modules["joblib"].parallel.get_active_backend()
        if backend.nesting_level:
            return True
    if get_worker := getattr(sys.modules.get("distributed"), "get_worker", None):
        try:
            get_worker()
        except ValueError:
            return False
        return True
    return False


def thread_count() -> int:
    """The threads `thread_map` may use here: SURVFORMULA_THREADS, or else the usable cores.

    Those are the cores that the process may run on, within its quota and OMP_NUM_THREADS.
    """
    if _place.in_thread_map or _in_worker():
        return 1
    if setting := os.environ.get("SURVFORMULA_THREADS", "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise SurvformulaError(
                f"The environment variable SURVFORMULA_THREADS is {setting!r}. "
                "Set it to a positive whole number, or unset it to use every core."
            )
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # The variable is other libraries' too, so a value that is no count is theirs to refuse.
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = (cores or 1, int(outermost) if outermost.isdecimal() else 0, _quota())
    return min(limit for limit in limits if limit)


@functools.cache
def _quota(root: Path = Path("/")) -> int:
    """The cores' worth of time that Linux's control groups allow, rounded up; 0 for no limit."""

    def words(path: Path) -> list[str]:
        try:
            return path.read_text(encoding="utf-8", errors="replace").split()
        except OSError:
            return []

    # A limit on any enclosing group applies too. A container sees its own group as the top.
    groups = {Path()}
    for line in words(root / "proc/self/cgroup"):
        if re.match(r"\d+:(?:|.*\bcpu\b.*):/", line):
            own = Path(line.split(":", 2)[2].lstrip("/"))
            groups |= {own, *own.parents}
    quotas = []
    for group in groups:
        newer, older = root / "sys/fs/cgroup" / group, root / "sys/fs/cgroup/cpu" / group
        pair = words(newer / "cpu.max")
        pair = pair or words(older / "cpu.cfs_quota_us") + words(older / "cpu.cfs_period_us")
        if len(pair) == 2 and all(word.isdecimal() and int(word) for word in pair):
            quotas.append(math.ceil(int(pair[0]) / int(pair[1])))
    return min(quotas, default=0)


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply a function that releases the GIL to each item on all cores, keeping their order.

    BLAS has one thread throughout, also when the items run in turn, so fixed items give
    the same bits on any number of cores. An error or Ctrl-C cancels the items not begun;
    of several errors, the earliest item's is raised.
    """
    work = list(items)
    threads = min(thread_count(), len(work)) if len(work) > 1 else 1
    with single_threaded_blas:
        if threads == 1:
            return [function(item) for item in work]
        return _share_out(function, work, threads)


def thread_stream(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`thread_map` for results that are large, of which only a few are held at once."""
    work = list(items)
    for first in range(0, len(work), _RESULTS_HELD):
        yield from thread_map(function, work[first : first + _RESULTS_HELD])


def _share_out(function: Callable[[Item], Result], work: list[Item], threads: int) -> list[Result]:
    results: list[Any] = [None] * len(work)
    errors: dict[int, BaseException] = {}
    pending = list(reversed(range(len(work))))
    floating_point_rules: Any = np.geterr()

    def drain() -> None:
        with _inside("in_thread_map"), np.errstate(**floating_point_rules):
            while True:
                try:
                    position = pending.pop()
                except IndexError:
                    return
                try:
                    results[position] = function(work[position])
                except BaseException as error:
                    pending.clear()
                    errors[position if isinstance(error, Exception) else -1] = error

    # Threads that live for one call cost little, and leave no pool for a fork to break.
    helpers = []
    try:
        for _ in range(threads - 1):
            helper = threading.Thread(target=drain, name="survformula", daemon=True)
            try:
                helper.start()
            except RuntimeError:  # The system has no thread to spare.
                break
            helpers.append(helper)
        drain()
    finally:
        pending.clear()
        for helper in helpers:
            helper.join()
    if errors:
        raise errors[min(errors)]
    return results


def check_n_jobs(n_jobs: object) -> None:
    """Refuse anything but None or a whole number other than zero."""
    whole = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and (not whole or n_jobs == 0):
        raise SurvformulaError(
            f"n_jobs={n_jobs!r} is not a number of processes. Give a positive whole number, "
            "-1 for every core, or None to follow joblib's configuration."
        )


def job_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    n_jobs: int | None = None,
    progress: bool = True,
    description: str,
) -> list[Result]:
    """Run independent refits through joblib, keeping their order.

    `n_jobs=None` means this process, unless `joblib.parallel_config` says otherwise.
    Warnings given in another process stay there, so `function` should return what the
    caller must report.
    """
    check_n_jobs(n_jobs)
    import joblib

    work = list(items)
    backend, _ = joblib.parallel.get_active_backend()
    streams = getattr(backend, "supports_return_generator", False)
    run = joblib.Parallel(
        n_jobs=None if n_jobs is None else int(n_jobs),
        return_as="generator" if streams else "list",
    )
    with ExitStack() as stack:
        if client := getattr(backend, "client", None):
            from survformula._dask import held_by_workers

            function = stack.enter_context(held_by_workers(client, function))
        results = run(joblib.delayed(_run_job)(function, item) for item in work)
        bar = progress_bar(results, description=description, enabled=progress, total=len(work))
        return list(bar)


def _run_job(function: Callable[[Item], Result], item: Item) -> Result:
    # With one BLAS thread, a job gives the same bits here as in a worker.
    with _inside("in_job"), single_threaded_blas:
        return function(item)


def progress_bar(
    iterable: Iterable[Item], *, description: str, enabled: bool = True, total: int | None = None
) -> Iterator[Item]:
    """Yield the items, with a bar once the loop has run for two seconds.

    The bar shows only in a terminal or a notebook, and not from inside a job.
    """
    items = iter(iterable)
    if not enabled or _place.in_job or _place.in_thread_map or not _watched() or _in_worker():
        yield from items
        return
    if total is None and isinstance(iterable, Sized):
        total = len(iterable)
    due = time.monotonic() + _QUIET_SECONDS
    bar = None
    try:
        for done, item in enumerate(items, start=1):
            yield item
            if bar is not None:
                bar.update()
            elif time.monotonic() >= due and done != total:
                bar = _bar_type()(desc=description, total=total, initial=done, leave=False)
    finally:
        if bar is not None:
            bar.close()


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.partition(".")[0] == "ipykernel"


def _watched() -> bool:
    try:
        return _in_notebook() or bool(sys.stderr.isatty())
    except (AttributeError, ValueError):  # No stream, or a closed one.
        return False


def _bar_type() -> Any:
    # tqdm.auto would warn in a notebook that lacks ipywidgets.
    widgets = _in_notebook() and importlib.util.find_spec("ipywidgets") is not None
    return importlib.import_module("tqdm.notebook" if widgets else "tqdm").tqdm
