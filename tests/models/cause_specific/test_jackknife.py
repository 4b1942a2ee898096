import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife
from tests.models.competing import small

DATA = small(240)
A, B = {"x": 0.5, "z": 1, "o": 0.1, "s": 0}, {"x": -1.0, "z": 0, "o": 0.0, "s": 1}
TIMES = [0.1, 0.3, 0.6]
CURVES = [
    {"what": "survival"},
    {"what": "cumhaz"},
    {"what": "cumhaz", "cause": 3},
    {"what": "incidence", "cause": 1},
    {"what": "incidence", "cause": 2, "form": "plug-in"},
]


def predict(res, subject, what, **options):
    return getattr(res, f"predict_{what}")(subject, TIMES, **options).to_numpy()[:, 0]


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("entry, time, cause", {"ties": "efron"}),
        ("entry, time, masked", {"cause_model": "~ time + x"}),
        ("time, masked", {"cause_model": "~ log(time) | z"}),
    ],
)
def test_coefficients_curves_and_differences(response, options):
    def fit(weights):
        formula = f"Event({response}) ~ x + z + offset(o) | s"
        return sf.fit(formula, DATA, weights=weights, cluster="id", tol=1e-12, **options)

    def estimate(weights):
        res = fit(weights)
        curves = [predict(res, A, **curve) for curve in CURVES]
        difference = curves[3] - predict(res, B, **CURVES[3])
        gamma = [model.params for model in res.auxiliary.values()]
        return np.concatenate([res.params, *curves, difference, *gamma])

    res = fit(DATA["w"])
    se = [res.get_prediction(A, TIMES, **curve).summary_frame()["se"] for curve in CURVES]
    se.append(res.difference_band(A, B, cause=1, interval=(0.1, 0.6)).frame["se"].asof(TIMES))
    se += [model.bse for model in res.auxiliary.values()]
    expected = jackknife.covariance(estimate, DATA["w"], clusters=DATA["id"])
    assert_allclose(res.cov_params(), expected[:6, :6], rtol=1e-5, atol=1e-9)
    assert_allclose(np.concatenate(se), np.sqrt(np.diag(expected))[6:], rtol=1e-6)


def test_rows_as_units():
    data = sf.datasets.simulate_competing_risks(40, rng=2)

    def fit(weights):
        return sf.fit("Event(time, cause) ~ z1", data, cause_model="~ time", weights=weights)

    def estimate(weights):
        res = fit(weights)
        return [*res.params, *predict(res, {"z1": 0.3}, "incidence", cause=2)]

    res = fit(None)
    se = [*res.bse, *res.get_prediction({"z1": 0.3}, TIMES, cause=2).summary_frame()["se"]]
    assert_allclose(se, np.sqrt(np.diag(jackknife.covariance(estimate, 40))), rtol=1e-5)
