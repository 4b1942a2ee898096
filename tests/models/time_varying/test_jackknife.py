"""Every variance against the infinitesimal jackknife, with the tuning held fixed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula.estimators.fit import Quantity
from survformula.estimators.time_varying import fit as whole_fit
from survformula.inference import interpolated_process
from tests import jackknife

FORMULA = "Surv(start, stop, status) ~ z + tv(x + v) + g + offset(shift) | stratum"
TIMES = np.array([0.01, 0.3, 0.93, 1.6])
A = {"x": 1.0, "z": -0.5, "v": 45, "g": "b", "shift": 0.2, "stratum": 1}
B = {**A, "x": -0.5, "stratum": 0}


@pytest.mark.parametrize(
    "options",
    [
        {"bandwidth": 0.5},
        {"bandwidth": 0.6, "method": "integrated"},
        {"bandwidth": "events"},
        {"bandwidth": "cv", "method": "integrated", "kernel": "uniform"},
    ],
    ids=str,
)
def test_influence_functions(awkward, options, monkeypatch):
    data = awkward.assign(id=awkward["id"] % 12)
    options = {"cluster": "id", "grid": 9, "tol": 1e-12, **options}
    res = sf.fit(FORMULA, data, weights="w", **options)
    monkeypatch.setattr(whole_fit, "tune", lambda *_: res._fit.estimate.tuning)
    if options["bandwidth"] != "events":
        options |= {"bandwidth": res.bandwidth, "boundary": "fit"}
    bands = [
        res.coef_band("x - 3 * v"),
        res.cumulative_coef_band("x"),
        res.difference_band(A, B, interval=(0.3, 1.6)),
    ]

    def estimates(weights):
        new = sf.model(FORMULA, data, weights=weights, **options)
        new = new._fit(new._options)
        coefficient, cumulative, difference = (band.frame.index for band in bands)
        return np.concatenate(
            [
                new.params,
                new.predict_survival(A, TIMES)[0],
                new.coef(coefficient) @ [1, -3],
                new._paths.integral(0.0, cumulative.to_numpy()) @ new.coef()["x"],
                (new.predict_survival(A, difference) - new.predict_survival(B, difference))[0],
            ]
        )

    expected = jackknife.covariance(estimates, data["w"], clusters=data["id"])
    assert_allclose(res.cov_params(), expected[:3, :3], rtol=1e-5)
    found = [res.bse, res.get_prediction(A, TIMES).summary_frame()["se"]]
    found += [band.frame["se"] for band in bands]
    assert_allclose(np.concatenate(found), np.sqrt(np.diag(expected)), rtol=1e-5, atol=1e-10)


def test_each_rows_influence_on_a_survival_curve():
    data = sf.datasets.simulate_time_varying(120, rng=5)
    formula, options = "Surv(time, status) ~ z + tv(x)", {"bandwidth": 0.5, "tau": 1.8}
    res, rows = sf.fit(formula, data, **options), [0, 1, 2, 3, 4]

    def survival(weights):
        return sf.fit(formula, data, weights=weights, **options).predict_survival(A, TIMES)[0]

    curve = res._fit.curve(res._one_subject(A), TIMES, Quantity("survival"))
    found = res._fit.estimate.sample.rows.sets.unsort(curve.process.dense())[rows]
    assert_allclose(found, jackknife.influence(survival, 120, units=rows), atol=1e-7)


def test_standard_errors_between_anchors_are_close(monkeypatch):
    data = sf.datasets.simulate_time_varying(4000, effect="steep", rng=2)
    res = sf.fit("Surv(time, status) ~ z + tv(x) | stratum", data, bandwidth=0.3, boundary="fit")
    found = res.survival_band(A, draws=8000)
    monkeypatch.setattr(interpolated_process, "_ALWAYS_EXACT", 10_000)
    exact = res.survival_band(A, draws=8000)
    assert not np.allclose(found.frame["se"], exact.frame["se"], rtol=1e-6)
    assert_allclose(found.frame["se"], exact.frame["se"], rtol=0.01)
    assert_allclose(found.critical_value, exact.critical_value, rtol=0.01)
