"""Every standard error, against the infinitesimal jackknife and the bootstrap."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula._ext import baseline_recursion
from survformula.estimators.fit import Quantity
from survformula.estimators.partial_strata import influence, process
from tests import jackknife

simulate = sf.datasets.simulate_unknown_strata
FORMULA = "Surv(time, status) ~ x + v + offset(v * v / 4) | stratum"
TIMES = np.array([0.0, 0.1, 0.25, 0.3, 0.6, 0.9])
SUBJECTS = {"x": [0.3, -0.5], "v": [1, 0], "w": [0.5, 1], "g": [0, 1], "stratum": [1, np.nan]}


def table(n, strata, per_unit=None):
    data, source = simulate(n, strata=strata, rng=1), np.random.default_rng(2)
    if per_unit:
        data["time"] = np.ceil(data["time"] * per_unit) / per_unit
    return data.assign(v=source.normal(size=n), g=np.arange(n) % 2, wt=source.uniform(0.5, 2, n))


def estimates(res):
    survival = res.predict_survival(SUBJECTS, TIMES).T.to_numpy().ravel()
    return np.concatenate([res.params, res.auxiliary["stratum_model"].params, survival])


def errors(res):
    curves = res.get_prediction(SUBJECTS, TIMES).summary_frame()["se"]
    return np.concatenate([res.bse, res.auxiliary["stratum_model"].bse, curves])


@pytest.mark.filterwarnings("ignore:method='npmle' is biased")
@pytest.mark.parametrize(
    "n, strata, per_unit, model, method, clusters",
    [
        (40, 2, None, "~ w", "smoothed", None),
        (150, 3, 25, "~ w + x", "smoothed", 5),
        (150, 3, None, "~ w | g", "smoothed", 5),
        (150, 3, 6, "~ w + x", "npmle", 3),
        (50, 2, None, "~ w", "npmle", 3),
    ],
)
@pytest.mark.filterwarnings("ignore:The stratum .* has fewer than 5 rows")
def test_against_the_jackknife(n, strata, per_unit, model, method, clusters):
    data, codes = table(n, strata, per_unit), clusters and np.arange(n) % clusters

    def fit(weights, **more):
        options = {"stratum_model": model, "method": method, "tol": 1e-12}
        return sf.fit(FORMULA, data, weights=weights, **options, **more)

    # Near a hazard of zero EM is slow, and a shorter step would measure where it stopped.
    expected = jackknife.covariance(
        lambda w: estimates(fit(w)), data["wt"], clusters=codes, step=1e-3
    )
    res = fit("wt", cluster=codes)
    assert_allclose(errors(res), np.sqrt(np.diag(expected)), rtol=2e-5, atol=1e-9)
    assert_allclose(res.cov_params(), expected[:2, :2], rtol=2e-5)

    # What a band for the difference draws from.
    subjects = res._subjects(SUBJECTS)
    a, b = (
        res._fit.curve(subjects.take(np.array([i])), TIMES, Quantity("survival")) for i in (0, 1)
    )
    contrast = np.kron([1, -1], np.eye(len(TIMES)))
    wanted = contrast @ expected[-12:, -12:] @ contrast.T
    process = (a - b).process
    assert_allclose(process.covariance(), wanted, rtol=1e-4, atol=1e-8)
    assert_allclose(process.dense().T @ process.dense(), wanted, rtol=1e-4, atol=1e-8)


def test_baselines_when_a_stratum_dies_out_early():
    data, codes = simulate(200, rng=3).assign(status=1), np.arange(200) % 4
    rate = np.exp(0.7 * data["x"]) * 100.0 ** data["true_stratum"]
    data["time"] = np.random.default_rng(4).exponential(1 / rate)

    def baseline(weights, **more):
        options = {"stratum_model": "~ w", "weights": weights, "tol": 1e-12}
        frame = sf.fit(
            "Surv(time, status) ~ x | stratum", data, **options, **more
        ).baseline_cumhaz()
        return frame.groupby("stratum").last()

    expected = jackknife.covariance(lambda w: baseline(w)["cumhaz"], 200, clusters=codes)
    assert_allclose(baseline(None, cluster=codes)["se"], np.sqrt(np.diag(expected)), rtol=1e-4)


@pytest.mark.parametrize("model, method", [("~ w + x", "smoothed"), ("~ w | g", "npmle")])
def test_working_in_runs_of_bins_changes_nothing(monkeypatch, model, method):
    data = table(300, 3, 6 if method == "npmle" else None)
    fit = partial(sf.fit, FORMULA, data, stratum_model=model, method=method, weights="wt")
    whole = errors(fit())
    monkeypatch.setattr(influence, "_CELLS_AT_ONCE", 1)
    monkeypatch.setattr(influence, "_ROWS_AT_ONCE", 40)
    monkeypatch.setattr(process, "_CACHED_TIMES", 0)
    res = fit()
    assert len(res._fit.linear.runs) > 3
    assert_allclose(errors(res), whole, rtol=1e-10)


def test_against_the_bootstrap():
    res = sf.fit(
        "Surv(time, status) ~ x | stratum", simulate(600), stratum_model="~ w + x", tol=1e-4
    )
    # Three standard errors of a standard deviation from 200 draws.
    assert_allclose(res.bootstrap(200).bse, res.bse, rtol=3 / np.sqrt(400))


@pytest.mark.parametrize(
    "march, blocks", [(baseline_recursion.backward, 2), (baseline_recursion.forward, 1)]
)
def test_the_kernel_refuses_wrong_shapes(march, blocks):
    sound = [np.ones((4, 2, 3)), np.array([0, 1, 4]), np.ones((2, 3, 5))]
    sound += [np.ones((4, blocks, 5)), np.ones((4, 1, 5))]
    march(*sound)
    for position, wrong in [
        (0, np.ones((4, 3, 3))),
        (1, np.array([0, 1, 5])),
        (1, np.array([-1, 1, 4])),
        (2, np.ones((1, 3, 5))),
        (3, np.ones((4, 3, 5))),
        (4, np.ones((4, 4, 5))),
        (4, np.ones((3, 1, 5))),
    ]:
        with pytest.raises(ValueError, match="differ in shape"):
            march(*sound[:position], wrong, *sound[position + 1 :])
