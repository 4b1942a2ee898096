import numpy as np
import pytest


@pytest.fixture
def trial(lung):
    """Ninety patients with tied times, a quarter of the statuses unknown, weights and clusters."""
    data = lung.iloc[110:200].reset_index(drop=True)
    row = np.arange(len(data))
    return data.assign(
        time=data["time"] // 10 * 10 + 10,
        complete=data["status"] - 1,
        status=(data["status"] - 1).mask(row % 4 == 1),
        score=np.sin(row),
        counts=1 + row % 3,
        fractional=0.5 + row % 7 / 4,
        family=row // 3,
    )
