"""The rules for running peers, and the rounds."""

import itertools
import sys

import numpy as np
import pytest

from benchmarks import jobs, lasso, ours, runner, worker
from benchmarks.agreement import agreement, gap
from benchmarks.jobs import JOBS, Case, Peer
from benchmarks.runner import Runner, Side, alternate, ladder
from benchmarks.workloads import TABLES

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on memory")


class Scripted:
    """Stands in for a worker, with seconds and megabytes that are functions of the rows."""

    version, failed = "1", False

    def __init__(self, seconds, megabytes=lambda rows: 1.0, log=None):
        self.seconds, self.megabytes, self.log = seconds, megabytes, [] if log is None else log

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def run(self, case, first):
        self.log.append(case)
        seconds, megabytes = self.seconds(case.rows), self.megabytes(case.rows)
        return {"seconds": [seconds], "megabytes": [megabytes], "answer": [1.0]}


@pytest.mark.parametrize("last", [400, 1_000, 3_000, 40_000, 160_000, 640_000, 1_000_000])
def test_tables_start_small_and_grow_at_most_fourfold(last):
    sizes = ladder(last)
    assert (sizes[0], sizes[-1]) == (min(last, 1_000), last)
    assert all(a < b <= 4 * a for a, b in itertools.pairwise(sizes))


def test_sides_take_turns_and_the_median_is_kept():
    log, times = [], iter([1.0, 0.1, 0.4, 0.3, 2.0])
    a = Side(Scripted(lambda rows: next(times), log=log), Case("a"))
    b = Side(Scripted(lambda rows: 1.0, log=log), Case("b"))
    slow = Side(Scripted(lambda rows: 11.0, log=log), Case("c"))
    alternate([a, b, slow], most=15)
    assert "".join(case.model for case in log) == "abcabababab"
    assert a.timing() == {"seconds": 0.4, "megabytes": 1.0, "runs": 5}


def dies_when_large(rows):
    if rows > 2_500:
        raise worker.Failed("over 120 s")
    return 0.1


@pytest.mark.parametrize(
    ("peer", "reached", "why"),
    [
        (Scripted(lambda rows: rows / 1e5), 1_000_000, None),
        (Scripted(lambda rows: rows / 4e3), 100_000, "a step took over 20 s"),
        (
            Scripted(lambda n: 0.1, lambda n: (n / 500) ** 2),
            10_000,
            "the next step would pass 4 GB",
        ),
        (Scripted(lambda rows: (rows / 800) ** 2), 2_500, "the next step would pass 120 s"),
        (Scripted(dies_when_large), 2_500, "over 120 s"),
    ],
)
def test_a_peer_climbs_until_a_rule_stops_it(peer, reached, why, monkeypatch):
    monkeypatch.setattr(runner, "Worker", lambda package, python: peer)
    own = Scripted(lambda rows: 0.01)
    climb = Runner().climb(Peer("P", "p", "task"), Case("cox", rows=1_000_000), own)
    assert (climb["steps"][-1]["rows"], climb["stopped"]) == (reached, why)


@on_linux
def test_real_children_race_and_a_peer_that_is_absent_or_broken_stops_no_other():
    peers = (
        Peer("absent", "no_such_package", "floor"),
        Peer("broken", "numpy", "no_such_task"),
        Peer("floor", "numpy", "floor", tolerance=None),
    )
    found = Runner(rounds=2).measure(jobs.Race("Cox", Case("cox", rows=300), peers))["peers"]
    assert found["absent"] == {"steps": [], "stopped": "not installed", "absent": True}
    assert found["broken"]["stopped"].startswith("an error") and not found["broken"]["absent"]
    (step,) = found["floor"]["steps"]
    assert step["ours"]["runs"] == step["theirs"]["runs"] == 2
    assert step["ours"]["seconds"] > step["theirs"]["seconds"] > 0


@on_linux
def test_a_child_is_capped_and_is_ended_at_the_timeout(monkeypatch):
    script = """
import resource, time
print('@{"version": %d}' % resource.getrlimit(resource.RLIMIT_AS)[0], flush=True)
time.sleep(60)
"""
    sleeper = worker.Worker("")
    sleeper._command = [sys.executable, "-c", script]
    with sleeper:
        assert 0 < sleeper.version <= 6 * 2**30
        monkeypatch.setattr(worker, "TIMEOUT", 0.05)
        with pytest.raises(worker.Failed, match=r"over 0\.05 s"):
            sleeper.run(Case("cox"), first=True)


def test_the_gap_is_relative_and_a_missing_answer_never_agrees():
    own = np.array([200.0, 0.0, 7.0])
    assert gap(own, np.array([202.0])) == pytest.approx(0.01)
    assert gap(own, np.array([200.0, 1e-3])) == pytest.approx(0.1)
    for theirs in ([], [np.nan], [200, 0, 7, 1]):
        assert gap(own, np.array(theirs)) == np.inf


def test_a_lasso_path_is_held_to_its_optimality_conditions():
    case, table = Case("lasso", "path", "scaled", 200, 6), TABLES["scaled"](200, 6)
    *_, path = ours.path("lasso", table, 6)
    path = path.to_numpy()
    assert lasso.assess(table, path)[1].max() < 1e-3
    found = agreement(case, path, np.roll(path, 5, axis=0))
    assert found["gap"] == np.inf and found["optimality"][1] > 0.5


CASES = {(job.case.task, job.case.model): job.case for job in JOBS.values() if hasattr(job, "case")}


@pytest.mark.filterwarnings("ignore::survformula.SurvformulaWarning")
@pytest.mark.parametrize("case", CASES.values(), ids=lambda case: f"{case.task}-{case.model}")
def test_our_side_of_every_job_runs(case, monkeypatch):
    monkeypatch.setattr(ours, "SUBJECTS", 5)
    *_, answer = getattr(ours, case.task)(case.model, TABLES[case.table](500, 3), 3)
    assert np.isfinite(np.asarray(answer, dtype=float)).all()
