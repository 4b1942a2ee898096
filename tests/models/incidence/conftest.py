import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def study():
    """Tied times, two markers (one of three levels), and sampling that depends on the outcome."""
    rng, n = np.random.default_rng(3), 240
    z, v, m = rng.normal(5, 2, n), rng.integers(2, size=n), rng.normal(1, 1, n)
    grade = rng.choice(["a", "b", "c"], n)
    first = 0.5 * np.exp(0.3 * v + 0.2 * (m - 1))
    failure, censoring = rng.exponential(1 / (first + 0.4)), rng.uniform(0, 5, n)
    cause = (failure <= censoring) * np.where(rng.random(n) < first / (first + 0.4), 1, 2)
    prob = np.where(cause == 1, 1.0, 0.45 + 0.25 * v)
    sampled = rng.random(n) < prob
    return pd.DataFrame(
        {
            "time": np.ceil(np.minimum(failure, censoring) * 20) / 20,
            "cause": cause,
            "case": (cause == 1).astype(int),
            "z": z,
            "v": v,
            "m": m,
            "proxy": m + rng.standard_normal(n),
            "marker": np.where(sampled, m, np.nan),
            "grade": pd.Series(grade).where(sampled),
            "site": rng.choice(["n", "s"], n),
            "shift": rng.uniform(0, 0.05, n),
            "prob": prob,
            "w": rng.uniform(0.5, 2, n),
            "family": rng.integers(6, size=n),
        }
    )
