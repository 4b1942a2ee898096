import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import survformula as sf
from survformula.datasets import simulate_unknown_status


@pytest.mark.parametrize("censoring", ["exponential", "shifted", "uniform"])
@pytest.mark.parametrize(
    ("censored", "unknown", "by"), [(0.05, 0.9, "time"), (0.4, 0.2, "time"), (0.9, 0.3, "time+z")]
)
def test_shares_and_probabilities_are_as_stated(censoring, censored, unknown, by):
    data = simulate_unknown_status(
        40_000, censoring=censoring, censored=censored, unknown=unknown, unknown_by=by, rng=1
    )
    known = data["status"].notna()
    assert 1 - data["true_status"].mean() == pytest.approx(censored, abs=0.01)
    assert 1 - known.mean() == pytest.approx(unknown, abs=0.01)
    assert (data["status"] == data["true_status"])[known].all()
    m = data["event_probability"]
    residuals = (data["true_status"] - m)[m.sort_values().index]
    assert residuals.cumsum().abs().max() < 4 * np.sqrt((m * (1 - m)).sum())

    cox = sf.fit("Surv(time, true_status) ~ x", data)
    assert abs(cox.params["x"] - 1) < 4 * cox.bse["x"]
    assert data["true_status"].sum() / (data["time"] @ np.exp(data["x"])) == pytest.approx(1, 0.06)


def test_the_seed_decides_the_table():
    assert_frame_equal(simulate_unknown_status(50), simulate_unknown_status(50))
    assert not simulate_unknown_status(50, rng=1).equals(simulate_unknown_status(50, rng=2))
    assert simulate_unknown_status(50, unknown=0)["status"].notna().all()


@pytest.mark.parametrize(
    "options", [{"n": 0}, {"censored": 40}, {"unknown": -0.1}, {"censoring": "weibull"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(sf.SurvformulaError, match=next(iter(options))):
        simulate_unknown_status(**{"n": 10, **options})
