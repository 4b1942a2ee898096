"""Standardised curves, treatment weights and restricted means against R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf


@pytest.fixture
def r(reference):
    return reference("effects")


@pytest.fixture
def mgus(mgus2):
    data = mgus2.dropna(subset=["hgb", "mspike"]).query("id % 2 == 0")
    cause = np.where(data["pstat"] == 1, 1, 2 * data["death"])
    time, old = data["ptime"] + data["id"] / 2000, data["age"] > 70
    return data.assign(time=time, cause=cause, status=1 * (cause > 0), old=old)


@pytest.mark.parametrize(
    ("name", "formula", "cause"),
    [
        ("cox", "Surv(time, status) ~ sex * age + hgb + log(mspike + 1)", None),
        ("strata", "Surv(time, status) ~ sex + hgb | old", None),
        ("exposure_strata", "Surv(time, status) ~ age + hgb | sex", None),
        ("cause1", "Event(time, cause) ~ sex + age + hgb + mspike", 1),
        ("cause2", "Event(time, cause) ~ sex + age + hgb + mspike", 2),
    ],
)
def test_risks_equal_those_of_ate(mgus, r, name, formula, cause):
    res, expected = sf.fit(formula, mgus, cov_type="robust"), r[name]
    curves = res.standardize("sex", form="plug-in" if cause else None)
    risks = curves.summary_frame(r["times"], "incidence", cause=cause)
    assert_allclose(risks["estimate"], expected["risk"], atol=1e-8)
    assert_allclose(risks["se"], expected["se"], rtol=1e-4)
    for scale in ("difference", "ratio"):
        found = curves.compare("M", "F", r["times"], scale=scale, what="incidence", cause=cause)
        assert_allclose(found["estimate"], expected[scale], atol=1e-7)
        assert_allclose(found["se"], expected[f"{scale}_se"], rtol=1e-4)


def test_restricted_means_are_compared_with_survivals_errors(mgus, r):
    curves = sf.survfit("Surv(ptime, status) ~ sex", mgus)
    (female, male), se = r["means"]["estimate"], np.array(r["means"]["se"])
    gap = curves.compare("M", "F", tau=120).iloc[0]
    assert_allclose(gap[["tau", "estimate", "se"]], [120, male - female, np.hypot(*se)])
    ratio = curves.compare("M", "F", tau=120, scale="ratio").iloc[0]
    margin = 1.959963985 * np.hypot(*se / [female, male])
    limits = male / female * np.exp([0, -margin, margin])
    assert_allclose(ratio[["estimate", "lower", "upper"]], limits)


def test_a_standardised_mean_is_the_mean_of_survivals(mgus, r):
    curves = sf.fit("Surv(ptime, status) ~ sex + age + hgb", mgus).standardize("sex")
    assert_allclose(curves.restricted_mean(120)["estimate"], r["standardised_means"], rtol=1e-8)


def test_treatment_weights_equal_those_from_glm(mgus, r):
    formula, options = "Surv(ptime, status) ~ sex", {"treatment_model": "sex ~ age + hgb"}
    res, expected = sf.fit(formula, mgus, **options), r["weighted"]
    assert_allclose(res.params, expected["coefficient"], rtol=1e-7)
    weights = res.auxiliary["treatment_model"].weights
    assert_allclose([weights.min(), weights.max()], expected["range"], rtol=1e-7)
    found = sf.survfit(formula, mgus, **options).summary_frame(r["times"])
    assert_allclose(found["estimate"], expected["survival"], rtol=1e-7)
