"""Scores against riskRegression's Score, survival's concordance and glm."""

import pytest
from numpy.testing import assert_allclose

import survformula as sf

LARGE = "age + sex + hgb + mspike"


@pytest.fixture(scope="module")
def halves():
    data = sf.datasets.load("mgus2").dropna(subset=["hgb", "mspike"])
    data["time"] = data["ptime"] + data["id"] / 2000
    data["cause"] = (2 * data["death"]).where(data["pstat"] == 0, 1)
    data["status"] = data["cause"] > 0
    return data[data["id"] % 2 == 0], data[data["id"] % 2 == 1]


@pytest.mark.parametrize(
    ("name", "response", "options"),
    [
        ("cox", "Surv(time, status)", {}),
        ("cox_censoring", "Surv(time, status)", {"censoring_model": "~ age + hgb"}),
        ("cause1", "Event(time, cause)", {"cause": 1}),
        ("cause2", "Event(time, cause)", {"cause": 2}),
    ],
)
def test_brier_auc_and_their_differences(halves, reference, name, response, options):
    train, test = halves
    times, r = reference("scores")["times"], reference("scores")[name]
    fits = {
        "small": sf.fit(f"{response} ~ age", train),
        "large": sf.fit(f"{response} ~ {LARGE}", train),
    }
    table = sf.score(fits, test, times, metrics=["brier", "auc", "ipa"], **options)
    gaps = table["model"] == "large - small"
    for metric in ("brier", "auc"):
        for rows, key in ((~gaps, metric), (gaps, f"{metric}_gap")):
            found = table[rows & (table["metric"] == metric)]
            assert_allclose(found["estimate"], r[key], atol=1e-6, rtol=0)
            assert_allclose(found["se"], r[f"{key}_se"], rtol=0.02)
    if "censoring_model" not in options:  # There R's null model ignores the censoring model.
        assert_allclose(table[~gaps & (table["metric"] == "ipa")]["estimate"], r["ipa"], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "terms", "options"),
    [
        ("harrell", LARGE, {}),
        ("harrell_strata", "age + hgb | sex", {}),
        ("harrell_weibull", "age + hgb", {"dist": "weibull"}),
    ],
)
def test_harrells_concordance(halves, reference, name, terms, options):
    res = sf.fit(f"Surv(time, status) ~ {terms}", halves[0], **options)
    (row,) = res.score(halves[1], metrics="concordance").itertuples()
    assert_allclose([row.estimate, row.se], reference("scores")[name], rtol=1e-8)
    assert row.time != row.time


def test_uno_and_calibration(halves, reference):
    r = reference("scores")
    table = sf.fit(f"Surv(time, status) ~ {LARGE}", halves[0]).score(halves[1], r["times"])
    assert list(table) == ["metric", "time", "estimate", "se", "lower", "upper"]
    found = table.set_index("metric")["estimate"]
    assert_allclose(found["uno"], r["uno"], rtol=1e-8)
    assert_allclose(found["observed_expected"], r["observed_expected"], rtol=1e-6)
    assert_allclose(found["calibration_slope"], r["slope"], rtol=1e-6)
