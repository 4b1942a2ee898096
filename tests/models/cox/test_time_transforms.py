"""tt() terms, against R's coxph (tests/reference/time_transforms.R)."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import survformula as sf
from survformula import limits
from survformula.errors import SurvformulaError, UnavailableError
from survformula.estimators.cox import transformed

R = json.loads((Path(__file__).parents[2] / "reference/time_transforms.json").read_text())
DATA = pd.DataFrame(R["data"])
Y = "Surv(time, status) ~ "
F = Y + "sex + ph.karno + tt(ph.karno)"


def logt(x, t):
    return x * np.log(t)


def fit(formula=F, data=DATA, **options):
    return sf.fit(formula, data, **{"tt": logt, **options})


CASES = {
    "efron": {},
    "breslow": {"ties": "breslow"},
    "counts": {"weights": "w"},
    "clusters": {"cluster": "inst"},
    "sampled": {"weights": "u"},
    "entry": {"formula": "Surv(entry, time, status) ~ age + tt(age) | sex"},
    "offset": {"formula": Y + "tt(sex) + offset(age / 50)"},
    "matrix": {
        "formula": Y + "tt(age) + sex",
        "tt": lambda x, t: np.column_stack([x + t / 365, (x + t / 365) ** 2]),
    },
    "two": {"formula": Y + "tt(age) + sex + tt(sex)", "tt": [logt, lambda x, t: x * (t > 200)]},
    "factor": {"formula": Y + "band + tt(band)"},
    "centred": {"tt": lambda x, t: x * (t - t.mean())},
}


@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_equals_r(case, in_blocks, monkeypatch):
    if in_blocks:
        monkeypatch.setattr(transformed, "BLOCK_CELLS", 20_000)
        if case == "centred":
            with pytest.raises(SurvformulaError, match="depends on its other values"):
                fit(**CASES[case])
            return
    res, r = fit(**CASES[case]), R["fits"][case]
    assert_allclose(res.params, r["coef"], rtol=1e-6)
    assert_allclose(res.cov_params(), r["cov"], rtol=1e-6)
    assert_allclose([res.llnull, res.llf], r["loglik"], rtol=1e-9)
    tests = res.global_tests()["statistic"]
    assert_allclose(tests["Score"], r["score"], rtol=1e-6)
    if r["robust_score"]:
        assert_allclose(tests["Robust score"], r["robust_score"], rtol=1e-6)
    assert_allclose(res.concordance, r["concordance"][0], rtol=1e-6)
    if r["robust_score"]:  # Without clusters R takes a subject's risk sets as independent.
        assert_allclose(res.concordance_se, r["concordance"][1], rtol=1e-6)
    assert "tt(" in str(res.summary())


def test_robust_covariance_is_the_infinitesimal_jackknife():
    data = DATA.iloc[:30]
    steps = np.exp(1e-5 * np.eye(len(data)))
    up, down = (
        np.array([fit(data=data, weights=data.u * s, ties="breslow").params for s in each])
        for each in (steps, 1 / steps)
    )
    influence = (up - down) / 2e-5
    res = fit(data=data, weights="u", ties="breslow")
    assert_allclose(res.cov_params(), influence.T @ influence, rtol=1e-4)


def test_refits_equal_those_of_a_plain_term():
    options = {"cluster": "inst", "cov_type": "jackknife"}
    res = fit(Y + "sex + tt(age)", tt=lambda x, t: x + t, **options)
    plain = sf.fit(Y + "sex + age", DATA, **options)
    res = pickle.loads(pickle.dumps(res))
    assert_allclose(res.bse, plain.bse, rtol=1e-6)
    assert_allclose(res.bootstrap(5).estimates, plain.bootstrap(5).estimates, rtol=1e-6)


def test_concordance_equals_that_of_a_plain_term():
    res, plain = fit(Y + "sex + tt(age)", tt=lambda x, t: x), sf.fit(Y + "sex + age", DATA)
    assert_allclose(res.concordance, plain.concordance)
    assert_allclose(res.concordance_se, plain.concordance_se)


def test_likelihood_ratio():
    res, plain = fit(), sf.fit(Y + "sex + ph.karno", DATA)
    statistic, _, df = res.compare_lr_test(plain)
    assert_allclose([statistic, df], [2 * (R["fits"]["efron"]["loglik"][1] - plain.llf), 1])
    assert res.compare_lr_test(fit(Y + "tt(ph.karno)")).df == 2
    for other in (sf.fit(Y + "age", DATA), fit(Y + "tt(ph.karno)", tt=lambda x, t: x * t)):
        with pytest.raises(SurvformulaError, match="not nested"):
            res.compare_lr_test(other)
    with pytest.raises(SurvformulaError, match=r"tt\(\)"):
        sf.fit(Y + "sex + ph.karno + age + inst", DATA).compare_lr_test(res)


@pytest.mark.parametrize(
    "use",
    [
        lambda res: res.predict(),
        lambda res: res.predict(DATA),
        lambda res: res.predict_survival(DATA),
        lambda res: res.predict_survival(DATA, id="id"),
        lambda res: res.predict_cumhaz(),
        lambda res: res.predict_median(DATA),
        lambda res: res.get_prediction(DATA),
        lambda res: res.survival_band(DATA.iloc[0]),
        lambda res: res.difference_band(DATA.iloc[0], DATA.iloc[1]),
        lambda res: res.standardize("sex"),
        lambda res: res.baseline_cumhaz(),
        lambda res: res.residuals(),
        lambda res: res.anova(),
        lambda res: res.contrast({"sex": 2}, {"sex": 1}),
        lambda res: res.effect_band("ph.karno"),
        lambda res: res.test_ph(),
        lambda res: res.plot_ph("sex"),
    ],
)
def test_what_needs_fixed_covariates_is_refused(use):
    with pytest.raises(UnavailableError, match=r"A fit with tt\(\) has no"):
        use(fit())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tt": None}, "needs tt= to be a function"),
        ({"tt": "log"}, "needs tt= to be a function"),
        ({"tt": [logt, logt]}, "2 functions"),
        ({"tt": lambda x: x}, "failed for tt.ph.karno., with TypeError"),
        ({"tt": lambda x, t: 1.0}, "shape"),
        ({"tt": lambda x, t: x * np.log(t - 5)}, "not finite .* t = 5"),
        ({"tt": lambda x, t: np.log(t)}, "constant among those at risk"),
        ({"tt": lambda x, t: x + t}, "collinear"),
        ({"formula": Y + "age"}, r"no tt\(\) term"),
        ({"formula": Y + "tt(age, sex)"}, "one column"),
        ({"formula": Y + "tt(age):sex"}, "interaction"),
        ({"formula": Y + "log(tt(age))"}, "term by itself"),
        ({"formula": Y + "sex | tt(age)"}, "term by itself"),
        ({"formula": F + " + pspline(age)"}, "cannot be combined"),
        ({"formula": F + " + frailty(inst)"}, "cannot be combined"),
        ({"formula": F + " + tv(age)"}, "CoxPH"),
        ({"formula": "Event(time, status) ~ tt(age)"}, "CoxPH"),
        ({"dist": "weibull"}, "CoxPH"),
        ({"treatment_model": "sex ~ age"}, "cannot be combined with treatment_model="),
        ({"sampling_prob": 0.5}, "cannot be combined with sampling_prob="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(SurvformulaError, match=message):
        fit(**options)


def test_other_models_refuse_the_term():
    with pytest.raises(SurvformulaError, match=r"does not take tt\(\)"):
        sf.fit(F, DATA, dist="weibull")
    with pytest.raises(SurvformulaError, match="CoxPH"):
        sf.survfit(Y + "tt(sex)", DATA)


def test_plot_is_a_forest():
    ax = fit().plot(Figure().subplots())
    assert "tt(ph.karno)" in [label.get_text() for label in ax.get_yticklabels()]


def test_size_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TRANSFORMED_PAIRS", 1000)
    with pytest.raises(SurvformulaError, match="past the limit of 1,000"):
        fit()
