"""cov_type="jackknife" against the definition: public fits to the table without each cluster."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survformula as sf
from survformula.results import jackknife
from tests.model_cases import TIMES, every_model, subjects, table

SITES = 6
COX = "Surv(time, status) ~ x + z"
JACKKNIFE = {"cluster": "centre", "cov_type": "jackknife"}


@pytest.fixture(scope="module")
def data():
    return table(n=200).assign(centre=np.arange(200) % SITES)


def by_hand(data, statistic):
    """The covariance, and each estimate's degrees of freedom."""
    whole = np.ravel(statistic(data))
    changes = np.array([whole - np.ravel(statistic(data[data.centre != g])) for g in range(SITES)])
    df = []
    for change in changes.T:
        squares = change[abs(change) > 1e-9] ** 2
        variance = len(squares) * squares.var(ddof=1)
        df.append(np.clip(2 * (squares.sum() ** 2 - variance) / variance, 2, len(squares) - 1))
    return changes.T @ changes * (SITES - 1) / SITES, np.array(df)


def assert_student(frame, data, statistic):
    covariance, df = by_hand(data, statistic)
    se = np.sqrt(np.diag(covariance))
    assert_allclose(frame["se"], se, rtol=1e-6)
    margin = stats.t.isf(0.025, df) * se
    assert_allclose(frame["upper"], frame["estimate"] + margin, rtol=1e-6)


@every_model
def test_coefficients_and_curves_of_every_model(case, data):
    varying = "tv(" in case.formula
    held = {"tau": 700, "grid": np.linspace(300.5, 399.5, 4)} if varying else {}
    rows = subjects(data)

    def statistic(part):
        res = case.fit(part, "x + z", **held)
        return [*res.params, *case.prediction(res, rows).summary_frame()["estimate"]]

    res = case.fit(data, "x + z", **held, **JACKKNIFE)
    covariance, df = by_hand(data, statistic)
    size = res.df_model
    assert res.cov_type == "jackknife"
    assert_allclose(res.cov_params(), covariance[:size, :size], rtol=1e-4, atol=1e-8)
    assert_allclose(res.pvalues, 2 * stats.t.sf(abs(res.tvalues), df[:size]), rtol=1e-4)
    curves = case.prediction(res, rows).summary_frame(transform="plain")
    se = np.sqrt(np.diag(covariance))[size:]
    assert_allclose(curves["se"], se, rtol=1e-4)
    upper = np.minimum(curves["estimate"] + stats.t.isf(0.025, df[size:]) * se, 1)
    assert_allclose(curves["upper"], upper, rtol=1e-4)
    assert f"jackknife, leaving out each of {SITES} clusters" in res.summary().as_text()


def test_the_auxiliary_models_are_refitted(data):
    sampled = data.assign(x=data.x.where((data.status == 1) | (data.index % 7 < 4)))
    options = {"sampling_model": "~ v | status"}
    res = sf.fit(COX, sampled, **options, **JACKKNIFE)
    assert_student(res.tidy(), sampled, lambda part: sf.fit(COX, part, **options).params)


def test_bands_and_joint_tests_take_students_scale(data):
    res, (a, b) = sf.fit(COX, data, **JACKKNIFE), ({"x": 0, "z": z} for z in (0, 1))
    band = res.difference_band(a, b, interval=(150, 450))

    def gap(part):
        curves = sf.fit(COX, part).predict_survival(pd.DataFrame([a, b]), band.frame.index)
        return curves[0] - curves[1]

    assert_allclose(band.frame["se"] ** 2, np.diag(by_hand(data, gap)[0]), rtol=1e-6)
    assert band.critical_value > stats.t.isf(0.025, SITES - 1)
    test = res.wald_test("x = 0, z = 0")
    assert test.df_denom <= SITES - 1
    assert_allclose(res.global_tests().loc["Wald", "pvalue"], test.pvalue)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time, status) ~ tv(x)", {"bandwidth": 200, "tau": 700, "grid": [200, 300, 500]}),
        ("Event(time, cause) ~ tv(x)", {"cause": 1, "link": "logit", "times": [200, 300, 500]}),
    ],
)
def test_varying_coefficients(data, formula, options):
    res, span = sf.fit(formula, data, **options, **JACKKNIFE), (200, 500)
    frame = res.coef_band("x", interval=span).frame
    covariance, _ = by_hand(data, lambda part: sf.fit(formula, part, **options).coef()["x"])
    assert_allclose(frame["se"] ** 2, np.diag(covariance), rtol=1e-4)
    largest = (frame["estimate"] / frame["se"]).abs().max()
    assert_allclose(res.test_zero(interval=span)["statistic"], largest)
    sandwich = sf.fit(formula, data, cluster="centre", **options)
    assert not res.test_constant(interval=span).equals(sandwich.test_constant(interval=span))


def test_one_cause_agrees_with_the_whole(data):
    res = sf.fit("Event(time, cause) ~ x + z", data, **JACKKNIFE)
    assert_allclose(res.cause(2).conf_int(), res.conf_int().iloc[2:])


@pytest.mark.parametrize(
    "curves_of",
    [
        lambda part, **options: sf.survfit("Surv(time, status) ~ z", part, **options),
        lambda part, **options: sf.fit(COX, part, **options).standardize("z"),
    ],
    ids=["survfit", "standardize"],
)
def test_curves_by_group(data, curves_of):
    for ask in (
        lambda curves: curves.summary_frame(TIMES, transform="plain"),
        lambda curves: curves.restricted_mean(500),
        lambda curves: curves.compare(0, 1, times=TIMES),
        lambda curves: curves.compare(0, 1, tau=500),
    ):
        frame = ask(curves_of(data, **JACKKNIFE))
        assert_student(frame, data, lambda part, ask=ask: ask(curves_of(part))["estimate"])


def test_among_many_rows_the_most_influential_are_refitted(data, monkeypatch):
    res = sf.fit(COX, data, cov_type="jackknife")
    influence = np.array(sf.fit(COX, data).residuals("dfbeta"))
    chosen = np.argsort(-(influence**2 / (influence**2).sum(axis=0)).max(axis=1))[:20]
    for row in chosen:
        influence[row] = (res.params - sf.fit(COX, data.drop(row)).params) * np.sqrt(199 / 200)
    assert_allclose(res.cov_params(), influence.T @ influence, rtol=1e-6)

    expected = res.survival_band({"x": 1, "z": 0}).frame
    monkeypatch.setattr(jackknife, "_KEPT_ROWS", 0)
    lean = pickle.loads(pickle.dumps(sf.fit(COX, data, cov_type="jackknife")))
    assert_allclose(lean.survival_band({"x": 1, "z": 0}).frame, expected)


def test_with_nobody_censored_a_curve_has_the_variance_of_a_mean():
    """The jackknife of a proportion is p(1 − p)/(n − 1), where the sandwich divides by n."""
    times = {"time": np.arange(1.0, 41), "status": np.ones(40)}
    curves = sf.survfit("Surv(time, status) ~ 1", times, cov_type="jackknife")
    assert_allclose(curves.summary_frame(10)["se"] ** 2, 0.25 * 0.75 / 39)


def test_a_refit_that_fails_is_reported(data):
    data = data.assign(own=(data.centre == 2) * data.v)
    with pytest.warns(sf.SurvformulaWarning, match=r"without 1 of the clusters \(rows 2, 8"):
        res = sf.fit(COX + " + own", data, **JACKKNIFE)
    assert np.isfinite(res.bse).all()


def test_a_stratum_that_is_one_cluster_keeps_its_curve(data):
    res = sf.fit(COX + " | centre", data, **JACKKNIFE)
    with pytest.warns(sf.SurvformulaWarning, match="fewer than 5 clusters"):
        frame = res.get_prediction({"x": 1, "z": 0, "centre": 3}, TIMES).summary_frame()
    assert np.isfinite(frame[["se", "lower", "upper"]]).all(axis=None)


def test_survdiff_says_where_the_option_belongs(data):
    with pytest.raises(sf.SurvformulaError, match="survfit"):
        sf.survdiff("Surv(time, status) ~ z", data, **JACKKNIFE)


def test_a_parametric_fit(data):
    res, subject = sf.fit(COX, data, dist="weibull", **JACKKNIFE), {"x": 1, "z": 0}
    assert_student(res.tidy(), data, lambda part: sf.fit(COX, part, dist="weibull").params)
    assert_allclose(res.time_ratios()["upper"], np.exp(res.conf_int()[1][["x", "z"]]))
    # The log of the median is linear in the intercept, x and the scale.
    scale, median = res.scale, res.predict_quantile(subject, 0.5, intervals=True).iloc[0]
    slopes = np.array([1, 1, 0, scale * np.log(np.log(2))])
    assert_allclose((median["se"] / median["estimate"]) ** 2, slopes @ res.cov_params() @ slopes)


def test_states(data):
    def fit(part, **options):
        return sf.fit("State(time, cause) ~ x", part, **options)

    def curves(part, **options):
        return sf.survfit("State(time, cause) ~ 1", part, **options)

    for ask in (
        lambda *args, **options: fit(*args, **options).transition("entry", 2).tidy(),
        lambda *args, **options: (
            fit(*args, **options).get_prediction({"x": 1}, TIMES, 1, transform="plain").tidy()
        ),
        lambda *args, **options: curves(*args, **options).restricted_mean(500, 1),
    ):
        assert_student(ask(data, **JACKKNIFE), data, lambda part, ask=ask: ask(part)["estimate"])
