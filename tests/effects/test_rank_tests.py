import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf

FORMULA = "Surv(time, status) ~ rx | sex"


@pytest.fixture(scope="module")
def deaths():
    colon = sf.datasets.load("colon")
    return colon[colon["etype"] == 2].astype({"rx": str})


def test_pairs_and_trend_equal_rs(deaths, reference):
    expected, pairs = reference("contrasts"), sf.survdiff(FORMULA, deaths).pairwise()
    assert_allclose(pairs["statistic"], expected["pairwise"]["statistic"], rtol=1e-8)
    assert_allclose(pairs["holm"], expected["pairwise"]["holm"], rtol=1e-8)
    test = sf.survdiff("Surv(time, status) ~ extent", deaths)
    assert_allclose(test.trend()["statistic"], expected["trend"], rtol=1e-8)
    assert_allclose(test.trend([4, 3, 2, 1])["z"], -np.sqrt(expected["trend"]), rtol=1e-8)


@pytest.mark.parametrize("options", [{"rho": 1, "gamma": 1}, {"cluster": "age"}])
def test_a_pair_is_tested_as_its_rows_alone_would_be(deaths, options):
    for pair, row in sf.survdiff(FORMULA, deaths, **options).pairwise().iterrows():
        rows = deaths[deaths["rx"].isin([label.removeprefix("rx=") for label in pair])]
        assert row["statistic"] == pytest.approx(sf.survdiff(FORMULA, rows, **options).statistic)


def test_a_pair_allows_for_estimated_weights(deaths):
    test = sf.survdiff("Surv(time, status) ~ node4", deaths, treatment_model="node4 ~ age + extent")
    assert test.pairwise()["statistic"].item() == pytest.approx(test.statistic)


def test_gamma_follows_its_definition(lung):
    score, variance, survival = 0.0, 0.0, 1.0
    died, men = lung["status"] == lung["status"].max(), lung["sex"] == 1
    for time in np.unique(lung["time"][died]):
        at_risk, now = lung["time"] >= time, died & (lung["time"] == time)
        n, d, share = at_risk.sum(), now.sum(), men[at_risk].mean()
        weight = survival**0.5 * (1 - survival) ** 2
        score += weight * ((now & men).sum() - d * share)
        variance += weight**2 * d * share * (1 - share) * (n - d) / max(n - 1, 1)
        survival *= 1 - d / n
    test = sf.survdiff("Surv(time, status) ~ sex", lung, rho=0.5, gamma=2)
    assert test.statistic == pytest.approx(score**2 / variance)


def test_bad_scores_and_exponents_are_refused(deaths):
    with pytest.raises(sf.SurvformulaError, match="scores must be 3 numbers"):
        sf.survdiff(FORMULA, deaths).trend([1, 2])
    with pytest.raises(sf.SurvformulaError, match="gamma must be"):
        sf.survdiff(FORMULA, deaths, gamma=-1)


def test_a_trend_in_alphabetical_order_says_so(lung):
    order = ["low", "mid", "high"]
    data = lung.assign(dose=np.array(order)[lung.index % 3])
    test = sf.survdiff("Surv(time, status) ~ dose", data)
    with pytest.warns(sf.SurvformulaWarning, match="alphabetical order"):
        test.trend()
    ordered = data.assign(dose=pd.Categorical(data["dose"], order))
    assert_allclose(
        sf.survdiff("Surv(time, status) ~ dose", ordered).trend(), test.trend([3, 1, 2])
    )
