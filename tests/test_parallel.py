import _thread
import io
import os
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pytest
import scipy.linalg  # noqa: F401
import threadpoolctl

from survformula import parallel
from survformula.errors import SurvformulaError
from survformula.parallel import job_map, progress_bar, thread_count, thread_map


@pytest.fixture(autouse=True)
def _two_threads(monkeypatch):
    monkeypatch.setenv("SURVFORMULA_THREADS", "2")


def on_both_threads(function):
    """Run `function` in two items that can only finish if they overlap."""
    barrier = threading.Barrier(2, timeout=10)
    return thread_map(lambda _: (barrier.wait(), function())[1], range(2))


def blas_threads():
    return {library["num_threads"] for library in parallel._blas_libraries().info()}


def test_thread_map_keeps_the_order():
    assert thread_map(lambda i: (time.sleep(0.001 * (i % 3)), i)[1], range(20)) == list(range(20))
    assert thread_map(abs, []) == []


def test_items_run_side_by_side_and_nested_maps_do_not():
    def inner_threads():
        return set(thread_map(lambda _: threading.get_ident(), range(4)))

    first, second = on_both_threads(inner_threads)
    assert len(first) == len(second) == 1
    assert first != second
    assert thread_count() == 2


def test_blas_has_one_thread_inside_and_is_restored():
    with threadpoolctl.threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        assert all(inside <= {1} for inside in on_both_threads(blas_threads))
        with pytest.raises(ZeroDivisionError):
            thread_map(lambda i: 1 / i, range(2))
        assert blas_threads() == before


def test_floating_point_rules_reach_the_threads():
    with np.errstate(over="ignore"):
        assert on_both_threads(lambda: np.exp(1e4)) == [np.inf, np.inf]


def test_the_earliest_items_error_is_raised():
    def fail(i):
        time.sleep(0.02 * (i == 0))
        raise KeyError(i)

    with pytest.raises(KeyError, match="0"):
        thread_map(fail, range(10))


def test_ctrl_c_cancels_pending_items():
    begun = []

    def work(i):
        begun.append(i)
        if i == 3:
            _thread.interrupt_main()
        time.sleep(0.005)

    with pytest.raises(KeyboardInterrupt):
        thread_map(work, range(1000))
    assert len(begun) < 500
    assert not any(thread.name == "survformula" for thread in threading.enumerate())


@pytest.mark.parametrize("setting", ["0", "-1", "two", "1.5"])
def test_a_bad_thread_setting_is_named(monkeypatch, setting):
    monkeypatch.setenv("SURVFORMULA_THREADS", setting)
    with pytest.raises(SurvformulaError, match="SURVFORMULA_THREADS"):
        thread_map(abs, range(2))


def test_the_default_follows_cpu_affinity(monkeypatch):
    monkeypatch.delenv("SURVFORMULA_THREADS")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 4, 5}, raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(parallel, "_quota", lambda: 0)
    assert thread_count() == 3


@pytest.mark.parametrize(
    "ours, openmp, quota, expected",
    [("", "2", 0, 2), ("", "4,2", 0, 4), ("", "99", 0, 8), ("", "x", 3, 3), ("5", "1", 1, 5)],
)
def test_the_default_keeps_within_openmp_and_the_quota(monkeypatch, ours, openmp, quota, expected):
    monkeypatch.setenv("SURVFORMULA_THREADS", ours)
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(parallel, "_quota", lambda: quota)
    assert thread_count() == expected


@pytest.mark.parametrize(
    "group, files, expected",
    [
        ("0::/", {}, 0),
        ("0::/", {"cpu.max": "max 100000"}, 0),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        (
            "2:cpu,cpuacct:/x",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("2:cpu,cpuacct:/x", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 0),
    ],
)
def test_quotas_are_read_from_either_version_of_control_groups(tmp_path, group, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {**files, "proc/self/cgroup": group}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert parallel._quota(tmp_path) == expected


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_works_after_a_fork_and_loads_no_joblib():
    script = """
import os, sys
from survformula.parallel import thread_map
thread_map(abs, range(4))
assert not {"joblib", "tqdm"} & set(sys.modules)
if os.fork() == 0:
    os._exit(thread_map(abs, [-1, -2]) != [1, 2])
sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


def test_jobs_run_here_by_default_and_keep_their_threads():
    found = job_map(lambda i: (i, os.getpid(), thread_count()), range(3), description="test")
    assert found == [(i, os.getpid(), 2) for i in range(3)]
    assert job_map(abs, [], description="test") == []


def test_jobs_in_other_processes_use_one_thread():
    found = job_map(
        lambda i: (i, os.getpid(), thread_count()), range(4), n_jobs=2, description="test"
    )
    assert [(i, threads) for i, _, threads in found] == [(i, 1) for i in range(4)]
    assert os.getpid() not in {pid for _, pid, _ in found}


def test_jobs_follow_a_dask_configuration():
    distributed = pytest.importorskip("distributed")

    def work(i):
        return i, distributed.get_worker().name, thread_count()

    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            assert job_map(work, range(4), description="test") == [(i, 0, 1) for i in range(4)]
        assert client.submit(thread_count).result() == 1


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2", True])
def test_bad_n_jobs(n_jobs):
    with pytest.raises(SurvformulaError, match="n_jobs"):
        job_map(abs, [1], n_jobs=n_jobs, description="test")


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "quiet_seconds", "enabled", "shown"),
    [
        (Terminal, 0, True, True),
        (Notebook, 0, True, True),
        (Terminal, 60, True, False),
        (Terminal, 0, False, False),
        (io.StringIO, 0, True, False),
    ],
)
def test_when_the_bar_shows(monkeypatch, stream, quiet_seconds, enabled, shown):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", quiet_seconds)
    monkeypatch.setattr(sys, "stderr", stream())
    assert list(progress_bar(range(5), description="Loop", enabled=enabled)) == list(range(5))
    job_map(
        lambda _: list(progress_bar(range(3), description="Inner")),
        range(5),
        progress=enabled,
        description="Refits",
    )
    text = sys.stderr.getvalue()
    assert ("Loop" in text, "Refits" in text, "1/5" in text, bool(text)) == (shown,) * 4
    assert "Inner" not in text
