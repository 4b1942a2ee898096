import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import survformula as sf

FORMULA = "Surv(time, status) ~ age + sex"
EVENTS = "~ time + age + sex"


def text(res):
    return " ".join(res.summary().as_text().split())


def simulated(n=1500, close=np.inf, **options):
    data = sf.datasets.simulate_unknown_status(n, rng=3, **options)
    status = data["status"] * (data["time"] < close)
    return data.assign(time=data["time"].clip(upper=close), status=status)


@pytest.mark.parametrize(
    "options",
    [{"cov_type": "nonrobust"}, {"cov_type": "robust", "cluster": "family", "weights": "counts"}],
)
def test_summary_shows_ordinary_cox_on_the_known_rows(trial, options):
    res = sf.fit(FORMULA, trial, event_model=EVENTS, **options)
    cox = sf.fit(FORMULA, trial.dropna(subset="status"), ties="breslow", **options)
    beside = res.summary().as_text().split("Beside ordinary Cox on the rows of known status")[1]
    row = next(line for line in beside.splitlines() if line.startswith("sex"))
    expected = [fit["sex"] for fit in (res.params, res.bse, cox.params, cox.bse)]
    assert_allclose([float(word) for word in row.split()[1:]], expected, atol=1e-3)
    assert "Unknown status: 23 (25.6%)" in text(res)
    assert f"Check of fit: p = {res.check_fit().pvalue:.4f}" in text(res)


@pytest.mark.filterwarnings("ignore:check_fit.. rejects")
def test_summary_says_when_the_check_rejects():
    formula, data = "Surv(time, status) ~ x", simulated(censoring="uniform", censored=0.5)
    wrong = text(sf.fit(formula, data, event_model="~ x"))
    assert "Check of fit: p < 0.001 (rejected" in wrong
    assert "A wrong event model biases the estimates" in wrong
    assert "does not fit" not in text(sf.fit(formula, simulated(), event_model="~ x"))
    complete = data.assign(status=data["true_status"])
    unused = text(sf.fit(formula, complete, event_model="~ x", replace="missing"))
    assert "the estimates do not depend on it" in unused


def test_summary_names_covariates_that_the_event_model_lacks(trial):
    assert "leaves out 'sex'" in text(sf.fit(FORMULA, trial, event_model="~ time + age"))
    grouped = sf.fit(FORMULA, trial, event_model="~ time + age | sex")
    assert "event model leaves out" not in text(grouped)


def test_summary_shows_a_group_without_events_that_the_event_model_hides(trial):
    data = trial.assign(rare=(trial["status"] == 0) & (trial["family"] % 2 == 0))
    res = sf.fit("Surv(time, status) ~ age + rare", data, event_model="~ time + age")
    assert re.search("In ordinary Cox: The coefficient of 'rare.*infinite", text(res))


@pytest.mark.parametrize("events_at_close", [0, 3])
@pytest.mark.parametrize("time", ["time", "time * 10 + 1", "`follow up`"])
@pytest.mark.parametrize("groups", ["", " | site"])
@pytest.mark.filterwarnings("ignore:check_fit.. rejects")
def test_the_advice_for_a_fixed_close_can_be_followed(events_at_close, time, groups):
    data = simulated(close=0.22)
    data["follow up"], data["site"] = data["time"], data.index % 2
    data.loc[data.index[data["time"] == 0.22][:events_at_close], "status"] = 1
    formula = f"Surv({time}, status) ~ x"
    summary = text(sf.fit(formula, data, event_model=f"~ x{groups}"))
    term = re.search("fits that; '(.*?)' ", summary)[1]
    mended = f"~ x{'' if 'in place of its groups' in summary else groups} {term}"
    assert "does not fit" not in text(sf.fit(formula, data, event_model=mended))


@pytest.mark.parametrize(("unknown", "remedy"), [(0, "Leave event_model out"), (0.3, "fill in")])
def test_no_censoring_before_the_close(unknown, remedy):
    data = simulated(close=0.22, unknown=unknown)
    data.loc[(data["time"] < 0.22) & (data["status"] == 0), "status"] = 1
    with pytest.raises(sf.SurvformulaError, match=f"none earlier.*{remedy}"):
        sf.fit("Surv(time, status) ~ x", data, event_model="~ x | I(time >= 0.22)")


def test_an_indicator_of_the_close_separates_and_the_error_says_what_to_write():
    with pytest.raises(sf.SurvformulaError, match=r"separation.*'\| I\(time >= 0.22\)'"):
        sf.fit("Surv(time, status) ~ x", simulated(close=0.22), event_model="~ I(time > 0.2199999)")


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust"])
def test_results_pickle_and_leave_the_data_alone(trial, cov_type):
    before = trial.copy()
    res = sf.fit(FORMULA, trial, event_model=EVENTS, cov_type=cov_type)
    band, summary = res.survival_band(trial.iloc[0]).frame, text(res)
    copy = pickle.loads(pickle.dumps(res))
    assert_frame_equal(copy.survival_band(trial.iloc[0]).frame, band)
    assert text(copy) == summary
    assert_frame_equal(trial, before)
    assert not hasattr(res, "llf")


def test_bootstrap_refits_the_event_model():
    res = sf.fit("Surv(time, status) ~ x", simulated(400, unknown=0.7), event_model="~ z")
    # With 70% unknown, most of the variance comes from the event model.
    assert res.bootstrap(200).bse["x"] == pytest.approx(res.bse["x"], rel=0.15)


@pytest.mark.parametrize(
    ("status", "event_model", "message"),
    [
        (lambda d: np.nan, EVENTS, "no known statuses"),
        (lambda d: d["status"] * 0, EVENTS, "67 known statuses .* are all censored"),
        (lambda d: d["status"] * 0 + 1, EVENTS, "67 known statuses .* are all events"),
        (lambda d: 1, EVENTS, "With no censoring, leave event_model out"),
        (lambda d: d["time"] < 200, EVENTS, "separation: .*'time'"),
        (lambda d: d["status"] * (d["sex"] == 1), EVENTS, "separation: .*'sex'"),
        (lambda d: d["status"] * (d["sex"] == 1), "~ age | sex", "'sex=2'.*'event' never occurs"),
        (lambda d: d["status"].mask(d["sex"] == 1), "~ age | sex", "no rows of known status"),
        (lambda d: d["status"].mask(d["sex"] == 1), EVENTS, "'sex' is constant among the rows"),
        (lambda d: d["status"], "~ time + status", "event_model uses 'status'"),
        (lambda d: d["status"], "~ tme", "In event_model.*'time'"),
        (lambda d: d["status"], "~ log(time - 20)", "In event_model"),
        (lambda d: d["status"], "status ~ time", "event_model"),
    ],
)
@pytest.mark.parametrize("link", ["logit", "cauchy"])
def test_an_event_model_that_cannot_be_fitted(trial, status, event_model, message, link):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(FORMULA, trial.assign(status=status), event_model=event_model, event_link=link)


def test_a_gap_in_the_event_models_own_column(trial):
    data = trial.assign(score=trial["score"].mask(trial.index < 3))
    with pytest.warns(sf.SurvformulaWarning, match="3 rows where 'score'.*event_model uses it"):
        res = sf.fit(FORMULA, data, event_model="~ time + score")
    assert_allclose(res.params, sf.fit(FORMULA, trial[3:], event_model="~ time + score").params)
    assert "3 missing score" in text(res)
    with pytest.raises(sf.SurvformulaError, match="score"):
        sf.fit(FORMULA, data, event_model="~ time + score", missing="raise")


def test_a_missing_stratum_is_not_sent_to_a_model_that_cannot_be_combined(trial):
    data = trial.assign(sex=trial["sex"].mask(trial.index < 3))
    with pytest.warns(sf.SurvformulaWarning, match=r"3 rows with a missing stratum \('sex'\)\.$"):
        sf.fit("Surv(time, status) ~ age | sex", data, event_model=EVENTS)


def test_a_code_for_unknown_is_not_quietly_turned_into_censoring(trial):
    with pytest.raises(sf.SurvformulaError, match="code for 'unknown' a missing value"):
        sf.fit(FORMULA, trial.fillna({"status": 9}), event_model=EVENTS)


@pytest.mark.parametrize("response", ["status + 1", "status == 1", "nullable"])
def test_an_unknown_status_survives_any_coding(trial, response):
    data = trial.assign(nullable=trial["status"].astype("boolean"))
    res = sf.fit(f"Surv(time, {response}) ~ age + sex", data, event_model=EVENTS)
    assert res.nunknown == 23
    assert_allclose(res.params, sf.fit(FORMULA, trial, event_model=EVENTS).params)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"event_model": None}, "needs event_model="),
        (FORMULA, {"event_link": "cauchit"}, "cauchy"),
        (FORMULA, {"replace": "some"}, "missing"),
        (FORMULA, {"cov_type": "nonrobust", "cluster": "family"}, "clusters"),
        (FORMULA, {"cov_type": "nonrobust", "weights": "fractional"}, "not whole"),
    ],
)
def test_refused_requests(trial, formula, options, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.AssistedCox.from_formula(formula, trial, **{"event_model": EVENTS, **options}).fit()
