"""Contrasts, tests by variable and given=, on parametric, penalised and multi-state fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import survformula as sf

LUNG = sf.datasets.load("lung")
FORMULA = "Surv(time, status) ~ age + sex"
A, B = {"age": 70, "sex": 2}, {"age": 60, "sex": 1}
GIVEN = 300.0


@pytest.mark.parametrize("dist", ["weibull", "gengamma", "gompertz", "spline-odds", "gaussian"])
def test_conditional_quantiles_and_means_meet_their_definitions(dist):
    res, both = sf.fit(FORMULA, LUNG, dist=dist), pd.DataFrame([A, B])
    quantiles, means = (
        res.predict_quantile(both, [0.25, 0.5], given=GIVEN),
        res.predict_mean(both, tau=900, given=GIVEN),
    )
    grid = np.linspace(GIVEN, 900, 201)
    for row, subject in enumerate((A, B)):
        survival = res.predict_survival(subject, [GIVEN, *quantiles[row]]).to_numpy().ravel()
        assert survival[1:] / survival[0] == pytest.approx([0.75, 0.5])
        curve = res.predict_survival(subject, grid).to_numpy().ravel()
        assert means[row] == pytest.approx(GIVEN + integrate.simpson(curve, x=grid) / curve[0])
    median = res.get_prediction(A, given=GIVEN).quantile(0.5)["estimate"].item()
    assert median == pytest.approx(quantiles.loc[0.5, 0])
    assert res.survival_band(A, given=GIVEN, draws=200).frame.index.min() > GIVEN


def test_an_exponential_forgets_in_its_errors_too():
    res = sf.fit(FORMULA, LUNG, dist="exponential")
    for predict in (res.predict_quantile, res.predict_mean):
        fresh, later = (predict(A, intervals=True, given=given) for given in (None, GIVEN))
        columns = ["estimate", "lower", "upper"]
        assert (later[columns] - GIVEN).to_numpy() == pytest.approx(fresh[columns].to_numpy())
        assert later["se"].item() == pytest.approx(fresh["se"].item())
    assert res.predict_median(A, given=2000).item() == pytest.approx(
        2000 + res.predict_median(A).item()
    )
    assert res.predict_survival(A, given=2000).index.min() > 2000
    with pytest.raises(sf.SurvformulaError, match="later than given"):
        res.predict_mean(A, tau=100, given=GIVEN)


def test_a_parametric_contrast_is_a_time_ratio():
    res = sf.fit(FORMULA, LUNG, dist="weibull")
    ratio = res.predict_median(A).item() / res.predict_median(B).item()
    assert res.contrast(A, B, exponentiate=True)["estimate"].item() == pytest.approx(ratio)
    with pytest.raises(sf.SurvformulaError, match="Without an intercept"):
        sf.fit("Surv(time, status) ~ factor(sex) - 1", LUNG, dist="weibull").anova()


def test_a_spline_tests_its_tv_terms():
    res = sf.fit("Surv(time, status) ~ age + tv(sex)", LUNG, dist="spline", df=2)
    own = [name for name in res.params.index if "sex" in name]
    statistic = res.params[own] @ np.linalg.solve(res.cov_params().loc[own, own], res.params[own])
    row = res.anova().loc["tv(sex)", "overall"]
    assert (row["statistic"], row["df"]) == pytest.approx((statistic, 3))
    with pytest.raises(sf.SurvformulaError, match="no one ratio"):
        res.contrast(A, B)


def test_each_variable_of_a_ridge_term_has_its_own_test():
    res = sf.fit("Surv(time, status) ~ ridge(log(age), sex, theta=30)", LUNG)
    tests = res.anova().xs("overall", level="test").loc[["age", "sex"], "statistic"]
    assert tests.to_numpy() == pytest.approx((res.params / res.bse).to_numpy() ** 2)


def test_frailty():
    res = sf.fit(f"{FORMULA} + frailty(id, theta=0.5)", sf.datasets.load("kidney"))
    for subject in (A, A | {"id": 7}):
        early, late = res.predict_survival(subject, [100, 200]).to_numpy().ravel()
        assert res.predict_survival(subject, 200, given=100).iloc[0, 0] == pytest.approx(
            late / early
        )
        assert res.survival_band(subject, given=20, draws=200).frame.index.min() > 20
    with pytest.raises(sf.SurvformulaError, match="different groups"):
        res.contrast(A | {"id": 7}, A | {"id": 21})


def test_transitions():
    mgus = sf.datasets.load("mgus2").head(500)
    mgus = mgus.assign(to=np.where(mgus["pstat"] == 1, 1, 2 * mgus["death"]))
    own = {("entry", 2): "~ ns(age, df=2) + sex"}
    res = sf.fit("State(ptime, to) ~ sex", mgus, id="id", transitions=own)
    one, a, b = res.transition("entry", 2), {"age": 80, "sex": "M"}, {"age": 60, "sex": "F"}
    cox = sf.fit(
        "Surv(ptime, to == 2) ~ ns(age, df=2) + sex", mgus, ties="breslow", cov_type="robust"
    )
    pd.testing.assert_frame_equal(one.contrast(a, b), cox.contrast(a, b))
    pd.testing.assert_frame_equal(one.anova(), cox.anova())
    for call in (res.anova, lambda: res.contrast(a, b), lambda: res.effect_band("age")):
        with pytest.raises(sf.SurvformulaError, match=r"such as transition\('entry', 1\)"):
            call()
    for call in (
        lambda: res.difference_band(a, b, 2, given=12),
        lambda: one.predict_cumhaz(a, given=12),
    ):
        with pytest.raises(sf.SurvformulaError, match="start_time="):
            call()


def test_survival_after_recurrent_events_warns():
    res = sf.fit("Surv(tstart, tstop, status) ~ treat", sf.datasets.load("cgd"), id="id")
    res.predict_cumhaz({"treat": "placebo"}, 300)
    with pytest.warns(sf.SurvformulaWarning, match="not the chance of having none"):
        res.predict_survival({"treat": "placebo"}, 300)
