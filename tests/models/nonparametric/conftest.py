import numpy as np
import pytest

from survformula import datasets


@pytest.fixture(scope="session")
def table():
    """A bundled table with the extra columns of tests/reference/nonparametric.R."""

    def load(name):
        data = datasets.load(name)
        row = np.arange(len(data))
        data = data.assign(none=1, whole=1 + row % 3, fractional=0.5 + row % 7 / 4, family=row // 3)
        if name == "mgus2":
            data["time"] = np.where(data["pstat"] == 1, data["ptime"], data["futime"])
            data["status"] = np.where(data["pstat"] == 1, 1, 2 * data["death"])
        return data

    return load
