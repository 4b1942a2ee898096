import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import survformula as sf


@pytest.mark.parametrize(
    "effect, beta",
    [
        ("constant", lambda t: 0.5),
        ("linear", lambda t: 1 - t / 2),
        ("steep", lambda t: 2 * np.exp(-3 * t)),
    ],
)
def test_events_match_the_stated_hazard(effect, beta):
    data = sf.datasets.simulate_time_varying(8000, effect=effect, exposed=0.6, cluster_size=2)
    assert_allclose(data["x"].mean(), 0.6, atol=0.03)
    edges = np.linspace(0, 2, 81)
    exposed = np.array([quad(lambda t: np.exp(beta(t)), 0, end)[0] for end in edges])
    risk = np.where(data["stratum"], 0.7, 0.4) * np.exp(0.5 * data["z"])
    for until in (0.3, 2):
        time = np.minimum(data["time"], until)
        expected = risk @ np.where(data["x"], np.interp(time, edges, exposed), time)
        observed = data["status"][data["time"] <= until].sum()
        assert abs(observed - expected) < 4 * np.sqrt(expected)


def test_a_bad_share_is_refused():
    with pytest.raises(sf.SurvformulaError, match="between 0 and 1"):
        sf.datasets.simulate_time_varying(10, exposed=30)
