"""weighting="binomial": against statsmodels' GLM, its own equations and finite differences."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife

TIMES = [0.4, 0.8, 1.5]
BINOMIAL = {"cause": 1, "weighting": "binomial"}
LINKS = {"logit": "Logit", "cloglog": "CLogLog", "log": "Log", "identity": "Identity"}


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize("link", LINKS)
def test_at_one_time_with_nobody_censored_it_is_a_binomial_glm(study, link):
    data = study.assign(cause=study.cause.replace(0, 2))
    res = sf.fit("Event(time, cause) ~ v + z", data, link=link, times=1, censored=None, **BINOMIAL)
    family = sm.families.Binomial(getattr(sm.families.links, LINKS[link])())
    failed = 1.0 * ((data.cause == 1) & (data.time <= 1))
    glm = sm.GLM(failed, sm.add_constant(data[["v", "z"]]), family).fit(tol=1e-13, cov_type="HC0")
    assert_allclose(res.params, glm.params[1:], rtol=1e-5)
    assert_allclose(res.bse, glm.bse[1:], rtol=1e-5)


@pytest.mark.parametrize(
    ("link", "terms", "options"),
    [
        ("logit", "tv(v) + marker | site", {"sampling_model": "~ v | case"}),
        ("cloglog", "tv(m) + z", {"censoring_model": "~ z"}),
        ("log", "tv(v) + z", {}),
        ("additive", "tv(v) + z", {}),
        ("cox-aalen", "tv(v) + z", {}),
        ("identity", "tv(v) + marker", {"sampling_prob": "prob"}),
    ],
)
def test_the_covariance_is_the_infinitesimal_jackknife(study, link, terms, options):
    def fit(**more):
        formula = f"Event(time, cause) ~ {terms}"
        return sf.fit(formula, study, link=link, times=TIMES, **BINOMIAL, **options, **more)

    def estimate(weights):
        res = fit(weights=weights)
        return [*res.params, *res.coef().iloc[:, -1]]

    res = fit(weights="w", cluster="family")
    se = [*res.bse, *res.coef_band(interval=(0.4, 1.5), draws=20).frame["se"]]
    expected = jackknife.covariance(estimate, study["w"], clusters=study["family"])
    assert_allclose(se, np.sqrt(np.diag(expected)), rtol=1e-5)


def test_a_few_rows_of_high_risk_decide_only_the_default_fit():
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(size=1496), [4.5, 5, 5.5, 6])
    failed = np.append(rng.random(1496) < 0.02 * np.exp(0.3 * x[:-4]), [True] * 4)
    data = pd.DataFrame({"time": rng.random(1500), "cause": np.where(failed, 1, 2), "x": x})
    options = {"cause": 1, "link": "logit", "times": 0.99, "censored": None}
    with pytest.warns(sf.SurvformulaWarning, match="highest risk.*weighting='binomial'"):
        fixed = sf.fit("Event(time, cause) ~ x", data, **options)
    binomial = sf.fit("Event(time, cause) ~ x", data, weighting="binomial", **options)
    without = sf.fit("Event(time, cause) ~ x", data[:-4], **options)
    assert (abs(fixed.params - without.params) > 2 * abs(binomial.params - without.params)).all()
    assert "binomial" in binomial.summary().as_text()


def test_an_infinite_coefficient_is_still_found(study):
    data = study.assign(spared=1 * ((study.cause != 1) & (study.index % 3 == 0)))
    with pytest.warns(sf.SurvformulaWarning, match="'spared' appears to be infinite"):
        sf.fit("Event(time, cause) ~ z + spared", data, link="logit", times=TIMES, **BINOMIAL)
