"""Predictions, the summary, bad input and the simulator."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import survformula as sf

FORMULA, MODEL = "Surv(time, status) ~ x | stratum", "~ w + x"
simulate = sf.datasets.simulate_unknown_strata


@pytest.fixture(scope="module")
def data():
    return simulate(300, strata=3, rng=1).set_axis(np.arange(300)[::-1] * 2)


@pytest.fixture(scope="module")
def res(data):
    return sf.fit(FORMULA, data, stratum_model=MODEL)


def test_survival_without_a_stratum_is_the_mixture(res):
    times, subject = [0, 0.3, 1], {"x": 0.5, "w": -1}
    each = res.predict_survival({"x": [0.5] * 3, "stratum": [0, 1, 2]}, times).to_numpy()
    expected = each @ res.auxiliary["stratum_model"].predict(subject).iloc[0].to_numpy()
    assert_allclose(res.predict_survival(subject, times).iloc[:, 0], expected)
    assert_allclose(res.predict_cumhaz(subject, times).iloc[:, 0], -np.log(expected), atol=1e-14)
    both = res.predict_survival({"x": [0.5, 0.5], "w": [-1, -1], "stratum": [None, 2]}, times)
    assert_allclose(both, np.column_stack([expected, each[:, 2]]))


def test_the_fitted_rows_are_predicted_as_new_data(res, data):
    pd.testing.assert_frame_equal(res.predict_survival(times=1), res.predict_survival(data, 1))
    assert_allclose(res.predict(data[["x"]]), data["x"] * res.params["x"])
    assert res.predict_median(data.iloc[:20]).notna().any()


def test_a_subject_needs_a_stratum_or_the_proxies(res):
    with pytest.raises(sf.SurvformulaError, match=r"stratum \('stratum'\), or else.*'w'"):
        res.predict_survival({"x": 0})


def test_bands(res):
    for band in (res.survival_band({"x": 0, "w": 1}), res.cumhaz_band({"x": 0, "stratum": 1})):
        frame = band.frame
        assert (frame["lower"] < frame["pointwise_lower"]).all()
        assert (frame["pointwise_upper"] < frame["upper"]).all()
    frame = res.difference_band({"x": 0, "w": 2}, {"x": 0, "w": 0}).frame
    each = res.predict_survival({"x": [0, 0], "w": [2, 0]}, frame.index)
    assert_allclose(frame["estimate"], each[0] - each[1])
    with pytest.raises(sf.SurvformulaError, match="the same to this model"):
        res.difference_band({"x": 0, "w": 2, "stratum": 1}, {"x": 0, "w": 0, "stratum": 1})


def test_past_the_follow_up(res):
    with pytest.warns(sf.SurvformulaWarning, match="not extrapolated"):
        assert res.predict_survival({"x": 0, "w": 0}, [3]).isna().all(axis=None)


def test_posterior_and_summary(res, data):
    posterior, known = res.stratum_probabilities(), data["stratum"].dropna().astype(int)
    assert posterior.index.equals(data.index)
    assert_allclose(posterior.sum(axis=1), 1)
    assert (posterior.loc[known.index].to_numpy() == np.eye(3)[known]).all()
    counts = res.summary().tables[1].frame
    assert counts["known rows"].tolist() == np.bincount(known).tolist()
    assert (
        counts["known events"].tolist() == np.bincount(known, data["status"][known.index]).tolist()
    )
    assert_allclose(counts["expected rows"], posterior.sum())
    assert_allclose(counts["expected events"], posterior[data["status"] == 1].sum())
    text = res.summary().as_text()
    assert res.nunknown == 300 - len(known) and f"{res.nunknown} (" in text
    assert "converged in" in text and "stratum=2:w" in text and "leaves out" not in text
    assert not hasattr(res, "llf") and not hasattr(res, "aic")
    assert "leaves out 'x'." in sf.fit(FORMULA, data, stratum_model="~ w").summary().as_text()


def test_pickles(res):
    subject = {"x": 0, "w": 1}
    band = res.survival_band(subject).frame
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(res)).survival_band(subject).frame, band
    )


def test_no_covariates(data):
    res = sf.fit("Surv(time, status) ~ 1 | stratum", data, stratum_model=MODEL)
    assert res.params.empty and "Strata" in res.summary().as_text()
    assert (res.survival_band({"stratum": 1}).frame["se"] > 0).all()


@pytest.mark.parametrize(
    "change, message",
    [
        ({"stratum": np.nan}, "never observed: it is missing in all 300"),
        ({"stratum": lambda d: d.stratum.where(d.stratum == 1)}, "Only the stratum 'stratum=1'"),
        (
            {"stratum": lambda d: pd.Categorical(d.stratum, [0.0, 1.0, 2.0, 3.0])},
            "'stratum=3.*' is never observed",
        ),
        ({"status": lambda d: d.status * (d.stratum != 2)}, "'stratum=2' has no known failure"),
        ({"w": lambda d: d.true_stratum}, "separation: 'w'"),
    ],
)
def test_strata_that_cannot_be_estimated(data, change, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(FORMULA, data.assign(**change), stratum_model=MODEL)


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("Surv(time, status) ~ x", {}, "needs a stratified formula"),
        ("Surv(0 * time, time, status) ~ x | stratum", {}, "one row per subject"),
        (
            "Surv(time, status) ~ x + true_stratum | stratum",
            {},
            "'true_stratum' is constant within",
        ),
        ("Surv(time, status) ~ x + I(x + true_stratum) | stratum", {}, "A combination of 'x'"),
        (FORMULA, {"stratum_model": "~ w + log(time)"}, "'time', which is part of the response"),
        (FORMULA, {"stratum_model": "~ w | status"}, "'status', which is part of the response"),
        ("Surv(time + w - w, status) ~ x | stratum", {}, "'w', which is part of the response"),
        ("Surv(time, status) ~ x + x:C(stratum) | stratum", {}, "a term or option uses it too"),
        (FORMULA, {"cluster": "stratum"}, "a term or option uses it too"),
        (FORMULA, {"stratum_model": "~ stratum"}, "gives the stratum"),
        (FORMULA, {"method": "smooth"}, "Did you mean 'smoothed'"),
        (FORMULA, {"cov_type": "nonrobust"}, "only covariance is 'robust'"),
    ],
)
def test_formulas_and_options_that_are_refused(data, formula, options, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(formula, data, **{"stratum_model": MODEL, **options})


@pytest.mark.parametrize(
    "terms, options, message, converged",
    [
        ("x | stratum", {"maxiter": 1}, "EM did not converge in 1 cycle:", False),
        ("x + spared | stratum", {}, "'spared' appears to be infinite", False),
        ("x | stratum", {"method": "npmle", "tol": 1e-4}, "method='npmle' is biased", True),
        ("x | stratum + half", {}, "rows only some of 'stratum', 'half' are missing", True),
        ("x | stratum", {"stratum_model": None}, "stratum_model='~ ...'", True),
    ],
)
def test_warnings_reach_the_summary(data, terms, options, message, converged):
    data = data.assign(spared=(1 - data["status"]) * (data["w"] > 0), half=np.arange(300) % 2)
    with pytest.warns(sf.SurvformulaWarning, match=message):
        res = sf.fit(f"Surv(time, status) ~ {terms}", data, **{"stratum_model": MODEL, **options})
    assert res.converged == converged and message in " ".join(res.summary().as_text().split())


def test_the_origin_of_time_may_predict_the_stratum(res, data):
    data = data.assign(entry=data["w"], exit=data["w"] + data["time"])
    formula = "Surv(exit - entry, status) ~ x | stratum"
    assert_allclose(sf.fit(formula, data, stratum_model="~ entry + x").params, res.params)
    with pytest.raises(sf.SurvformulaError, match="'exit', which is part of the response"):
        sf.fit(formula, data, stratum_model="~ exit + x")


@pytest.mark.parametrize(
    "known, message", [("status == 1", "censored rows"), ("time < 0.6", "failures after time")]
)
def test_outcomes_whose_stratum_is_never_known(data, known, message):
    data = data.assign(stratum=data["true_stratum"].where(data.eval(known)))
    with pytest.warns(sf.SurvformulaWarning, match=rf"known for none of the \d+ {message}"):
        sf.fit(FORMULA, data, stratum_model=MODEL, tol=1e-3)


def test_the_simulator_follows_its_description():
    data = simulate(20_000, strata=3, unknown=0.3, rng=2)
    assert data["stratum"].isna().mean() == pytest.approx(0.3, abs=0.01)
    assert (data.dropna()["stratum"] == data.dropna()["true_stratum"]).all()
    logit = sm.MNLogit(data["true_stratum"], sm.add_constant(data[["w", "x"]])).fit(disp=0)
    gaps = (logit.params.T - np.array([[-0.3, 1, 0.5], [-0.3, -1, 0.25]])) / logit.bse.T
    assert gaps.abs().max(axis=None) < 3.5
    cox = sf.fit("Surv(time, status) ~ x | true_stratum", data)
    assert abs(cox.params["x"] - 0.7) < 3.5 * cox.bse["x"]
    frame = cox.get_prediction({"x": [0] * 3, "true_stratum": [0, 1, 2]}, 0.5, "cumhaz").tidy()
    truth = [0.4 * 0.5, 1.5 * 0.5**1.5, 0.9 * 0.5**0.7]
    assert ((frame["estimate"] - truth).abs() < 3.5 * frame["se"]).all()


@pytest.mark.parametrize(
    "options", [{"strata": 1}, {"strata": 4}, {"unknown": 1}, {"unknown": "a"}]
)
def test_the_simulator_refuses_bad_options(options):
    with pytest.raises(sf.SurvformulaError, match=f"{next(iter(options))} must be"):
        simulate(10, **options)
