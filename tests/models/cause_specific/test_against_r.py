import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests.models.competing import TERMS, mgus

DATA = mgus()


@pytest.fixture(scope="module")
def r(reference):
    return reference("competing_risks")


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_each_cause_is_a_coxph_fit(r, ties):
    case = r["coxph"][f"plain {ties}"]
    res = sf.fit(f"Event(ptime, cause) ~ {TERMS}", DATA, ties=ties)
    assert_allclose(res.params, case["coef"], rtol=1e-7)
    assert_allclose(res.bse, case["se"], rtol=1e-7)
    assert_allclose(res.llf, case["loglik"], rtol=1e-10)
    assert not res.cov_params().iloc[:4, 4:].to_numpy().any()
    assert_allclose(res.cause(1).test_ph()["statistic"], case["zph"], rtol=1e-6)
    assert_allclose(res.cause(1).concordance, case["concordance"], rtol=1e-9)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_joint_covariance_with_entry_strata_weights_and_clusters(r, ties):
    case, formula = r["coxph"][f"rich {ties}"], "Event(entry, exit, cause) ~ hgb + mspike | male"
    res = sf.fit(formula, DATA, ties=ties, weights="w", cluster="family")
    assert_allclose(res.params, case["coef"], rtol=1e-7)
    assert_allclose(res.cov_params(), case["cov"], rtol=1e-6)
    contrast = np.array([1, 0, -1, 0])
    expected = (contrast @ case["coef"]) ** 2 / (contrast @ case["cov"] @ contrast)
    assert_allclose(res.wald_test("cause[1]:hgb = cause[2]:hgb").statistic, expected, rtol=1e-6)


# On tied times riskRegression's standard errors are not the infinitesimal jackknife's: for death,
# with its many ties, they differ by up to 9%. Those derived in R from coxph's dfbeta are.
@pytest.mark.parametrize(
    ("time", "cause", "se_tolerance"),
    [("untied", 1, 1e-6), ("untied", 2, 1e-6), ("ptime", 1, 0.02), ("ptime", 2, None)],
)
def test_plug_in_incidence_equals_risk_regression(r, time, cause, se_tolerance):
    case = r["incidence"][f"{time} {cause}"]
    res = sf.fit(f"Event({time}, cause) ~ {TERMS}", DATA, ties="breslow", cov_type="robust")
    options = {"cause": cause, "form": "plug-in"}
    frame = res.get_prediction(r["new"], r["times"], **options).summary_frame()
    assert_allclose(frame["estimate"], np.ravel(case["estimate"]), rtol=1e-6)
    if se_tolerance:
        assert_allclose(frame["se"], np.ravel(case["se"]), rtol=se_tolerance)
    if time == "ptime":
        assert_allclose(frame["se"], np.ravel(case["derived_se"]), rtol=1e-6)
    estimates = res.predict_incidence(r["new"], r["times"], **options)
    assert_allclose(estimates.T, case["estimate"], rtol=1e-6)


def test_unknown_causes_follow_the_weighted_coxph_recipe(r):
    res = sf.fit(f"Event(ptime, masked) ~ {TERMS}", DATA, cause_model="~ ptime + age + mspike")
    assert_allclose(res.auxiliary["cause_model"].params, r["recipe"]["gamma"], rtol=1e-7)
    for cause, case in enumerate(r["recipe"]["causes"], start=1):
        assert_allclose(res.cause(cause).params, case["coef"], rtol=1e-7)
        baseline = res.cause(cause).baseline_cumhaz().set_index("time")["cumhaz"]
        assert_allclose(baseline.asof(np.array(r["times"], float)), case["cumhaz"], rtol=1e-6)
