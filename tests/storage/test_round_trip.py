"""A loaded model gives what the fit gave."""

import json
import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import survformula as sf
from tests.storage.saved_cases import CASES, DATED, LUNG, cohort, dated, fit

CLOSE = {"rtol": 1e-8, "atol": 1e-12}


def reloaded(res, folder):
    res.save(folder / "model.json")
    return sf.load(folder / "model.json")


@pytest.mark.parametrize(("seed", "name"), list(enumerate(CASES)))
def test_a_loaded_model_equals_the_fit(seed, name, tmp_path):
    data = cohort(seed)
    res, new = fit(name, data), data.dropna().iloc[3:9]
    loaded = reloaded(res, tmp_path)
    text = (tmp_path / "model.json").read_text()
    assert "patient" not in text
    assert "clinic" not in text
    assert json.loads(text, parse_constant=pytest.fail)["version"] == 1
    assert_frame_equal(loaded.tidy(), res.tidy(), check_exact=True)
    assert_frame_equal(loaded.wald_test_terms().table, res.wald_test_terms().table)
    ours, theirs = (each.summary(0.2).as_text() for each in (loaded, res))
    if "patient" in theirs:  # Its warning names rows.
        ours, theirs = ours.split("Warning")[0], theirs.split("Warning")[0]
    assert ours == theirs
    assert (loaded.nobs, loaded.nevents) == (res.nobs, res.nevents)
    assert getattr(loaded, "aic", None) == getattr(res, "aic", None)
    for method in ("hazard_ratios", "time_ratios", "odds_ratios", "global_tests"):
        try:
            expected = getattr(res, method)()
        except (AttributeError, sf.SurvformulaError):
            with pytest.raises(sf.SurvformulaError):
                getattr(loaded, method)()
        else:
            assert_frame_equal(getattr(loaded, method)(), expected, check_index_type=False)
    assert_series_equal(loaded.predict(new), res.predict(new), **CLOSE)
    first = "incidence" if name.startswith("fine_gray") else "survival"
    for what in [first, "cumhaz", *["hazard"] * ("dist" in CASES[name][1])]:
        for times in (None, [200, 0, 30.5, 200]):
            ours, theirs = (getattr(m, f"predict_{what}")(new, times) for m in (loaded, res))
            assert_frame_equal(ours, theirs, **CLOSE)
            ours, theirs = (m.get_prediction(new, times, what) for m in (loaded, res))
            assert_frame_equal(ours.summary_frame(), theirs.summary_frame(), rtol=1e-6, atol=1e-12)
    if first == "survival":
        assert_series_equal(loaded.predict_median(new), res.predict_median(new), **CLOSE)
    if "dist" in CASES[name][1]:
        assert_series_equal(loaded.predict_mean(new, 400), res.predict_mean(new, 400), **CLOSE)
        assert_series_equal(loaded.predict_quantile(new), res.predict_quantile(new), **CLOSE)
        assert_frame_equal(*(m.predict_quantile(new, [0.1, 0.6]) for m in (loaded, res)), **CLOSE)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Event(time, cause) ~ ns(age, 2) + sex", {}),
        ("Event(entry, time, cause) ~ age + offset(wt / 50) + strata(sex)", {"weights": "weight"}),
        ("Event(time, named) ~ age", {"censored": "none", "cause_model": "~ age"}),
    ],
)
def test_a_cause_specific_model_predicts_every_cause(formula, options, tmp_path):
    data = cohort(5)
    data["named"] = data["cause"].map({0: "none", 1: "relapse", 2: "death"})
    data["named"] = data["named"].mask(data["unsure"].isna() & (data["cause"] > 0))
    res, new = sf.fit(formula, data, **options), data.iloc[:6]
    loaded = reloaded(res, tmp_path)
    assert loaded.summary(0.2).as_text() == res.summary(0.2).as_text()
    assert_frame_equal(loaded.hazard_ratios(), res.hazard_ratios())
    assert_frame_equal(loaded.predict(new), res.predict(new), **CLOSE)
    assert_frame_equal(loaded.predict_survival(new), res.predict_survival(new), **CLOSE)
    assert_series_equal(loaded.predict_median(new), res.predict_median(new), **CLOSE)
    for cause in res.causes:
        assert_series_equal(*(m.predict(new, cause=cause) for m in (loaded, res)), **CLOSE)
        assert_frame_equal(*(m.predict_cumhaz(new, cause=cause) for m in (loaded, res)), **CLOSE)
        for times, form in [(None, None), ([200, 0, 50], "plug-in")]:
            both = (m.predict_incidence(new, times, cause=cause, form=form) for m in (loaded, res))
            assert_frame_equal(*both, **CLOSE)
    with pytest.raises(sf.SurvformulaError, match="Give cause="):
        loaded.predict_incidence(new)
    with pytest.raises(sf.SurvformulaError, match="no standard errors"):
        loaded.get_prediction(new)


def test_what_needs_the_data_says_so(tmp_path):
    loaded, new = reloaded(fit("cox_robust", cohort()), tmp_path), {"age": 60, "sex": "f"}
    with pytest.raises(sf.SurvformulaError, match="holds no data"):
        loaded.residuals()
    with pytest.raises(sf.SurvformulaError, match="Give newdata"):
        loaded.predict_survival()
    with pytest.raises(sf.SurvformulaError, match="known levels"):
        loaded.predict({"age": 60, "sex": "x"})
    with pytest.raises(sf.SurvformulaError, match="does not predict"):
        loaded.predict_incidence(new)
    with pytest.warns(sf.SurvformulaWarning, match="follow-up ends"):
        assert loaded.predict_survival(new, 1e6).isna().all(axis=None)
    assert_series_equal(pickle.loads(pickle.dumps(loaded)).predict(new), loaded.predict(new))


def test_the_callers_constants_are_kept_and_functions_refused(tmp_path):
    data, knots = cohort(), [55, 65]  # noqa: F841
    res = sf.fit(LUNG + "ns(age, knots=knots)", data)
    assert_series_equal(reloaded(res, tmp_path).predict(data), res.predict(data))

    def log(x):
        return np.sqrt(x)

    with pytest.raises(sf.SurvformulaError, match=r"log\(age\) cannot be stored"):
        sf.fit(LUNG + "log(age)", data).save(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (LUNG + "age.clip(50, 70)", {}, "fixed list"),
        (LUNG + "rank(age)", {}, "other rows"),
        (LUNG + "I(age - mean(c(age, wt)))", {}, "put rows in the file"),
        (LUNG + "age + strata(month)", {}, "Make its levels text"),
        (LUNG + "age + month", {}, "Make its levels text"),
    ],
)
@pytest.mark.filterwarnings("ignore::survformula.SurvformulaWarning")
def test_a_fit_that_would_not_reload_is_refused(formula, options, message, tmp_path):
    data = cohort().assign(
        month=pd.Categorical(pd.period_range("2020", periods=2, freq="M").repeat(75))
    )
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(formula, data, **options).save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    path, res = tmp_path / "model.json", fit("weibull", cohort())
    path.write_text("earlier")

    def full(_):
        raise OSError("No space left")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        res.save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]
    with pytest.raises(sf.SurvformulaError, match="existing folder"):
        res.save(tmp_path / "absent" / "model.json")


@pytest.mark.parametrize("contrast", ["sum", "helmert", "poly", "treatment", "treatment(3, 2)"])
def test_rs_contrasts_are_kept(contrast, tmp_path):
    data = cohort()
    res = sf.fit(LUNG + f"C(ecog, contr.{contrast})", data)
    assert_series_equal(reloaded(res, tmp_path).predict(data[:2]), res.predict(data[:2]))


@pytest.mark.parametrize("terms", DATED)
def test_intervals_and_dates_are_kept_as_levels_and_constants(terms, tmp_path):
    data = dated(cohort())
    opened, grace = pd.Timestamp("2020-06-01"), timedelta(days=100)  # noqa: F841
    res = sf.fit(LUNG + terms, data)
    loaded, new = reloaded(res, tmp_path), data[:20]
    assert loaded.summary().as_text() == res.summary().as_text()
    assert_frame_equal(loaded.predict_survival(new, 100), res.predict_survival(new, 100), **CLOSE)


@pytest.mark.parametrize(
    ("terms", "mine"),
    [
        ("ns(age, knots=mine)", pd.Series([55.0, 65.0])),
        ("cut(age, mine)", range(20, 101, 20)),
        ("factor(sex, levels=mine)", np.array(["m", "f"])),
        ("I(ecog %in% mine)", {0, 2}),
        ("I(age * mine)", np.float32(0.1)),
        ("np.where(wt > mine, wt, 0) + np.clip(age, 50, 70) + I(karno / sum(karno))", 0),
        ("findInterval(age, mine) + addNA(ecog) + droplevels(grade)", [50, 70]),
    ],
)
def test_the_callers_values_are_kept_in_any_container(terms, mine, tmp_path):
    data = cohort()
    res = sf.fit(LUNG + terms, data)
    assert_series_equal(reloaded(res, tmp_path).predict(data[:9]), res.predict(data[:9]), **CLOSE)
