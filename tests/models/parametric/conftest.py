import numpy as np
import pytest

import survformula as sf


@pytest.fixture(scope="session")
def visits():
    """lung, with the columns that tests/reference/parametric.R adds."""
    data = sf.datasets.load("lung")
    row, time = np.arange(len(data)), data["time"]
    gap, seen = 60 + 20 * (row % 4), (data["status"] == 1) | (row % 5 == 0)
    return data.assign(
        lo=time.where(seen, time - time % gap).replace(0, np.nan),
        hi=time.where(seen, time - time % gap + gap).where(data["status"] == 2),
        entry=np.floor(time * (row % 3) / 4),
        whole=1 + row % 3,
        fractional=0.5 + (row % 7) / 4,
        family=row // 3,
        z=(data["age"] - 60) / 10,
        years=time / 365,
    )
