"""The verdicts, and the page that is written from the stored figures."""

import pytest

from benchmarks import __main__ as command
from benchmarks import page
from benchmarks.jobs import JOBS
from benchmarks.tables import Report
from benchmarks.worker import Failed


def timing(seconds, megabytes=10.0):
    return {"seconds": seconds, "megabytes": megabytes, "runs": 3, "kernel": 0.1}


def log_rank(ours, gaps=(0.0, 0.0)):
    steps = [
        {"rows": rows, "ours": timing(ours), "theirs": timing(1.0), "gap": gap}
        for rows, gap in zip((1_000, 1_000_000), gaps, strict=True)
    ]
    return {"peers": {"statsmodels": {"steps": steps, "stopped": None, "version": "0.15"}}}


def report(name, figures):
    return Report({name: {"machine": "A machine.", **figures}})


def test_the_page_holds_the_stored_figures_and_no_others():
    written = page.PAGE.read_text(encoding="utf-8").split(page.MARK)[1]
    assert written == page.section(page.stored())
    assert (page.PAGE.parent / page.PLOT).exists() == (page.PLOT in written)


def test_a_loss_is_a_miss_and_a_different_answer_at_any_size_is_a_fault():
    won, lost = report("log-rank", log_rank(0.5)), report("log-rank", log_rank(1.25))
    assert (won.met, won.misses, won.faults) == (1, [], [])
    assert "statsmodels (0.15) | 1 s | 2× faster | faster: met" in won.markdown()
    assert lost.misses == ["Log-rank test, beside statsmodels: 1.25× slower; the target is faster."]
    assert "Targets met: 0 of 1." in lost.markdown() and not lost.faults
    assert "differ by 1e-03" in report("log-rank", log_rank(0.5, gaps=(1e-3, 0))).faults[0]


@pytest.mark.parametrize("absent", [True, False])
def test_an_absent_peer_is_skipped_but_a_broken_one_is_a_fault(absent):
    found = report(
        "log-rank", {"peers": {"statsmodels": {"steps": [], "stopped": "why", "absent": absent}}}
    )
    assert (found.met, len(found.skipped), len(found.faults)) == (0, absent, not absent)
    assert "beside statsmodels: why." in found.markdown()


def test_cost_growth_and_memory_are_each_judged():
    dear = report("cost-tv", {"ours": timing(2.1), "unit": timing(0.1)})
    assert dear.misses == ["`tv()` at its defaults: 21.0 Cox fits; the target is 20."]
    design = 8e7 / 2**20
    figures = {
        "unit": timing(0.1),
        "fit": [timing(0.1, 0.4 * design), timing(1.5, 4 * design)],
        "band": [timing(1.1, 0.25 * design), timing(11, 3 * design)],
    }
    grown = report("growth-robust", figures)
    assert grown.met == 3
    assert grown.misses == [
        "Cox, robust: time grows 15.0×; the target is 14.",
        "Cox, robust: 4.00 designs; the target is 3.5.",
        "Cox, robust, its band: 11.0 Cox fits; the target is 10.",
        "Cox, robust, its band: memory grows 12.0×; the target is 11.",
    ]


def test_a_run_outlives_a_failure_and_resumes_after_an_interruption(tmp_path, monkeypatch):
    (tmp_path / "images").mkdir()
    monkeypatch.setattr(page, "RESULTS", tmp_path / "results.json")
    monkeypatch.setattr(page, "PAGE", tmp_path / "page.md")
    page.PAGE.write_text(f"Before.\n{page.MARK}{page.MARK}After.\n")
    cost = {"ours": timing(1.0), "unit": timing(0.1)}
    outcomes = {"log-rank": log_rank(0.5), "cost-tv": Failed(), "cost-weibull": KeyboardInterrupt()}
    names, asked = list(outcomes), []

    def measure(self, job):
        asked.append(next(name for name in names if JOBS[name] is job))
        if isinstance(outcome := outcomes[asked[-1]], BaseException):
            raise outcome
        return outcome

    monkeypatch.setattr(command.Runner, "measure", measure)
    with pytest.raises(KeyboardInterrupt):
        command.main(["--save", *names])
    assert "**Fault.** `tv()` at its defaults failed" in page.PAGE.read_text(encoding="utf-8")
    outcomes |= {"cost-tv": cost, "cost-weibull": cost}
    assert command.main(["--save", "--resume", *names]) == 0
    assert asked == [*names, *names[1:]]
    written = page.PAGE.read_text(encoding="utf-8")
    assert written.startswith("Before.") and written.endswith("After.\n")
    assert "Targets met: 2 of 3." in written and (tmp_path / page.PLOT).exists()
