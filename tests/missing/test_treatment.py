"""`treatment_model=`: its weights, its balance, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import survformula as sf
from tests import jackknife
from tests.missing.pairs import TIMES, cohort


def three_arms():
    data = cohort()
    noise = np.random.default_rng(1).logistic(size=len(data))
    return data.assign(arm=pd.cut(0.7 * data["x"] + noise, [-99, -0.7, 0.7, 99], labels=[*"abc"]))


def test_three_arms_have_the_jackknifes_errors():
    data, options = three_arms().iloc[:70], {"treatment_model": "arm ~ x | I(near > 1.5)"}

    def gaps(weights):
        curves = sf.survfit("Surv(time, status) ~ arm", data, weights=weights, **options)
        return curves.compare("c", "a", TIMES[:2])

    clusters = np.arange(70) % 10
    options["cluster"] = clusters
    expected = jackknife.covariance(lambda w: gaps(w)["estimate"], 70, clusters=clusters)
    assert_allclose(gaps(None)["se"] ** 2, np.diag(expected), rtol=1e-6)


def test_the_log_rank_test_allows_for_the_estimated_weights():
    data = three_arms()

    def test(weights):
        return sf.survdiff(
            "Surv(time, status) ~ arm",
            data,
            weights=weights,
            cluster=clusters,
            treatment_model="arm ~ x",
        )

    def scores(weights):
        frame = test(weights).frame
        return frame["observed"] - frame["expected"]

    clusters = np.arange(len(data)) % 12
    expected = jackknife.covariance(scores, len(data), clusters=clusters)
    assert_allclose(test(None).covariance, expected, rtol=1e-5)


def test_balance_and_effective_size_follow_their_definitions():
    data = cohort().assign(high=lambda d: d["proxy"] > 0.5)
    res = sf.fit("Surv(time, status) ~ m", data, treatment_model="m ~ x + high")
    model, arms = res.auxiliary["treatment_model"], [data["m"] == m for m in (0, 1)]
    w = model.weights
    for term in ("x", "high"):
        x = data[term].astype(float)
        sd = np.sqrt(np.mean([x[arm].var() for arm in arms]))
        means = [[x[arm].mean(), np.average(x[arm], weights=w[arm])] for arm in arms]
        assert_allclose(res.balance().loc[term], np.diff(means, axis=0)[0] / sd)
    assert res.balance().loc["high", "before"] > 1 > 0.05 > abs(res.balance().loc["high", "after"])
    assert_allclose(model.arms["effective_size"], [w[a].sum() ** 2 / (w[a] @ w[a]) for a in arms])
    assert "Effective size" in res.summary().as_text()
    with pytest.raises(sf.SurvformulaError, match="this fit has none"):
        sf.fit("Surv(time, status) ~ m", data).balance()


def test_a_confounder_may_be_known_for_a_sample_only():
    data = cohort()
    data["x"] = data["x"].where(data["lot"] < data["chance"])
    formula, model = "Surv(time, status) ~ m", {"treatment_model": "m ~ x"}
    found = sf.survfit(formula, data, sampling_prob="chance", **model)
    sample = data.dropna(subset="x")
    expected = sf.survfit(formula, sample, weights=1 / sample["chance"], **model)
    assert found.nobs == len(data)
    assert_frame_equal(*(each.compare(1, 0, TIMES) for each in (found, expected)))


def test_a_subjects_rows_share_one_weight(lung):
    rows = sf.survsplit("Surv(time, status)", lung.assign(id=range(228)), [100, 300])
    model = {"treatment_model": "sex ~ age"}
    found = sf.fit("Surv(start, stop, status) ~ sex", rows, id="id", **model)
    assert_frame_equal(found.tidy(), sf.fit("Surv(time, status) ~ sex", lung, **model).tidy())
    with pytest.warns(sf.SurvformulaWarning, match="Name the subjects with id="):
        sf.fit("Surv(start, stop, status) ~ sex", rows, **model)


def test_a_treatment_that_changes_is_refused(heart):
    with pytest.raises(sf.SurvformulaError, match="'transplant' changes over time in subjects"):
        sf.fit(
            "Surv(start, stop, event) ~ transplant",
            heart,
            id="id",
            treatment_model="transplant ~ age",
        )


def test_propensities_near_zero_or_one_are_counted():
    data = cohort().assign(sign=lambda d: d["proxy"] + d["m"])
    with pytest.warns(sf.SurvformulaWarning, match="the propensity is near 0 or 1") as caught:
        res = sf.survfit("Surv(time, status) ~ m", data, treatment_model="m ~ sign")
    count = (res.auxiliary["treatment_model"].predict(data).min(axis=1) < 0.01).sum()
    assert f"In {count} rows" in str(caught[0].message)


def test_the_outcome_is_no_confounder(lung):
    with pytest.warns(sf.SurvformulaWarning, match="'status', which is part of the outcome"):
        sf.survfit("Surv(time, status) ~ sex", lung, treatment_model="sex ~ status")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treatment_model": "~ age"}, "the treatment on its left"),
        ({"treatment_model": "sex + inst ~ age"}, "must be one treatment"),
        ({"treatment_model": "sex ~ sex + age"}, "on both sides"),
        ({"treatment_model": "arm ~ age"}, "In treatment_model: There is no column 'arm'"),
        ({"treatment_model": "age ~ sex"}, "42 different values"),
        ({"treatment_model": "I(sex > 0) ~ age"}, "two arms or more"),
        ({"treatment_model": "sex ~ age", "cov_type": "nonrobust"}, "as known counts"),
    ],
)
def test_bad_models_name_their_cause(lung, options, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit("Surv(time, status) ~ sex", lung, **options)
