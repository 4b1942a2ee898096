import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests.models.competing import small

DATA = small(300)
SUBJECTS = pd.DataFrame({"x": [0.0, 1.0, 9.0], "z": [0, 1, 0], "s": [0, 1, 0]})
ONE = {"x": 0.0, "z": 0, "s": 0}
LABELS = {0: "alive", 1: "cancer", 2: "heart", 3: "other"}


@pytest.fixture(scope="module")
def known():
    return sf.fit("Event(time, cause) ~ x + z | s", DATA)


@pytest.fixture(scope="module")
def modelled():
    return sf.fit("Event(time, masked) ~ x + z | s", DATA, cause_model="~ time + x + z")


@pytest.mark.parametrize("name", ["known", "modelled"])
def test_incidences_and_survival_add_to_one(request, name):
    res, times = request.getfixturevalue(name), [0, 0.05, 0.4, 1.0]
    total = sum(res.predict_incidence(SUBJECTS, times, cause=k) for k in res.causes)
    assert_allclose(total + res.predict_survival(SUBJECTS, times), 1, rtol=1e-13)


def test_incidence_by_hand():
    data = {"time": [1, 1, 2, 3], "cause": [1, 2, 1, 0]}
    res = sf.fit("Event(time, cause) ~ 1", data)
    first = (1 - np.exp(-0.5)) / 2
    expected = [first, first + np.exp(-0.5) * (1 - np.exp(-0.5))]
    assert_allclose(res.predict_incidence(times=[1, 2], cause=1)[0], expected)
    plug_in = res.predict_incidence(times=[1, 2], cause=1, form="plug-in")[0]
    assert_allclose(plug_in, [0.25, 0.25 + np.exp(-0.5) / 2])


def test_model_based_errors_of_one_cause_are_cox_s(known):
    cox, one = sf.fit("Surv(time, cause == 2) ~ x + z | s", DATA), known.cause(2)
    ours, theirs = (r.get_prediction(ONE, [0.2, 0.7], "cumhaz").summary_frame() for r in (one, cox))
    pd.testing.assert_frame_equal(ours, theirs)
    pd.testing.assert_frame_equal(one.baseline_cumhaz(), cox.baseline_cumhaz())
    pd.testing.assert_frame_equal(one.residuals("schoenfeld"), cox.residuals("schoenfeld"))
    pd.testing.assert_series_equal(one.predict(SUBJECTS), cox.predict(SUBJECTS))
    assert_allclose(known.predict(SUBJECTS)[2], cox.predict(SUBJECTS))
    assert (one.nevents, one.aic) == (cox.nevents, pytest.approx(cox.aic))


def test_a_cause_model_changes_nothing_when_every_cause_is_known():
    formula = "Event(time, cause) ~ x + z"
    plain = sf.fit(formula, DATA, ties="breslow", cov_type="robust")
    with pytest.warns(sf.SurvformulaWarning, match="nothing to fill in"):
        res = sf.fit(formula, DATA, cause_model="~ time")
    assert_allclose(res.cov_params(), plain.cov_params())
    assert_allclose(*(r.incidence_band(ONE, 1).frame for r in (res, plain)))


def test_a_code_for_unknown_is_not_silently_a_cause():
    data = DATA.assign(masked=DATA["masked"].fillna(99))
    with pytest.warns(sf.SurvformulaWarning, match="1, 2, 3, 99 is fitted as a cause.*NaN"):
        sf.fit("Event(time, masked) ~ x", data, cause_model="~ time")


def test_labels(known):
    data = DATA.assign(cause=DATA["cause"].map(LABELS))
    res = sf.fit("Event(time, cause) ~ x + z | s", data, censored="alive")
    assert res.causes == ("cancer", "heart", "other")
    assert_allclose(res.params, known.params)
    ours = res.wald_test("cause[cancer]:x = cause[heart]:x")
    assert_allclose(ours.pvalue, known.wald_test("cause[1]:x = cause[2]:x").pvalue)
    with pytest.raises(sf.SurvformulaError, match=r"Did you mean 'heart'.*cause 'other': \d+"):
        res.cause("haert")
    with pytest.raises(sf.SurvformulaError, match=r"'alive', 'cancer'.*censored="):
        sf.fit("Event(time, cause) ~ x", data)


def test_summary_counts_failures(modelled):
    counts = DATA["masked"].value_counts()
    text = " ".join(modelled.summary().as_text().split())
    assert f"cause 3: {counts[3]}; unknown cause: {DATA['masked'].isna().sum()})" in text
    assert "Check of fit: p = " in text
    assert not hasattr(modelled, "llf")
    assert not hasattr(modelled.cause(1), "concordance")


def test_unknown_causes_without_a_model_are_dropped_aloud():
    with pytest.warns(sf.SurvformulaWarning, match="cause_model="):
        res = sf.fit("Event(time, masked) ~ x", DATA)
    assert res.nobs == DATA["masked"].count()


def test_check_fit_finds_a_wrong_shape_in_time():
    data = sf.datasets.simulate_competing_risks(3000, scenario=2)
    wrong, right = (
        sf.fit("Event(time, cause) ~ z1 + z2", data, cause_model=f"~ {time} + z1 + z2")
        for time in ("time", "log(time)")
    )
    assert wrong.check_fit().pvalue < 0.001 < 0.05 < right.check_fit().pvalue
    assert "does not fit" in wrong.summary().as_text()
    assert "does not fit" not in right.summary().as_text()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Event(time, masked) ~ x", {"cause_model": "~ x", "ties": "efron"}, "whole events"),
        ("Event(time, masked) ~ x", {"cause_model": "~ x", "cov_type": "nonrobust"}, "as known"),
        ("Event(time, rare) ~ x + z", {}, r"too few known failures of cause 4.*cause 4: 2\)"),
        ("Event(time, few) ~ x", {"cause_model": "~ time"}, "coefficients in cause_model"),
        ("Event(time, cause) ~ x", {"cause": 1}, "FineGray"),
    ],
)
def test_refusals(formula, options, message):
    first = DATA.index < 2
    data = DATA.assign(rare=DATA["cause"].mask(first, 4), few=DATA["masked"].mask(first, 4))
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(formula, data, **options)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda res: res.predict_incidence(ONE), "Name one cause"),
        (lambda res: res.incidence_band(ONE, 0), "does not occur"),
        (lambda res: res.predict_incidence(ONE, cause=1, form="plugin"), "'plug-in'"),
        (lambda res: res.get_prediction(ONE, what="survival", cause=1), "every cause"),
        (lambda res: res.get_prediction(ONE, form="plug-in"), "only to an incidence"),
        (lambda res: res.cause(1).predict_survival(ONE), "no survival curve"),
        (lambda res: res.cause(1).predict_incidence(ONE, cause=2), "ask the whole fit"),
        (lambda res: res.check_fit(), "no cause_model"),
    ],
)
def test_refused_requests(known, ask, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        ask(known)


def test_limits_of_prediction(known):
    with pytest.warns(sf.SurvformulaWarning, match="follow-up ends"):
        assert known.predict_incidence(ONE, 99, cause=1).isna().all(axis=None)
    with pytest.warns(sf.SurvformulaWarning, match="passes 1"):
        known.predict_incidence(SUBJECTS, 0.5, cause=1, form="plug-in")


def test_errors_stay_put_once_survival_is_gone():
    rng = np.random.default_rng(1)
    x = rng.uniform(-3, 3, 3000)
    data = {"x": x, "time": rng.exponential(np.exp(-3 * x)), "cause": rng.integers(1, 3, 3000)}
    res = sf.fit("Event(time, cause) ~ x", data)
    assert res.predict_cumhaz({"x": 3}, 1e4).iloc[0, 0] > 1e6
    se = res.get_prediction({"x": 3}, [0.01, 1e4], cause=1).summary_frame()["se"]
    assert_allclose(se[1], se[0], rtol=1e-6)
    for ask in (res.predict_incidence, res.get_prediction):
        with pytest.warns(sf.SurvformulaWarning, match="units of the covariates"):
            ask({"x": 300}, 1, cause=1)


def test_model_based_errors_of_incidence_approach_the_robust_ones():
    data = sf.datasets.simulate_competing_risks(20_000)
    model = sf.model("Event(time, true_cause) ~ z1 + z2", data)
    fits = (model.fit(cov_type=kind) for kind in ("nonrobust", "robust"))
    curves = (res.get_prediction({"z1": 0.2, "z2": 1}, [0.2, 1, 2], cause=2) for res in fits)
    assert_allclose(*(curve.summary_frame()["se"] for curve in curves), rtol=0.02)


def test_stacked_plot_reaches_one_minus_survival(modelled):
    ax = modelled.plot_incidence(ONE)
    top = max(area.get_paths()[0].vertices[:, 1].max() for area in ax.collections)
    assert_allclose(top, 1 - modelled.predict_survival(ONE).iloc[-1, 0])
    assert len(ax.get_legend().get_texts()) == 3


def test_pickle_and_bootstrap(modelled):
    band = modelled.incidence_band(ONE, 2).frame
    again = pickle.loads(pickle.dumps(modelled.cause(2)))
    pd.testing.assert_frame_equal(again.incidence_band(ONE).frame, band)
    whole, one = modelled.bootstrap(60), again.bootstrap(5)
    assert_allclose(whole.bse, modelled.bse, rtol=0.3)  # 3.3 Monte Carlo standard errors.
    assert_allclose(one.estimates, whole.estimates.iloc[:5, 2:4])


@pytest.mark.parametrize(("theta", "share"), [(0.7, 0.23), (-0.2, 0.40), (-0.8, 0.54)])
def test_simulator_hides_the_supplement_s_share_of_causes(theta, share):
    data = sf.datasets.simulate_competing_risks(100_000, scenario=3, theta=theta)
    assert data["cause"][data["true_cause"] > 0].isna().mean() == pytest.approx(share, abs=0.01)
