"""Standardised curves against their definition: the mean of the subjects' own."""

import operator
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula.effects import general_sums
from survformula.estimators.fit import Quantity
from tests import jackknife
from tests.missing.pairs import ESTIMATORS, MECHANISMS, TIMES, cohort, hidden

MODELS = [name for name, estimator in ESTIMATORS.items() if not estimator.curves]
CASES = [(None, name) for name in MODELS] + [
    ("status", "Cox"),
    ("status", "tv"),
    ("cause", "cause-specific"),
    ("cause", "incidence"),
    ("sampling model", "unknown strata"),
    ("sampling probabilities", "Cox"),
    ("sampling and cause", "Fine-Gray"),
    ("treatment", "Cox"),
    ("treatment, sampling and cause", "cause-specific"),
]


def curves(res, times=TIMES, **options):
    competing = res._design.response.kind == "Event"
    quantity = Quantity("incidence", 0) if competing else Quantity("survival")
    a, b = (each.curve(quantity, times) for each in res.standardize("m", **options)._samples)
    return a, a - b


@pytest.mark.parametrize(("mechanism", "estimator"), CASES)
def test_influence_functions_match_finite_differences(mechanism, estimator):
    options, estimator = MECHANISMS.get(mechanism, {}), ESTIMATORS[estimator]
    data = hidden(cohort(), options)
    weights = 0.75 + cohort()["lot"].to_numpy()[::-1] / 2
    cluster = "family" if "tv" in estimator.formula or "sampling_prob" in options else None

    def fit(weights):
        return estimator.fit(data, weights=weights, cluster=cluster, **options)

    def estimates(weights):
        return np.concatenate([curve.estimate for curve in curves(fit(weights))])

    res = fit(weights)
    found = np.hstack([curve.process.dense() for curve in curves(res)])
    se = np.concatenate([curve.se for curve in curves(res)])
    assert_allclose(np.linalg.norm(found, axis=0), se, rtol=1e-7)
    codes = res._completed.cohort_units(res._fit.units).codes
    # A complete row, and the row with most gaps.
    gaps = data[["status", "cause", "m"]].isna().sum(axis=1)
    for row in {gaps.argmin(), gaps.argmax()}:
        expected = jackknife.derivative(estimates, weights, codes == codes[row])
        assert_allclose(found[codes[row]] / se, expected / se, atol=estimator.tolerance)


def wide(n=500):
    rng = np.random.default_rng(8)
    data = cohort(n, seed=9).assign(u=rng.standard_normal(n), v=rng.exponential(size=n))
    return data.assign(time=data["time"] * np.exp(-0.7 * data["u"]), group=np.arange(n) % 3)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (
            "Surv(time, status) ~ m * u + ns(x, df=3) + offset(0.1 * v) | group",
            {"cov_type": "robust"},
        ),
        ("Surv(time, status) ~ m + x + u", {"event_model": "~ time + u", "cov_type": "nonrobust"}),
        ("Event(ceiling(4 * time), cause) ~ m + x + u + v", {"cov_type": "robust"}),
        ("Surv(time, status) ~ m + tv(x) + tv(u) + v", {}),
        ("Surv(time, status) ~ m + pspline(u, df=3)", {}),
        ("Surv(time, status) ~ m + x + u + v", {"dist": "lognormal"}),
        ("Surv(time, status) ~ m + x + tv(u)", {"dist": "spline", "df": 2}),
    ],
)
def test_a_few_subjects_stand_for_all(formula, options):
    data = wide()
    res = sf.fit(formula, data, **options)
    # Model-based processes are added up one by one, which is slow.
    subjects = data.iloc[: 120 if res.cov_type == "robust" or "dist" in options else 20]
    times = np.quantile(res._design.response.stop, [0.2, 0.5, 0.8])
    quantity = res._quantity("incidence", 1) if "Event" in formula else Quantity("survival")
    coded, rows = res._subjects(subjects.assign(m=0)), np.arange(len(subjects))
    each = [res._fit.curve(coded.take(row), times, quantity) for row in rows[:, None]]
    found = curves(res, times, newdata=subjects.drop(columns="m"))[0]
    assert_allclose(found.estimate, np.mean([curve.estimate for curve in each], axis=0), atol=1e-9)
    if res.cov_type == "robust":
        se = np.linalg.norm(np.mean([curve.process.dense() for curve in each], axis=0), axis=0)
    else:
        se = np.sqrt(reduce(operator.add, (curve.process for curve in each)).variance()) / len(each)
    assert_allclose(found.se, se, rtol=1e-5)


@pytest.mark.parametrize("weights", [None, "count"])
def test_a_model_based_variance_adds_that_of_the_covariates(weights):
    data = wide(200).assign(count=np.arange(200) % 3 + 1)
    res = sf.fit("Surv(time, status) ~ m * u + x", data, weights=weights)
    everyone = data.loc[data.index.repeat(data["count"] if weights else 1)]
    gaps = np.subtract(*(res.predict_survival(everyone.assign(m=m), TIMES) for m in (1, 0)))
    fixed = res.standardize("m", newdata=everyone).compare(1, 0, TIMES)["se"]
    found = res.standardize("m").compare(1, 0, TIMES)
    assert_allclose(found["estimate"], gaps.mean(axis=1), atol=1e-9)
    assert_allclose(found["se"] ** 2, fixed**2 + np.var(gaps.to_numpy(), axis=1) / len(everyone))


def test_a_long_curve_is_interpolated_closely(monkeypatch):
    res = sf.fit("Surv(time, status) ~ m + tv(u)", wide(250))
    monkeypatch.setattr(general_sums, "_PASS_ANCHORS", (1_000, 1_000))
    exact = res.standardize("m").difference_band(1, 0).frame
    monkeypatch.setattr(general_sums, "_PASS_ANCHORS", (64, 64))
    monkeypatch.setattr(general_sums, "_EXACT_CELLS", 10)
    found = res.standardize("m").difference_band(1, 0).frame
    assert_allclose(found["estimate"], exact["estimate"], atol=1e-6)
    assert len(found) > 64
    assert_allclose(found["se"], exact["se"], rtol=0.02)


@pytest.mark.parametrize("estimator", ["Cox", "tv", "cause-specific"])
def test_the_restricted_means_error_is_the_jackknifes(estimator):
    data, estimator = cohort(), ESTIMATORS[estimator]
    res = estimator.fit(data)
    standardized, cause = res.standardize("m"), 1 if estimator.competing else None
    grid = np.arange(200) / 200  # Every time is a multiple of this step.
    first, gap = curves(res, grid)
    mean = standardized.restricted_mean(1.0, cause=cause).iloc[0]
    found = standardized.compare(0, 1, tau=1.0, cause=cause).iloc[0]
    for row, curve in ((mean, first), (found, gap)):
        assert_allclose(row["estimate"], curve.estimate.mean(), rtol=1e-9)
        assert_allclose(row["se"], np.linalg.norm(curve.process.dense().mean(axis=1)), rtol=1e-6)


def test_a_smooth_curve_has_its_own_median_and_mean():
    data = wide(200)
    res = sf.fit("Surv(time, status) ~ m + u", data, dist="exponential")
    rates = np.exp(-res.params["Intercept"] - res.params["m"] - res.params["u"] * data["u"])
    standardized = res.standardize("m")
    median = standardized.median().loc["m=1", "estimate"]
    assert_allclose(np.exp(-rates * median).mean(), 0.5, atol=1e-5)
    mean = standardized.restricted_mean(30).loc["m=1", "estimate"]
    assert_allclose(mean, (-np.expm1(-30 * rates) / rates).mean(), rtol=1e-9)
    assert standardized.summary_frame([1, 30])["extrapolated"].tolist() == [False, True] * 2


def test_unknown_strata_are_mixed_for_everyone_as_observed():
    data = cohort()
    res = sf.fit("Surv(time, status) ~ x + m | site", data, stratum_model="~ near + m")
    chances = res.auxiliary["stratum_model"].predict(data).to_numpy()
    within = [res.predict_survival(data.assign(m=0, site=site), TIMES) for site in (1, 2)]
    expected = within[0] @ chances[:, 0] + within[1] @ chances[:, 1]
    assert_allclose(curves(res)[0].estimate, expected / len(data))
    by_site = res.standardize("site").summary_frame(TIMES)
    expected = res.predict_survival(data.assign(site=2), TIMES).mean(axis=1)
    assert_allclose(by_site["estimate"][3:], expected)


def test_a_two_phase_average_is_over_the_weighted_sample():
    data = hidden(cohort(), {"sampling_prob": "chance"})
    options = {"sampling_prob": "chance", "treatment_model": "m ~ x"}
    res, sample = sf.fit("Surv(time, status) ~ x + m", data, **options), data.dropna(subset="m")
    each = res.predict_survival(sample.assign(m=0), TIMES)
    assert_allclose(curves(res)[0].estimate, np.average(each, axis=1, weights=1 / sample["chance"]))


def test_outliers_and_rare_levels_do_not_upset_the_few_subjects(monkeypatch):
    monkeypatch.setattr(general_sums, "_NODES", 1)
    data = wide(300).assign(v=lambda d: d["v"] ** 3, rare=lambda d: d.index % 100 == 7)
    res = sf.fit("Surv(time, status) ~ m + x + u + v + rare", data, dist="weibull")
    coded = res._subjects(data.assign(m=0))
    each = (res._fit.curve(coded.take(i), TIMES, Quantity("survival")) for i in np.c_[:300])
    se = np.sqrt(reduce(operator.add, (curve.process for curve in each)).variance()) / 300
    assert_allclose(curves(res, newdata=data)[0].se, se, rtol=1e-3)


def test_a_frailty_is_averaged_as_for_new_groups():
    data = wide(200).assign(group=lambda d: d["u"].rank() // 8)
    res = sf.fit("Surv(time, status) ~ m + x + frailty(group)", data)
    new = data.assign(m=0).drop(columns="group")
    coded = res._subjects(new)
    each = [res._fit.curve(coded.take(i), TIMES, Quantity("survival")) for i in np.c_[:200]]
    found = curves(res)[0]
    assert res.frailty_variance > 0.1
    assert_allclose(found.estimate, np.mean([curve.estimate for curve in each], axis=0))
    gaps = np.array([curve.estimate for curve in each]) - found.estimate
    by_group = np.array([gaps[data["group"] == g].sum(axis=0) for g in set(data["group"])])
    model = reduce(operator.add, (curve.process for curve in each)).variance()
    assert_allclose(found.se, np.sqrt(model + np.sum(by_group**2, axis=0)) / 200, rtol=1e-5)


@pytest.mark.parametrize("cause", [None, 1])
def test_relative_risks_may_span_many_orders_of_size(cause):
    rng = np.random.default_rng(0)
    x, z = rng.standard_normal((2, 600))
    first, second = rng.exponential(np.exp([-8 * x, -4 * z]))
    data = {"time": 100 + np.log(np.minimum(first, second)), "cause": 1 + (second < first)}
    data |= {"x": x, "z": z, "m": np.arange(600) % 2}
    times, treated = np.quantile(data["time"], [0.02, 0.13, 0.5, 0.77, 0.98]), data | {"m": 0}
    if cause:
        res = sf.fit("Event(time, cause) ~ m + x + z", data, censored=None, cov_type="robust")
        each = res.predict_incidence(treated, times, cause=1)
    else:
        res = sf.fit("Surv(time, cause == 1) ~ m + x + z", data, cov_type="robust")
        each = res.predict_survival(treated, times)
    assert_allclose(curves(res, times)[0].estimate, each.mean(axis=1), atol=1e-6)
