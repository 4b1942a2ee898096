import json
import os
import sys
from pathlib import Path

import pytest

from survformula import datasets

# Set through the environment, so that subprocesses inherit it and matplotlib stays unloaded.
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def _dataset_fixture(name):
    @pytest.fixture(scope="session", name=name)
    def table():
        return datasets.load(name)

    return table


globals().update({name: _dataset_fixture(name) for name in datasets.names()})


@pytest.fixture(autouse=True)
def _fresh_datasets(request):
    """Hand each test its own copy of the tables, while wider fixtures can still ask for them."""
    for name in set(datasets.names()) & set(request.fixturenames):
        table = request.getfixturevalue(name)
        if hasattr(table, "copy"):
            request.node.funcargs[name] = table.copy()


@pytest.fixture(scope="session")
def reference():
    """`reference("cox")` gives R's numbers from tests/reference/cox.json."""
    folder = Path(__file__).parent / "reference"
    return lambda name: json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
