"""A (start, stop) row that spans no event time is in no risk set, so it changes no curve."""

import numpy as np
import pandas as pd
import pytest

import survformula as sf

TIMES = [3, 8, 14]


@pytest.fixture(scope="module")
def tables():
    """Everyone followed from zero, and the same with idle rows as the only late entrants."""
    rng, n = np.random.default_rng(0), 200
    data = pd.DataFrame(
        {
            "start": 0.0,
            "stop": rng.integers(1, 21, n).astype(float),
            "cause": rng.integers(3, size=n),
            "x": rng.standard_normal(n),
            "id": np.arange(n) // 2,
        }
    )
    last = data[data["stop"] < 20].head(40)
    idle = last.assign(start=last["stop"], stop=last["stop"] + 0.5, cause=0)
    return data, pd.concat([data, idle])


@pytest.mark.parametrize("response", ["Surv(start, stop, cause > 0)", "Event(start, stop, cause)"])
def test_survfit(tables, response):
    without, with_idle = (
        sf.survfit(f"{response} ~ 1", each, cluster="id").summary_frame(TIMES) for each in tables
    )
    np.testing.assert_allclose(with_idle[["estimate", "se"]], without[["estimate", "se"]])


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(start, stop, cause > 0) ~ x", {}),
        ("Surv(start, stop, cause > 0) ~ tv(x)", {"bandwidth": 5, "tau": 18}),
        ("Event(start, stop, cause) ~ x", {}),
    ],
)
def test_regressions(tables, formula, options):
    without, with_idle = (
        sf.fit(formula, each, cluster="id", **options).get_prediction({"x": 1}, TIMES)
        for each in tables
    )
    np.testing.assert_allclose(
        with_idle.summary_frame()[["estimate", "se"]],
        without.summary_frame()[["estimate", "se"]],
        rtol=1e-6,
    )
