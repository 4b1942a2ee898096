import itertools
import json
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from validation import _overview, _page, _store, harness
from validation.__main__ import main
from validation.harness import Cell, Covered, Estimate, Rejected, generator, run_cell, verdicts

STUDY = '''"""Normal mean

One draw of known variance.
"""
from validation.harness import Cell, Estimate

calls = []

def run(rng, se=1):
    calls.append(se)
    return {"mean": Estimate(rng.normal(), 0, se)}

CELLS = [
    Cell("x | right", run, headline=("mean",), paper={"mean": {"coverage": 0.951}}),
    Cell("narrow", lambda rng: run(rng, 0.5), demonstration=True),
]
'''


@pytest.fixture
def project(tmp_path, monkeypatch):
    (tmp_path / "studies").mkdir()
    (tmp_path / "studies" / "normal.py").write_text(STUDY)
    monkeypatch.syspath_prepend(tmp_path)
    yield SimpleNamespace(
        run=lambda *argv: main([*argv, "--jobs", "1"], package="studies"),
        calls=lambda: len(sys.modules["studies.normal"].calls),
        results=tmp_path / "studies" / "results" / "normal.json",
        full=lambda: _page.page(list(_store.read_all(tmp_path / "studies").values())),
        page=tmp_path / "docs" / "validation.md",
    )
    for name in ("studies", "studies.normal"):
        sys.modules.pop(name, None)


def test_figures_follow_their_definitions():
    def run(rng):
        z = rng.normal()
        return {
            "estimate": Estimate(2 + z, 2, se=0.5),
            "interval": Estimate(z, 0, se=9, interval=(z - 1, z + 2)),
            "band": Covered(z > 0, width=abs(z)),
            "test": Rejected(z > 1, null=False),
            "number": z,
        }

    found = run_cell(Cell("c", run), 50, {})["quantities"]
    z = np.array([generator("c", run).normal() for run in range(50)])
    spread = {"runs": 50, "mean": z.mean(), "sd": z.std(ddof=1)}
    estimate = {"mean": 2 + z.mean(), "truth": 2, "bias": z.mean(), "se": 0.5, "width": 1.95996}
    assert found["number"] == pytest.approx(spread, 1e-5)
    assert found["estimate"] == pytest.approx(
        spread | estimate | {"coverage": np.mean(abs(z) < 0.98)}, 1e-5
    )
    assert found["interval"]["coverage"] == np.mean((z > -2) & (z < 1))
    assert found["band"]["width"] == pytest.approx(abs(z).mean(), 1e-5)
    assert found["test"] == {"runs": 50, "power": np.mean(z > 1)}


@pytest.mark.parametrize(
    ("runs", "figures", "verdict"),
    [
        (1000, {"coverage": 0.935}, "covers"),
        (1000, {"coverage": 0.934}, "misses"),
        (1000, {"coverage": 0.97}, "covers"),
        (1000, {"coverage": 0.971}, "conservative"),
        (4000, {"coverage": 0.93}, "misses"),
        (1000, {"size": 0.065}, "holds its size"),
        (1000, {"size": 0.066}, "misses"),
        (1000, {"size": 0.029}, "conservative"),
        (1000, {"power": 0.5}, ""),
        (999, {"coverage": 0.95}, "too few runs"),
        (1000, {"coverage": 0.95, "runs": 989}, "too many failed runs"),
    ],
)
def test_the_rule(runs, figures, verdict):
    summary = {"runs": runs, "quantities": {"q": {"runs": runs} | figures}}
    assert verdicts(summary) == {"q": verdict}
    assert verdicts(summary | {"demonstration": ("q",)}) == {"q": "demonstration"}


@pytest.mark.parametrize(
    ("message", "se", "bar", "verdict"),
    [
        ("Use wide=True.", 1.1, 0.935, harness.WARNED),
        ("Use wide=True.", 0.8, 0.935, "misses"),
        ("Something else.", 1.1, 0.935, "misses"),
        ("Something else.", 1.1, 0.6, "covers"),
    ],
)
def test_a_miss_passes_only_if_a_warning_names_a_remedy_that_covers(message, se, bar, verdict):
    def run(rng):
        z = rng.normal()
        warnings.warn(message, stacklevel=1)
        return {"q": Estimate(z, 0, 0.5)} | harness.remedied({"q": Estimate(z, 0, se)})

    cell = Cell("c", run, remedy="wide=True", bar=bar)
    summary = run_cell(cell, 1000, {}, extend=False)
    assert verdicts(summary | harness.declared(cell))["q"] == verdict


def test_a_miss_is_extended_with_the_same_seeds():
    outcomes = {}
    cell = Cell("narrow", lambda rng: {"q": Estimate(rng.normal(), 0, se=0.5)})
    assert run_cell(cell, 1000, outcomes)["runs"] == 4000
    for run in (0, 3999):
        assert outcomes[run].numbers["q"]["mean"] == generator("narrow", run).normal()


def test_failed_runs_and_warnings_are_counted():
    count = itertools.count()

    def run(rng):
        run = next(count)
        if run == 3:
            warnings.warn("odd", stacklevel=1)
        return {"q": np.nan if run == 9 else 1 / (run % 4)}

    summary = run_cell(Cell("c", run), 10, {})
    assert (summary["failed"], summary["warned"], summary["quantities"]["q"]["runs"]) == (4, 1, 6)
    assert [(e["runs"], e["first_run"]) for e in summary["errors"]] == [(3, 0), (1, 9)]
    assert verdicts(run_cell(Cell("c", lambda rng: 1 / 0), 2, {})) == {
        "all": "too many failed runs"
    }


def test_a_trial_is_printed_and_not_stored(project, capsys):
    assert project.run("normal", "--runs", "20", "--cells", "nar*") == 0
    assert "| narrow | mean | 20 |" in capsys.readouterr().out
    assert not project.results.exists()
    assert not project.page.exists()


def test_stopping_and_resuming_gives_the_same_page(project, monkeypatch):
    with monkeypatch.context() as patch:
        clock = SimpleNamespace(time=project.calls)
        project.run("--render-only")
        patch.setattr(harness, "time", clock)
        patch.setattr(sys.modules[main.__module__], "time", clock)
        assert project.run("--seconds", "1300") == 3
        assert "narrow: not run" in project.full()
        assert project.run("--seconds", "1300") == 0
    assert project.run("--resume") == 0
    assert project.calls() == 2000
    resumed = project.full()
    for text in (r"| Normal mean | x \| right |", "One draw", "coverage 0.951", "demonstration |"):
        assert text in resumed
    assert json.loads(project.results.read_bytes())["cells"]["narrow"]["runs"] == 1000

    assert project.run() == 0
    assert project.calls() == 4000
    assert project.full() == resumed

    project.run("--render-only")
    # The other design is a demonstration, which the row does not sum up.
    assert "| Normal mean (1 design) |" in project.page.read_text(encoding="utf-8")


def test_the_overview_gives_a_remedy_its_own_row_and_names_every_shortfall():
    def cell(advised, **coverage):
        quantities = {
            name.replace("_", harness.REMEDIED): {"runs": 1000, "coverage": rate, "width": width}
            for name, (rate, width) in coverage.items()
        }
        return {"runs": 1000, "advised": advised, "remedy": "wide=True", "quantities": quantities}

    cells = {
        "mended": cell(900, a=(0.9, 1), b=(0.92, 5), a_=(0.96, 2), b_=(0.94, 6)),
        "silent": cell(100, band=(0.9, 1), band_=(0.95, 2)),
        "resists": cell(900, band=(0.8, 1), band_=(0.91, 2)),
        "later": {},
    }
    text = _overview.page({"hard": {"cells": cells}})
    for line in (
        "| **mended** | 90.0 | 1.0 |  |  | Warns in 90% |\n"
        "| ↳ `wide=True` | 94.0 | 2.0 |  |  | Covers |",
        "| **silent** |  |  | 90.0 | 1.0 | **Short**; warns in 10% |",
        "| ↳ `wide=True` |  |  | 91.0 | 2.0 | **Short** |",
        "- **silent.** In 1,000 runs: band (90.0%).\n"
        "- **resists.** In 1,000 runs: band, with the remedy (91.0%).",
        "Not run: later.",
    ):
        assert line in text
    assert "**mended.**" not in text
