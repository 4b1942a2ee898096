"""Turnbull's estimate, against cases with a closed form and the conditions for a maximum."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize

import survformula as sf

RESPONSE = "Surv(lo, hi, type='interval2')"


@pytest.mark.parametrize("weights", [None, "fractional"])
def test_no_time_would_raise_the_likelihood(weights, visits):
    """Gentleman and Geyer's condition, at every end and between every two."""
    found = sf.survfit(f"{RESPONSE} ~ 1", visits, weights=weights).intervals()
    lo, hi = visits["lo"].fillna(0).to_numpy(), visits["hi"].fillna(np.inf).to_numpy()
    w = visits[weights].to_numpy() if weights else np.ones(len(lo))

    def holds(times):
        times = np.minimum(times, 5000)[:, None]
        return np.where(lo == hi, times == lo, (times > lo) & (times <= hi))

    chances = found["mass"].to_numpy() @ holds(found["upper"].to_numpy())
    assert_allclose(found["mass"].sum(), 1)
    assert_allclose((holds(np.arange(0.5, 1100, 0.5)) @ (w / chances)).max(), w.sum(), rtol=1e-9)


def test_current_status_data_give_the_isotonic_regression():
    rng = np.random.default_rng(1)
    seen = np.sort(rng.uniform(0.1, 3, 400))
    failed = rng.exponential(size=400) < seen
    data = {"lo": np.where(failed, np.nan, seen), "hi": np.where(failed, seen, np.nan)}
    frame = sf.survfit(f"{RESPONSE} ~ 1", data, draws=2).summary_frame(seen)
    assert_allclose(1 - frame["estimate"], optimize.isotonic_regression(failed * 1.0).x, atol=1e-8)


def test_a_case_in_which_em_can_rest_short_of_the_maximum():
    """Gentleman and Geyer (1994): (1/2, 0, 1/2) is self-consistent, but the maximum is even."""
    data = {"lo": [0, 1, 1, 0, 0, 2], "hi": [1, 3, 3, 2, 2, 3]}
    found = sf.survfit(f"{RESPONSE} ~ 1", data).intervals()
    assert_allclose(found[["lower", "upper", "mass"]], [[k, k + 1, 1 / 3] for k in range(3)])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "whole"},
        {"weights": "fractional"},
        {"cluster": "family"},
        {"treatment_model": "sex ~ z"},
    ],
    ids=str,
)
def test_right_censored_rows_give_kaplan_meier_and_its_errors(options, visits):
    data = visits.assign(lo=visits["time"], hi=visits["time"].where(visits["status"] == 2))
    # Rounding makes the draws quick. Their standard deviation is good to 1/√800, or 3.5%.
    data[["lo", "hi", "time"]] = np.ceil(data[["lo", "hi", "time"]] / 100)
    ours = sf.survfit(f"{RESPONSE} ~ sex", data, draws=400, **options)
    theirs = sf.survfit("Surv(time, status) ~ sex", data, **options)
    for call in (
        lambda res: res.summary_frame([2, 4]),
        lambda res: res.summary_frame([2, 4], "cumhaz"),
        lambda res: res.restricted_mean(6),
        lambda res: res.compare(1, 2, times=3),
    ):
        assert_allclose(call(ours)["estimate"], call(theirs)["estimate"], rtol=1e-8)
        if call(ours)["estimate"].max() < 0.9 or "tau" in call(ours):
            assert_allclose(call(ours)["se"], call(theirs)["se"], rtol=0.12)
    counts = ["at_risk", "events", "censored"]
    assert_allclose(ours.summary_frame()[counts], theirs.summary_frame()[counts], atol=1e-6)


def test_reports_and_refusals(visits):
    curves = sf.survfit(f"{RESPONSE} ~ sex", visits, draws=20)
    text = str(curves.summary(times=[200]))
    assert "Turnbull" in text and "interval-censored" in text and "bootstrap, 20 draws" in text
    assert_allclose(curves.summary_frame()["events"].sum(), 165)
    assert curves.plot(Figure().subplots()).has_data()
    again = sf.survfit(f"{RESPONSE} ~ sex", visits, draws=20)
    pd.testing.assert_frame_equal(curves.summary_frame(), again.summary_frame())
    for call, message in [
        (lambda: curves.survival_band(1), "no simultaneous band.*dist='spline'"),
        (lambda: sf.survfit(f"{RESPONSE} ~ 1", visits, method="nelson-aalen"), "take method="),
        (lambda: sf.survfit(f"{RESPONSE} ~ 1", visits, event_model="~ z"), "unknown status"),
        (lambda: sf.survfit("Surv(time, status, type='left', entry=entry) ~ 1", visits), "entry"),
        (lambda: sf.survfit("Surv(time, status) ~ 1", visits, draws=9), "Leave them out"),
    ]:
        with pytest.raises(sf.SurvformulaError, match=message):
            call()


def test_a_group_without_events_stays_at_one(visits):
    curves = sf.survfit(f"{RESPONSE} ~ I(whole == 1 & family > 74)", visits, draws=5)
    assert curves.summary_frame([100])["estimate"].tolist()[1] == 1
