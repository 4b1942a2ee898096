"""What standardised curves show, and what `standardize` and `compare` refuse."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import survformula as sf
from tests.missing.pairs import ESTIMATORS, MECHANISMS, TIMES, cohort, hidden

COX = "Surv(time, status) ~ factor(sex) + age"


@pytest.mark.parametrize("name", [name for name, each in ESTIMATORS.items() if not each.curves])
def test_every_model_has_survfits_members(name):
    estimator = ESTIMATORS[name]
    curves = estimator.fit(cohort()).standardize("m")
    cause = {"cause": 1} if estimator.competing else {}
    assert "Standardised" in curves.summary(times=TIMES).as_text()
    assert curves.groups == ["m=0", "m=1"]
    band = curves.difference_band(1, 0, draws=99, **cause).frame
    gaps = curves.compare(1, 0, band.index, **cause)
    assert_allclose(gaps[["estimate", "se"]], band[["estimate", "se"]], rtol=1e-6)
    assert (curves.incidence_band(1, draws=99, **cause).frame["lower"] >= 0).all()
    assert curves.restricted_mean(0.8, **cause)["se"].gt(0).all()


def test_without_covariates_the_strata_are_survfits_curves(lung):
    curves = sf.fit("Surv(time, status) ~ 1 | sex", lung, ties="breslow").standardize("sex")
    plain = sf.survfit("Surv(time, status) ~ sex", lung, method="nelson-aalen")
    for what in ("survival", "cumhaz", "incidence"):
        assert_frame_equal(*(each.summary_frame([0, 180, 365], what) for each in (curves, plain)))
    assert_frame_equal(curves.quantile(), plain.quantile())
    assert_frame_equal(curves.restricted_mean(500), plain.restricted_mean(500))
    assert_frame_equal(*(each.difference_band(2, 1).frame for each in (curves, plain)))


def test_the_plot_has_the_numbers_observed_at_risk(lung):
    res = sf.fit(COX, lung)
    by_sex = res.standardize("sex")
    assert by_sex._risk_table(by_sex.groups, np.array([0]))[0].tolist() == [138, 90]
    by_age = res.standardize("age", values=[50, 62.5])
    assert by_age._risk_table(by_age.groups, np.array([0]))[0].tolist() == [228]
    assert [text.get_text() for text in by_age.plot().get_legend().texts] == ["age=50", "age=62.5"]


def test_an_interval_response_has_no_numbers_at_risk(lung):
    high = (lung["time"] + 30).where(lung["status"] == 2)
    formula = "Surv(time, high, type='interval2') ~ sex + age"
    curves = sf.fit(formula, lung.assign(high=high), dist="weibull").standardize("sex")
    frame = curves.summary_frame(200)
    assert frame["at_risk"].isna().all() and frame["se"].gt(0).all()
    assert curves.difference_band(2, 1, draws=99).frame["se"].gt(0).all()


def test_text_levels_and_a_saved_result(lung):
    data = lung.assign(sex=pd.Categorical(np.where(lung["sex"] == 1, "m", "f"), ["m", "x", "f"]))
    res = pickle.loads(pickle.dumps(sf.fit("Surv(time, status) ~ sex + age", data)))
    curves = pickle.loads(pickle.dumps(res.standardize("sex")))
    assert curves.groups == ["sex=m", "sex=f"]
    expected = sf.fit(COX, lung).standardize("factor(sex)").compare(2, 1, 300)
    assert_frame_equal(curves.compare("f", "m", 300), expected)


def test_a_subjects_rows_count_once(lung):
    rows = sf.survsplit("Surv(time, status)", lung.assign(id=range(228)), [100, 300])
    formula = "Surv(start, stop, status) ~ factor(sex) + age"
    found = sf.fit(formula, rows, id="id").standardize("sex").compare(2, 1, [200, 400])
    assert_frame_equal(found, sf.fit(COX, lung).standardize("sex").compare(2, 1, [200, 400]))


def test_covariates_that_change_are_refused(heart):
    formula = "Surv(start, stop, event) ~ transplant + surgery"
    with pytest.raises(sf.SurvformulaError, match="'transplant' changes over time in subjects 3"):
        sf.fit(formula, heart, id="id").standardize("surgery")
    for data, options in ((heart.sample(frac=1, random_state=0), {}), (heart, {"cluster": "id"})):
        with pytest.raises(sf.SurvformulaError, match="covariates that change over time"):
            sf.fit(formula, data, **options).standardize("surgery")


def test_delayed_entry_describes_those_who_entered(mgus2):
    data = mgus2.assign(exit=mgus2["age"] + np.ceil(mgus2["futime"] / 12))
    curves = sf.fit("Surv(age, exit, death) ~ sex", data).standardize("sex")
    assert "those who entered" in curves.summary().as_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"exposure": "ph.ecog"}, "'ph.ecog' is not in the model"),
        ({"exposure": "Sex"}, "Did you mean 'sex'"),
        ({"exposure": ["sex"]}, "the name of one column"),
        ({"exposure": "age"}, r"42 different values.*values=\[56, 69\]"),
        ({"exposure": "sex", "values": [1, 3]}, "3 of 'sex' was never seen"),
        ({"exposure": "sex", "values": [1.5]}, "never seen"),
        ({"exposure": "sex", "values": ["1"]}, "never seen"),
        ({"exposure": "age", "values": [np.nan]}, "never seen"),
        ({"exposure": "sex", "values": []}, "values= must hold"),
        ({"exposure": "sex", "newdata": {"sex": [1]}}, "no column 'age' in the new data"),
        ({"exposure": "sex", "newdata": {"age": [60, np.nan]}}, "'age' is missing in row 1"),
        ({"exposure": "sex", "form": "plug-in"}, "form= does not apply"),
    ],
)
def test_bad_requests_name_their_cause(lung, arguments, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(COX, lung).standardize(**arguments)


def test_extrapolation_is_announced(lung):
    with pytest.warns(sf.SurvformulaWarning, match="age=120 was never seen"):
        sf.fit(COX, lung).standardize("age", [60, 120])
    curves = sf.fit("Surv(time, status) ~ age | sex", lung).standardize("age", [60, 70])
    for late in (lambda: curves.summary_frame(1000), lambda: curves.compare(60, 70, tau=1000)):
        with pytest.warns(sf.SurvformulaWarning, match="ends at 965 in stratum sex=2"):
            assert late()["estimate"].isna().all()


def test_data_written_to_since_the_fit_are_noticed(lung):
    data = {
        name: lung[name].to_numpy(float, copy=True) for name in ("time", "status", "sex", "age")
    }
    res = sf.fit(COX, data)
    data["age"] /= 10
    with pytest.raises(sf.SurvformulaError, match="changed in place"):
        res.standardize("sex")


def test_a_model_of_one_cause_has_no_survival():
    curves = ESTIMATORS["Fine-Gray"].fit(cohort()).standardize("m")
    assert_frame_equal(curves.restricted_mean(1), curves.restricted_mean(1, cause=1))
    with pytest.raises(sf.SurvformulaError, match="no survival curve"):
        curves.survival_band(1)
    with pytest.raises(sf.SurvformulaError, match="not the hazard of any group"):
        curves.cumhaz_band(1)


def test_compare_checks_its_request(lung):
    curves = sf.survfit("Surv(time, status) ~ sex", lung)
    for arguments, message in (
        ({}, "one of the two"),
        ({"times": 1, "tau": 1}, "one of the two"),
        ({"tau": 0}, "tau"),
        ({"times": 1, "scale": "odds"}, "scale"),
    ):
        with pytest.raises(sf.SurvformulaError, match=message):
            curves.compare(1, 2, **arguments)
    with pytest.raises(sf.SurvformulaError, match="are the same"):
        curves.compare(1, "sex=1", 100)
    with pytest.warns(sf.SurvformulaWarning, match="the ratio is NaN"):
        ratios = curves.compare(1, 2, [1, 100], scale="ratio", what="incidence")
    assert ratios["estimate"].isna().tolist() == [True, False]
    with pytest.warns(sf.SurvformulaWarning, match="ends at 965 in group sex=2"):
        assert curves.compare(1, 2, [100, 1000])["se"].isna().tolist() == [False, True]


def test_no_matrix_of_subjects_by_times_is_held():
    rng, n = np.random.default_rng(0), 8_000
    x, arm = rng.standard_normal(n), rng.integers(2, size=n)
    data = {"time": rng.exponential(np.exp(-x)), "cause": rng.integers(3, size=n), "x": x, "a": arm}
    res = sf.fit("Event(time, cause) ~ a + x", data)
    tracemalloc.start()
    res.standardize("a").summary_frame(cause=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 20


@pytest.mark.parametrize("name", ["cause-specific", "cause-specific tv"])
def test_one_causes_results_give_its_incidence(name):
    res = ESTIMATORS[name].fit(cohort())
    found = res.cause(2).standardize("m").compare(1, 0, TIMES)
    assert_frame_equal(found, res.standardize("m").compare(1, 0, TIMES, cause=2))


def test_sensitivity_moves_the_standardised_curves():
    options = MECHANISMS["cause"]
    curves = ESTIMATORS["Fine-Gray"].fit(hidden(cohort(), options), **options).standardize("m")
    same, moved = (fit.summary_frame(0.6) for fit in curves.sensitivity([0, 1]).fits)
    assert_frame_equal(same, curves.summary_frame(0.6))
    assert (moved["estimate"] > same["estimate"]).all()


def test_states_are_compared_like_causes():
    data = cohort()
    states = sf.survfit("State(time, cause) ~ m", data).compare(1, 0, TIMES, state=1)
    causes = sf.survfit("Event(time, cause) ~ m", data).compare(1, 0, TIMES, cause=1)
    assert_frame_equal(states, causes)
