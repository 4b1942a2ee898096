import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf

PBC = "Surv(time, status == 2) ~ age + log(albumin) + log(bili) + edema + log(protime)"
PBC_EVENTS = "~ time + age + log(bili) + edema + log(protime)"


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust"])
def test_stanford2_as_in_table_2_1(stanford2, cov_type):
    data = stanford2.assign(z=stanford2["age"] - 41.7)
    formula = "Surv(time, status) ~ z + I(z^2)"
    res = sf.fit(formula, data, event_model="~ time + z", cov_type=cov_type)
    assert list(res.params.round(4)) == [0.0424, 0.0017]
    assert_allclose(res.bse, [0.0103, 0.0006], rtol=0.1)


def test_pbc_with_the_event_model_of_section_3_4(pbc, reference):
    res = sf.fit(PBC, pbc, event_model=PBC_EVENTS, event_link="cauchy")
    assert_allclose(res.params, reference("assisted")["pbc"], rtol=1e-6)
    assert_allclose(res.params, [0.0399, -2.661, 0.850, 0.978, 2.294], rtol=0.002)


@pytest.mark.parametrize("case", range(8))
def test_weighted_stratified_fits_match_r(pbc, reference, case):
    expected = reference("assisted")["cases"][case]
    data = pbc.dropna(subset="protime")
    row = np.arange(len(data))
    res = sf.fit(
        "Surv(time, death) ~ age + log(bili) | sex",
        data.assign(death=np.where(row % 4 == 1, np.nan, data["status"] == 2)),
        event_model="~ log(time) + age + log(bili) + log(protime)",
        event_link=expected["link"],
        replace=expected["replace"],
        weights=0.5 + row % 7 / 4,
    )
    assert_allclose(res.auxiliary["event_model"].params, expected["theta"], rtol=1e-6)
    assert_allclose(res.params, expected["coef"], rtol=1e-6)
    cumhaz = res.predict_cumhaz({"age": 51, "bili": 1.8, "sex": "f"}, expected["times"])
    assert_allclose(cumhaz.iloc[:, 0], expected["cumhaz"], rtol=1e-6)


def test_auto_takes_the_link_of_lowest_aic(pbc, reference):
    aic = reference("assisted")["aic"]
    for link in [*aic, "auto"]:
        res = sf.fit(PBC, pbc, event_model=PBC_EVENTS, event_link=link)
        events = res.auxiliary["event_model"]
        assert events.link == (min(aic, key=aic.get) if link == "auto" else link)
        assert events.aic == pytest.approx(aic[events.link], rel=1e-8)
        assert events.llf == pytest.approx(6 - aic[events.link] / 2, rel=1e-8)
    assert "chosen by AIC" in res.summary().as_text()


@pytest.mark.parametrize("options", [{}, {"weights": "fractional", "cluster": "family"}])
def test_replacing_nothing_is_breslow_cox(trial, options):
    formula, subject = "Surv(time, complete) ~ age + score | sex", trial.iloc[0]
    res = sf.fit(formula, trial, event_model="~ time + age", replace="missing", **options)
    cox = sf.fit(formula, trial, ties="breslow", cov_type="robust", **options)
    assert_allclose(res.params, cox.params, rtol=1e-10)
    assert_allclose(res.cov_params(), cox.cov_params(), rtol=1e-10)
    assert_allclose(res.survival_band(subject).frame, cox.survival_band(subject).frame, rtol=1e-6)


def test_a_constant_event_model_by_hand():
    data = {"time": [1, 2, 3, 4], "status": [1, None, 0, 1]}
    for replace, weights in [("all", np.full(4, 2 / 3)), ("missing", np.array([1, 2 / 3, 0, 1]))]:
        res = sf.fit("Surv(time, status) ~ 1", data, event_model="~ 1", replace=replace)
        cumhaz = res.predict_cumhaz(times=[1, 2, 3, 4]).iloc[:, 0]
        assert_allclose(cumhaz, np.cumsum(weights / [4, 3, 2, 1]))
        assert (res.nobs, res.nevents, res.nunknown) == (4, 2, 1)


def test_rows_censored_by_design_get_probability_zero(trial):
    closed = trial["time"] >= 350
    data = trial.assign(time=trial["time"].clip(upper=350), status=trial["status"] * ~closed)
    formula = "Surv(time, status) ~ age"
    res = sf.fit(formula, data, event_model="~ time + age | I(time >= 350)")
    early = sf.fit(formula, data[~closed], event_model="~ time + age").auxiliary["event_model"]

    m = early.predict(data)["event"] * ~closed
    assert_allclose(res.auxiliary["event_model"].predict(data)["event"], m, atol=1e-10)
    halves = data.loc[data.index.repeat(2)].assign(status=[1, 0] * len(data))
    shares = np.column_stack([m, 1 - m]).ravel()
    cox = sf.fit(formula, halves[shares > 0], weights=shares[shares > 0], ties="breslow")
    assert_allclose(res.params, cox.params)
    assert "probability 0" in res.summary().as_text()
    assert "Probability 0" in res.auxiliary["event_model"].summary().as_text()


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust"])
@pytest.mark.parametrize("replace", ["all", "missing"])
def test_row_order_units_and_origins_do_not_matter(trial, cov_type, replace):
    formula = "Surv(time, status) ~ age + score | sex"
    options = {"event_model": "~ time + age + sex", "cov_type": cov_type, "replace": replace}
    other = trial.sample(frac=1, random_state=0).eval("time = time * 1e6").eval("age = age + 1e9")
    a, b = sf.fit(formula, trial, **options), sf.fit(formula, other, **options)
    assert_allclose(a.params, b.params, rtol=1e-5)
    assert_allclose(a.bse, b.bse, rtol=1e-5)
    bands = a.survival_band(trial.loc[0]), b.survival_band(other.loc[0])
    assert_allclose(bands[0].frame["se"], bands[1].frame["se"], rtol=1e-5)
    first, second = a.check_fit(draws=40_000), b.check_fit(draws=40_000)
    assert first.statistic == pytest.approx(second.statistic, rel=1e-5)
    # The null law is singular, so rounding can change its square root, and with it the draws.
    assert first.critical_value == pytest.approx(second.critical_value, rel=0.015)
