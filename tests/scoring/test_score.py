"""Scores against their definitions, for every model, and on bad input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife
from tests.model_cases import CASES, table

SURV, EVENT = "Surv(time, status) ~ x + z", "Event(time, cause) ~ x + z"


def coarse(seed, n=160):
    """With many ties."""
    return table(seed, n).assign(time=lambda d: np.ceil(d["time"] / 50) * 50)


@pytest.mark.parametrize("censoring_model", [None, "~ 1 | z", "~ v + x | z"])
@pytest.mark.parametrize(("formula", "cause"), [(SURV, None), (EVENT, 2)])
def test_errors_are_the_infinitesimal_jackknife(formula, cause, censoring_model):
    res, new = sf.fit(formula, table()), coarse(1)
    clusters, weights = np.arange(160) % 8, np.random.default_rng(0).uniform(0.5, 2, 160)

    def scores(w):
        return res.score(
            new, 300, cause=cause, censoring_model=censoring_model, weights=w, cluster=clusters
        )

    covariance = jackknife.covariance(
        lambda w: scores(w)["estimate"].to_numpy(), weights, clusters=clusters
    )
    assert_allclose(scores(weights)["se"], np.sqrt(np.diag(covariance)), rtol=1e-5)


def test_competing_risks_with_ties_equal_the_sums_over_pairs():
    res, new, t = sf.fit(EVENT, table()), coarse(1), 300
    risk = res.predict_incidence(new, t, cause=1).to_numpy()[0].round(12)
    time, cause = new["time"].to_numpy(), new["cause"].to_numpy()

    def uncensored(before):
        steps = np.unique(time[time < before])
        lost = np.array([np.sum((time == s) & (cause == 0)) for s in steps])
        return np.prod(1 - lost / (lost + np.array([np.sum(time > s) for s in steps])))

    inverse = np.array([1 / uncensored(min(each, t + 1)) for each in time])
    weight, case = inverse * ((cause > 0) | (time > t)), (cause == 1) & (time <= t)
    higher = (np.sign(risk[:, None] - risk) + 1) / 2
    outlasts = (time > time[:, None]) | ((time == time[:, None]) & (cause != 1))
    otherwise = (time < time[:, None]) & (cause == 2)
    pairs = {
        "auc": np.outer(weight * case, weight * ~case),
        "concordance": (cause == 1)[:, None] * (outlasts | otherwise),
        "uno": (case * inverse)[:, None] * (outlasts * inverse[:, None] + otherwise * inverse),
    }
    found = res.score(new, t, cause=1).set_index("metric")["estimate"]
    for metric, counts in pairs.items():
        assert found[metric] == pytest.approx(np.average(higher, weights=counts))
    assert found["brier"] == pytest.approx(np.mean(weight * (case - risk) ** 2))


@pytest.mark.filterwarnings("ignore::survformula.SurvformulaWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.model + case.variant)
def test_every_model_is_scored_on_its_own_predictions(case):
    res, new = case.fit(table()), table(1).assign(masked=lambda d: d["cause"])
    new = new.assign(site=new["site"].fillna(1))
    cause = {"cause": 1} if case.model == "CauseSpecificCox" else {}
    if case.curve == "survival":
        risk = 1 - res.predict_survival(new, 300).to_numpy()
        observed = 1 - sf.survfit("Surv(time, status) ~ 1", new).summary_frame(300)["estimate"]
    else:
        risk = res.predict_incidence(new, 300, **cause).to_numpy()
        observed = sf.survfit("Event(time, cause) ~ 1", new).summary_frame(300, cause=1)["estimate"]
    found = res.score(new, 300, **cause).set_index("metric")
    assert found["estimate"]["observed_expected"] == pytest.approx(observed.iloc[0] / risk.mean())
    for each in (found, res.cross_validate(300, folds=3, **cause)):
        assert len(each) == 7 and (each["se"] > 0).all()


def test_incomplete_rows_are_dropped_for_all_models_and_reported():
    fits = [sf.fit(SURV, table()), sf.fit(f"{SURV} + v", table())]
    new = table(1).set_axis(np.arange(160)[::-1] // 2)
    gappy = new.assign(v=np.where(np.arange(160) < 5, np.nan, new["v"]))
    with pytest.warns(sf.SurvformulaWarning, match="155 of the 160 rows. Dropped: 5 for missing v"):
        found = sf.score(fits, gappy, 300)
    pd.testing.assert_frame_equal(found, sf.score(fits, new.iloc[5:], 300))
    assert list(found["model"].unique()) == ["model 1", "model 2", "model 2 - model 1"]


def test_causes_are_matched_by_label():
    def named(data, labels):
        return data.assign(
            cause=pd.Categorical.from_codes(data["cause"], ["none", "a", "b"]).reorder_categories(
                labels
            )
        )

    res = sf.fit(EVENT, named(table(), ["none", "a", "b"]), censored="none")
    found = res.score(named(table(1), ["b", "none", "a"]), 300, cause="b")
    pd.testing.assert_frame_equal(found, sf.fit(EVENT, table()).score(table(1), 300, cause=2))


def test_the_fits_clusters_are_used():
    new = table(1).assign(site=np.arange(160) // 4)
    expected = sf.fit(SURV, new).score(new, 300, cluster="site")
    for res in (sf.fit(SURV, new, cluster="site"), sf.fit(f"{SURV} + cluster(site)", new)):
        pd.testing.assert_frame_equal(res.score(new, 300), expected)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d, {"times": 5000}, "Nobody .* is followed past 5000"),
        (lambda d: d, {"times": 0}, "no event to score by time 0"),
        (lambda d: d, {"metrics": "brierr"}, "Did you mean 'brier'"),
        (lambda d: d, {"cause": 1}, "cause= does not apply"),
        (lambda d: d, {"metrics": "uno", "censoring_model": "~ x"}, "one censoring curve"),
        (lambda d: d.drop(columns="status"), {}, "lack 'status'"),
        (lambda d: d.drop(columns="z"), {}, "'z'"),
        (
            lambda d: d.assign(early=d["time"] < 200, status=d["status"] * (d["time"] >= 150)),
            {"times": 300, "censoring_model": "~ 1 | I(early & (status == 0))"},
            "no chance of being uncensored",
        ),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(SURV, table()).score(change(table(1)), **options)


def test_what_cannot_be_scored_is_refused():
    data = table().assign(entry=lambda d: d["time"] / 4)
    late = sf.fit("Surv(entry, time, status) ~ x", data)
    for call in (lambda: late.score(data, 300), lambda: late.cross_validate(300)):
        with pytest.raises(sf.SurvformulaError, match="followed from time 0"):
            call()
    with pytest.raises(sf.SurvformulaError, match="different responses"):
        sf.score([late, sf.fit(SURV, data)], data, 300)
    one_two = sf.fit(SURV, data.assign(status=data["status"] + 1))
    with pytest.raises(sf.SurvformulaError, match="no event to score"):
        one_two.score(data.assign(status=1), 300)
    short = sf.fit(SURV, data[data["time"] < 250])
    with pytest.warns(match="NaN"), pytest.raises(sf.SurvformulaError, match="no prediction"):
        short.score(data, 300)


def test_a_small_chance_of_being_uncensored_is_warned_of():
    new = table(1, 400).assign(time=np.arange(400) + 1, status=np.arange(400) % 8 == 0)
    with pytest.warns(sf.SurvformulaWarning, match="chance of being uncensored at time 394"):
        sf.fit(SURV, table()).score(new, 394, metrics="brier")


def test_the_calibration_plot_shows_each_groups_aalen_johansen_estimate():
    res, new = sf.fit("Event(time, cause) ~ v", table()), coarse(1, 300)
    new["v"] = np.random.default_rng(0).normal(size=300)
    risk = res.predict_incidence(new, 300, cause=1).iloc[0]
    new["third"] = pd.qcut(risk, 3, labels=False)
    curves = sf.survfit("Event(time, cause) ~ third", new)
    x, y = res.plot_calibration(new, 300, cause=1, groups=3).lines[0].get_data()
    assert_allclose(x, risk.groupby(new["third"]).mean())
    assert_allclose(y, curves.summary_frame(300, cause=1)["estimate"])


def test_few_clusters_are_warned_of():
    with pytest.warns(sf.SurvformulaWarning, match="With 3 clusters"):
        sf.fit(SURV, table()).score(table(1), 300, cluster="g")


def test_models_that_read_the_outcome_differently_are_not_compared():
    fits = [sf.fit(EVENT, table()), sf.fit(EVENT, table(), censored=2)]
    with pytest.raises(sf.SurvformulaError, match="differ in censored="):
        sf.score(fits, table(1), 300, cause=1)
