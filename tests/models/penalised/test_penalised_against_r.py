"""Penalised fits against R's coxph, run to convergence."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf

R = json.loads((Path(__file__).parents[2] / "reference" / "penalised.json").read_text())


def cases(name):
    return pytest.mark.parametrize("case", R[name], ids=lambda case: case["formula"])


def fit(case):
    data = sf.datasets.load(case["data"])
    return sf.fit(case["formula"], data, ties=case["ties"], weights=case["weights"])


@cases("given")
def test_with_theta_given(case):
    res = fit(case)
    assert isinstance(res.model, sf.CoxPH) and isinstance(res, sf.PenalisedCoxResults)
    assert_allclose(res.params, case["coef"], rtol=1e-6, atol=1e-8)
    assert_allclose(res.bse, case["se"], rtol=1e-6)
    assert_allclose(res.effective_df, case["df"], rtol=1e-6)
    assert_allclose(res.aic, 2 * sum(case["df"]) - 2 * case["loglik"], rtol=1e-9)
    assert_allclose(res.concordance, case["concordance"], rtol=1e-9)
    assert_allclose(res.residuals().iloc[:5], case["martingale"], rtol=1e-6)
    subject = sf.datasets.load(case["data"]).iloc[[1]]
    curve = res.get_prediction(subject, [100, 300]).summary_frame()
    assert_allclose(curve["estimate"], case["curve"]["estimate"], rtol=1e-6)
    assert_allclose(curve["se"], case["curve"]["se"], rtol=1e-6)
    if "zph" in case:
        parts = res.penalty_tests().filter(like="linear", axis=0)
        theirs = [[np.nan if v == "NA" else v for v in row] for row in case["parts"]]
        assert_allclose(parts[["estimate", "se", "statistic"]], theirs, rtol=1e-6)
        assert_allclose(res.test_ph(), case["zph"], rtol=1e-5)


@cases("frailty_given")
def test_frailty_with_theta_given(case):
    res = fit(case)
    assert_allclose(res.params, case["coef"], rtol=1e-6, atol=1e-7)
    assert_allclose(res.frailties, case["frailties"], atol=1e-6)
    assert_allclose(res.llf, case["loglik"], rtol=1e-7)
    assert_allclose(res.residuals().iloc[:5], case["martingale"], atol=1e-6)
    if case["integrated"] is not None:
        assert_allclose(res.llf_integrated, case["integrated"], rtol=1e-8)
    if case["frailty_se"]:  # Only sparse=FALSE has the whole information.
        assert_allclose(res.bse, case["se"], rtol=1e-5)
        assert_allclose(res.effective_df, case["df"], rtol=1e-3)
        assert_allclose(res.frailty_frame()["se"], case["frailty_se"], rtol=5e-3)


@cases("gamma")
def test_gamma_variance(case):
    res = fit(case)
    assert_allclose(res.frailty_variance, case["theta"][0], rtol=0.01)
    assert_allclose(res.llf_integrated, case["integrated"], atol=1e-5)
    assert_allclose(res.params, case["coef"], rtol=1e-3)
    assert_allclose(res.bse, case["se"], rtol=0.05)


@cases("normal")
def test_normal_variance(case):
    res = fit(case)
    tolerance = 0.05 if "sparse = TRUE" in case["formula"] else 0.005
    assert_allclose(res.frailty_variance, case["theta"][0], rtol=tolerance)
    assert_allclose(res.bse, case["se"], rtol=tolerance)


@cases("tuned")
def test_rules_for_theta(case):
    res = fit(case)
    assert_allclose(res.theta, case["theta"], rtol=5e-3)
    assert_allclose(res.effective_df, case["df"], rtol=5e-3)
    assert (np.abs(res.params - case["coef"]) < 5e-3 * res.bse).all()
