"""Run the demo and the teaching notebooks."""

import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_demo_prints_the_fit_and_saves_two_pictures(tmp_path, capsys):
    runpy.run_path(EXAMPLES / "demo.py")["main"](tmp_path)
    printed = capsys.readouterr().out
    assert "tv(log(protime, 1.1))" in printed and "Wald test of age = 0" in printed
    assert [path.read_bytes()[1:4] for path in tmp_path.iterdir()] == [b"PNG", b"PNG"]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PYTHONPATH", str(EXAMPLES.parent), prepend=":")
    notebook = nbformat.read(path, as_version=4)
    assert "## Exercises" in notebook.cells[-1].source
    assert not any(cell.get("outputs") for cell in notebook.cells), "Commit it without outputs."

    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    # A notebook may show one of the package's own warnings, to teach it.
    complaints = [output["text"] for output in outputs if output.get("name") == "stderr"]
    assert not [text for text in complaints if "Warning" in text.replace("SurvformulaWarning", "")]
