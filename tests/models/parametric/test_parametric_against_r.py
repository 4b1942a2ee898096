"""survreg's and flexsurv's numbers, from tests/reference/parametric.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf

R = json.loads((Path(__file__).parents[2] / "reference/parametric.json").read_text())
NEW = pd.DataFrame({"z": [-1, 0.5], "sex": [1, 2]})


def fit_as_survreg(case, data):
    options = dict(case["options"])
    if options.pop("robust", False):
        options["cov_type"] = "robust"
    return sf.fit(case["formula"], data, **options)


@pytest.mark.parametrize("case", R["survreg"], ids=lambda c: f"{c['formula']} {c['options']}")
def test_survreg(case, visits):
    res = fit_as_survreg(case, visits)
    assert_allclose(res.params, case["params"], rtol=1e-6)
    assert_allclose(res.cov_params(), case["cov"], rtol=1e-6)
    assert_allclose([res.llnull, res.llf], case["loglik"], rtol=1e-9)
    assert_allclose(res.predict()[:12], case["lp"], rtol=1e-7)
    if "quantile" in case:
        frame = res.predict_quantile(NEW, [0.1, 0.5, 0.9], intervals=True)
        assert_allclose(frame["estimate"], np.ravel(case["quantile"]), rtol=1e-6)
        assert_allclose(frame["se"], np.ravel(case["quantile_se"]), rtol=1e-6)
    # For a row with two finite ends, R's score has the wrong sign in log(scale), and its best
    # extreme-value fit is not the best. test_likelihood.py checks those rows by their definitions.
    response = res._design.response
    lower = response.stop if response.lower is None else response.lower
    one_end = (np.isinf(lower) | (lower == response.stop))[:12]
    for kind, expected in case.get("residuals", {}).items():
        kept = one_end | (kind == "working")
        found, expected = np.array(res.residuals(kind)[:12])[kept], np.array(expected)[kept]
        assert_allclose(found, expected, rtol=1e-5, atol=1e-9, err_msg=kind)


NAMES = {"rate": "Intercept", "mu": "Intercept", "gamma0": "Intercept", "sigma": "log(scale)"}


@pytest.mark.parametrize("case", R["flexsurv"], ids=lambda c: f"{c['formula']} {c['dist']}")
def test_flexsurv(case, visits):
    """Its optimiser stops near the maximum, and its Hessian is by differences."""
    knots = {"knots": case["knots"]} if case["knots"] else {}
    res = sf.fit(case["formula"], visits, dist=case["dist"], **knots)
    assert -1e-8 < res.llf - case["loglik"] < 1e-5
    names = NAMES | ({"sex": "gamma0(sex)"} if "tv(" in case["formula"] else {})
    params, se = (pd.Series(case[key]).rename(names)[res.params.index] for key in ("params", "se"))
    assert_allclose((res.params - params) / se, 0, atol=2e-3)
    assert_allclose(res.bse, se, rtol=2e-3)
    assert_allclose(res.predict_survival(NEW, R["times"]), case["survival"], atol=5e-5)
    assert_allclose(res.predict_hazard(NEW, R["times"]), case["hazard"], rtol=1e-3)
    assert_allclose(res.predict_median(NEW), case["median"], rtol=2e-4)
    assert_allclose(res.predict_mean(NEW, 4), case["restricted_mean"], rtol=2e-4)
    if knots and "interval" not in case["formula"]:
        default = sf.fit(case["formula"], visits, dist=case["dist"], df=len(res.knots) - 1)
        assert_allclose(default.knots, case["knots"], rtol=1e-9)


def test_turnbull(visits):
    """R's iterations stop once survival moves by less than 5e-5 in a step."""
    curves = sf.survfit("Surv(lo, hi, type='interval2') ~ 1", visits, draws=2)
    estimate = curves.summary_frame(R["turnbull"]["time"])["estimate"]
    assert_allclose(estimate, R["turnbull"]["survival"], atol=2e-3)


def test_concordance(reference, visits):
    for case in reference("parametric_concordance"):
        res = sf.fit(case["formula"], visits, **case["options"])
        found = [res.concordance, res.concordance_se]
        assert_allclose(found, [case["concordance"], case["se"]], rtol=1e-9, err_msg=str(case))


@pytest.mark.parametrize("dist", ["weibull", "gompertz", "spline-odds"])
def test_with_one_covariate_the_concordance_is_coxs(dist, visits):
    formula = "Surv(entry, time, status) ~ z"
    res, cox = sf.fit(formula, visits, dist=dist), sf.fit(formula, visits)
    assert_allclose([res.concordance, res.concordance_se], [cox.concordance, cox.concordance_se])


def test_there_is_no_concordance_without_an_order_of_times_or_of_risks(visits):
    for formula, message in [
        ("Surv(lo, hi, type='interval2') ~ z", "right-censored"),
        ("Surv(time, status) ~ tv(sex)", "changes with time"),
    ]:
        res = sf.fit(formula, visits, dist="spline", df=1)
        with pytest.raises(AttributeError, match=message):
            res.concordance  # noqa: B018
