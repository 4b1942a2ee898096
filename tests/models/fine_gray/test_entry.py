"""Delayed entry, by Geskus's weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife
from tests.models.competing import mgus, small

FORMULA, TIMES = "Event(entry, time, cause) ~ x + z", [0.2, 0.5, 0.8]
SUBJECTS = pd.DataFrame({"x": [0.5, -1.0], "z": [1, 0], "o": 0.0, "s": [0, 1]})


def fit(data, formula=FORMULA, **options):
    return sf.fit(formula, data, cause=1, hazard="subdistribution", tol=1e-11, **options)


def incidences(res, subjects=SUBJECTS, times=TIMES):
    return res.get_prediction(subjects, times).summary_frame()[["estimate", "se"]].to_numpy()


@pytest.mark.parametrize("groups", ["pooled", "grouped"])
@pytest.mark.parametrize("stop", ["tied", "untied"])
def test_against_finegray_and_coxph(reference, stop, groups):
    d = mgus()
    d = d.assign(entry=np.maximum(12 * d["age"], 720), tied=12 * d["age"] + d["ptime"])
    d = d.assign(untied=d["tied"] + np.arange(1, len(d) + 1) / 2000).query("tied > 720")
    known = reference("fine_gray_entry")
    expected, by = known["cases"][f"{stop} {groups}"], " | male" * (groups == "grouped")
    res = fit(d, f"Event(entry, {stop}, cause) ~ hgb + mspike{by}", censoring_model=f"~ 1{by}")
    assert_allclose(res.params, expected["coef"], rtol=1e-7)
    found = res.predict_incidence({"hgb": 12, "mspike": 2, "male": 0}, known["times"])
    assert_allclose(found.iloc[:, 0], expected["incidence"], rtol=1e-7)
    assert_allclose(res.residuals()[:40], expected["martingale"], atol=1e-8)
    dfbeta = res.residuals("dfbeta")
    assert_allclose(dfbeta[:40], expected["dfbeta"], atol=1e-9)
    # R's errors take the weights as known, as these residuals do.
    assert_allclose(np.linalg.norm(dfbeta, axis=0), expected["se"], rtol=1e-6)


def test_without_covariates_the_hazard_is_that_of_aalen_and_johansen():
    """Geskus's identity, here with ties between failures, censorings and entries, and weights."""
    data = small(400).assign(entry=lambda d: np.floor(20 * d["entry"]) / 20)
    hazard = fit(data, "Event(entry, time, cause) ~ 1", weights="w").baseline_cumhaz()
    curves = sf.survfit("Event(entry, time, cause) ~ 1", data, weights="w")
    expected = curves.summary_frame(hazard["time"], cause=1)["estimate"]
    assert_allclose(1 - np.cumprod(1 - np.diff(hazard["cumhaz"], prepend=0)), expected, rtol=1e-10)


@pytest.mark.parametrize("tied", [True, False])
def test_errors_are_the_infinitesimal_jackknife(tied):
    data, formula = small(200, tied=tied), f"{FORMULA} + offset(o) | s"
    if tied:
        data["entry"] = np.floor(20 * data["entry"]) / 20

    def refit(weights):
        return fit(data, formula, weights=weights, cluster="id", censoring_model="~ 1 | g")

    def estimates(weights):
        res = refit(weights)
        curves = res.predict_incidence(SUBJECTS, TIMES).to_numpy()
        return np.r_[res.params, curves.T.ravel(), curves[1, 0] - curves[1, 1]]

    res = refit(data["w"])
    band = res.difference_band(SUBJECTS.iloc[0], SUBJECTS.iloc[1], interval=TIMES[1:], draws=99)
    se = np.r_[res.bse, incidences(res)[:, 1], band.frame["se"].iloc[0]]
    expected = jackknife.covariance(estimates, data["w"], clusters=data["id"])
    assert_allclose(se, np.sqrt(np.diag(expected)), rtol=1e-6)


def test_entry_at_zero_on_untied_times_is_the_plain_fit():
    data = small(tied=False).assign(entry=0.0)
    res, plain = fit(data), fit(data, "Event(time, cause) ~ x + z")
    assert_allclose(res.params, plain.params, rtol=1e-9)
    assert_allclose(incidences(res), incidences(plain), rtol=1e-3)


def pieces():
    whole = small(tied=False).assign(subject=range(150))
    middle = (whole["entry"] + whole["time"]) / 2
    parts = whole.assign(time=middle, cause=0), whole.assign(entry=middle)
    return whole, pd.concat(parts).sort_values(["subject", "time"], ignore_index=True)


def test_a_subjects_pieces_give_the_fit_of_its_one_row():
    whole, split = pieces()
    res, expected = fit(split.sample(frac=1, random_state=0), id="subject"), fit(whole)
    assert_allclose(res.params, expected.params, rtol=1e-9)
    assert_allclose(res.bse, expected.bse, rtol=1e-9)
    assert_allclose(incidences(res), incidences(expected), rtol=1e-9)
    assert_allclose(res.test_ph(), expected.test_ph(), rtol=1e-8)


def test_pieces_are_never_silently_taken_for_subjects():
    _, split = pieces()
    shuffled = split.assign(entry=split["entry"] * (split.index % 2)).sample(frac=1, random_state=0)
    for data in (split, shuffled):
        with pytest.warns(sf.SurvformulaWarning, match="Give id="):
            fit(data)
    with pytest.raises(sf.SurvformulaError, match="'x' changes between the rows of subject 2"):
        fit(split.assign(x=split["x"].mask(split.index == 4, 9)), id="subject")
    with pytest.raises(sf.SurvformulaError, match="after the Event for subject 2"):
        fit(split.assign(cause=split["cause"].mask(split.index == 4, 2)), id="subject")


def with_early_rows(stops, causes):
    data = small(tied=False)
    early = data.iloc[: len(stops)].assign(entry=0.0, time=stops, cause=causes)
    return pd.concat([early, data.assign(entry=data["entry"] + 1, time=data["time"] + 1)])


def test_early_risk_sets_that_are_small():
    with pytest.raises(sf.SurvformulaError, match=r"At time 0.5 everyone at risk fails"):
        fit(with_early_rows([0.5], [2]))
    with pytest.warns(sf.SurvformulaWarning, match=r"up to time 0.5 happen with under 20"):
        fit(with_early_rows([0.5, 5.0], [2, 0]))
    # Nobody is at risk for a while, but no row is kept across the gap.
    assert_allclose(fit(with_early_rows([0.5], [0])).bse, fit(small(tied=False)).bse, rtol=1e-9)
