"""Predictions, ratios, tests and comparisons of parametric fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import survformula as sf

FORMULA, NEW = "Surv(time, status) ~ z + sex", pd.DataFrame({"z": [-1, 0.5], "sex": [1, 2]})
SUBJECT = NEW.iloc[1]


@pytest.fixture(scope="module")
def fits(visits):
    dists = (
        "weibull exponential lognormal loglogistic gaussian gompertz gengamma spline spline-odds"
    )
    return {dist: sf.fit(FORMULA, visits, dist=dist) for dist in dists.split()}


def test_means_have_their_closed_forms(fits):
    factors = {
        "weibull": lambda s: special.gamma(1 + s),
        "lognormal": lambda s: np.exp(s**2 / 2),
        "loglogistic": lambda s: np.pi * s / np.sin(np.pi * s),
    }
    for dist, factor in factors.items():
        res = fits[dist]
        assert_allclose(res.predict_mean(NEW), np.exp(res.predict(NEW)) * factor(res.scale), 1e-9)
    assert_allclose(fits["gaussian"].predict_mean(NEW), fits["gaussian"].predict(NEW), 1e-9)


def test_a_mean_with_a_very_heavy_tail_and_one_that_is_infinite():
    data = {"time": np.exp(stats.logistic.ppf((np.arange(50) + 0.5) / 50))}
    res = sf.fit("Surv(time) ~ 1", data, dist="loglogistic", scale=0.99)
    frame = res.predict_mean({}, intervals=True).iloc[0]
    assert_allclose(frame["estimate"], np.pi * 0.99 / np.sin(np.pi * 0.99), rtol=1e-8)
    assert_allclose(frame["se"], frame["estimate"] * res.bse["Intercept"], rtol=1e-8)
    heavier = sf.fit("Surv(time) ~ 1", data, dist="loglogistic", scale=1)
    with pytest.warns(sf.SurvformulaWarning, match="mean is infinite.*scale of 1 or more.*tau="):
        assert np.isinf(heavier.predict_mean({}, intervals=True)["estimate"]).all()
    assert_allclose(heavier.predict_mean({}, 9), np.log(10), rtol=1e-8)


def test_a_gompertz_hazard_that_dies_away(nwtco):
    res = sf.fit("Surv(edrel, rel) ~ 1", nwtco, dist="gompertz")
    cured = np.exp(np.exp(res.params["Intercept"]) / res.params["shape"])
    assert_allclose(res.predict_survival({}, 1e9), cured)
    assert res.predict_median({}).isna().all()
    for predict in (res.predict_mean, res.predict_quantile):
        with pytest.warns(sf.SurvformulaWarning, match="is infinite.*some never fail"):
            assert np.isinf(predict({})).all()
    area = integrate.quad(lambda t: res.predict_survival({}, t).iloc[0, 0], 0, 5000)[0]
    assert_allclose(res.predict_mean({}, 5000), area, rtol=1e-7)


@pytest.mark.parametrize("dist", ["weibull", "gaussian", "gompertz", "gengamma", "spline-odds"])
def test_errors_are_the_delta_method(dist, fits):
    res = pickle.loads(pickle.dumps(fits[dist]))

    def frames():
        curves = (res.get_prediction(NEW, [90, 2000], w) for w in ("survival", "cumhaz", "hazard"))
        means = (res.predict_mean(NEW, tau, intervals=True) for tau in (None, 400))
        quantiles = res.predict_quantile(NEW, [0.001, 0.5, 0.99], intervals=True)
        return pd.concat([*(each.summary_frame() for each in curves), *means, quantiles])

    predictor, se = res._fit.predictor, frames()["se"]
    theta, slopes = predictor.theta.copy(), []
    for step in 1e-4 * np.linalg.cholesky(predictor.covariance).T:
        moved = []
        for sign in (1, -1):
            predictor.theta[:] = theta + sign * step
            moved.append(frames()["estimate"].to_numpy())
        slopes.append((moved[0] - moved[1]) / 2e-4)
    assert_allclose(se, np.linalg.norm(slopes, axis=0), rtol=1e-5)


def test_the_curves_quantiles_and_means_agree_with_each_other(fits, visits):
    varying = sf.fit("Surv(time, status) ~ z + tv(sex)", visits, dist="spline", tv_df=2)
    q, grid = [1e-4, 0.3, 0.9, 0.9999], np.linspace(0, 1500, 3001)
    for res in (fits["gompertz"], fits["gengamma"], fits["spline-odds"], varying):
        times = res.predict_quantile(SUBJECT, q).iloc[:, 0]
        assert_allclose(1 - res.predict_survival(SUBJECT, times).iloc[:, 0], q, rtol=1e-8)
        survival = res.predict_survival(SUBJECT, grid).iloc[:, 0]
        assert survival.iloc[0] == 1
        assert_allclose(res.predict_mean(SUBJECT, 1500), integrate.simpson(survival, x=grid), 1e-6)
        slope = np.diff(res.predict_cumhaz(SUBJECT, [299.99, 300.01]), axis=0) / 0.02
        assert_allclose(res.predict_hazard(SUBJECT, 300), slope, rtol=1e-6)
        frame = res.get_prediction(NEW).quantile(0.5)
        assert_allclose(frame["estimate"], res.predict_median(NEW))


def test_hazards_at_time_zero(fits, visits):
    falling = sf.fit(FORMULA, visits, dist="weibull", scale=2)
    at_zero = [
        r.predict_hazard(SUBJECT, 0).iloc[0, 0]
        for r in (fits["weibull"], falling, fits["exponential"])
    ]
    assert_allclose(at_zero, [0, np.inf, np.exp(-fits["exponential"].predict(SUBJECT).item())])


def test_a_spline_of_one_degree_is_the_weibull_or_the_log_logistic(fits, visits):
    for dist, plain, ratios in (
        ("spline", "weibull", "hazard_ratios"),
        ("spline-odds", "loglogistic", "odds_ratios"),
    ):
        res = sf.fit(FORMULA, visits, dist=dist, df=1)
        assert_allclose(res.llf, fits[plain].llf)
        ours, theirs = (getattr(each, ratios)().iloc[:, :3] for each in (res, fits[plain]))
        assert list(ours.index) == ["z", "sex"]
        assert_allclose(ours, theirs, rtol=1e-6)
    assert_allclose(
        fits["weibull"].time_ratios()["time_ratio"], np.exp(fits["weibull"].params[1:3])
    )
    with pytest.raises(sf.SurvformulaError, match=r"no constant hazard ratios.*time_ratios\(\)"):
        fits["lognormal"].hazard_ratios()
    with pytest.raises(sf.SurvformulaError, match="Each stratum has its own scale"):
        sf.fit(f"{FORMULA} | sex", visits, dist="weibull").hazard_ratios()


def test_strata_and_tv_of_a_factor_give_each_group_its_own_spline(visits):
    knots = [5, 200, 400, 900]
    apart = [
        sf.fit("Surv(time, status) ~ 1", part, dist="spline", knots=knots)
        for _, part in visits.groupby("sex")
    ]
    for right in ("1 | sex", "tv(sex)"):
        res = sf.fit(f"Surv(time, status) ~ {right}", visits, dist="spline", knots=knots)
        assert_allclose(res.llf, apart[0].llf + apart[1].llf)
        ours = res.get_prediction({"sex": 2}, [100, 1200]).summary_frame()
        assert_allclose(
            ours["se"], apart[1].get_prediction({}, [100, 1200]).summary_frame()["se"], 1e-6
        )
    assert res.wald_test_terms().table["df_constraint"].to_dict() == {"tv(sex)": 4}


def test_a_smaller_tv_spline_is_reported_in_the_papers_basis(visits):
    res = sf.fit("Surv(time, status) ~ tv(age)", visits, dist="spline", tv_df=2)
    k, u, p = np.log(res.knots), np.log(300), res.params
    share = (k[-1] - k[1:-1]) / (k[-1] - k[0])
    basis = [1, u, *(np.maximum(u - k[1:-1], 0) ** 3 - share * (u - k[0]) ** 3)]
    baseline = p[["Intercept", "gamma1", "gamma2", "gamma3", "gamma4"]] @ basis
    effect = p[["gamma0(age)", "gamma1(age)", "gamma3(age)"]] @ np.take(basis, [0, 1, 3])
    assert_allclose(np.log(res.predict_cumhaz({"age": 70}, 300)), baseline + 70 * effect)


def test_splitting_rows_changes_nothing(visits):
    rows = sf.survsplit("Surv(time, status)", visits.assign(who=visits.index), cuts=[150, 400])
    for dist in ("lognormal", "gompertz", "spline"):
        whole = sf.fit(FORMULA, visits, dist=dist, cov_type="robust")
        split = sf.fit(
            "Surv(start, stop, status) ~ z + sex", rows, dist=dist, id="who", cov_type="robust"
        )
        for name in ("params", "bse", "llf", "bic"):
            assert_allclose(getattr(split, name), getattr(whole, name), rtol=1e-6)


def test_likelihood_ratio_tests_need_nested_fits(fits, visits):
    for large, small, df in [
        ("weibull", "exponential", 1),
        ("gengamma", "lognormal", 1),
        ("spline", "weibull", 3),
    ]:
        statistic = 2 * (fits[large].llf - fits[small].llf)
        assert_allclose(
            fits[large].compare_lr_test(fits[small]), [statistic, stats.chi2.sf(statistic, df), df]
        )
    null = sf.fit("Surv(time, status) ~ 1", visits, dist="weibull")
    assert_allclose(fits["weibull"].compare_lr_test(null).pvalue, fits["weibull"].llr_pvalue)
    for large, small, message in [
        (fits["spline"], fits["lognormal"], "cannot reproduce dist='lognormal'"),
        (fits["spline"], sf.fit(FORMULA, visits, dist="spline", df=3), "knots"),
        (fits["weibull"], sf.fit("Surv(time, status) ~ whole", visits, dist="weibull"), "'whole'"),
        (fits["weibull"], sf.fit("Surv(time, status) ~ 1 | sex", visits, dist="weibull"), "strata"),
        (
            fits["weibull"],
            sf.fit("Surv(time, status) ~ 1", visits[1:], dist="weibull"),
            "different rows",
        ),
        (fits["weibull"], fits["gengamma"], "fewer parameters"),
        (fits["weibull"], sf.fit(FORMULA, visits), "another parametric fit"),
    ]:
        with pytest.raises(sf.SurvformulaError, match=message):
            large.compare_lr_test(small)


def test_frames_and_plots_mark_where_the_data_end(fits):
    res = fits["weibull"]
    prediction = res.get_prediction(SUBJECT, [1022, 1023])
    assert prediction.summary_frame()["extrapolated"].tolist() == [False, True]
    assert res.predict_quantile(SUBJECT, [0.5, 0.99], intervals=True)["extrapolated"].tolist() == [
        False,
        True,
    ]
    band = res.hazard_band(SUBJECT, interval=(100, 3000))
    assert band.frame["extrapolated"].equals(pd.Series(band.frame.index > 1022, band.frame.index))
    for drawn in (prediction, band):
        (shade,) = drawn.plot(Figure().subplots()).patches
        assert shade.get_label() == "Past the end of the data"
    assert not res.survival_band(SUBJECT).plot(Figure().subplots()).patches


def test_a_weibull_band_over_all_time_is_scheffes(fits):
    """Its log cumulative hazard is a line in log time, so the supremum is a χ on 2 df."""
    band = fits["weibull"].cumhaz_band(SUBJECT, interval=(1e-12, 1e12), draws=40_000)
    assert_allclose(band.critical_value, np.sqrt(stats.chi2.ppf(0.95, 2)), rtol=0.015)


def test_standardised_curves_are_the_mean_prediction(fits, visits):
    res = fits["spline"]
    curves = res.standardize("sex")
    frame = curves.summary_frame([300, 1500])
    expected = [
        res.predict_survival(visits.assign(sex=s), [300, 1500]).mean(axis=1) for s in (1, 2)
    ]
    assert_allclose(frame["estimate"], np.concatenate(expected), rtol=1e-7)
    means = [res.predict_mean(visits.assign(sex=s), 2000).mean() for s in (1, 2)]
    assert_allclose(curves.restricted_mean(2000)["estimate"], means, rtol=1e-5)


def test_compare(fits, visits):
    comparison = sf.compare([fits["lognormal"], fits["spline"]])
    frame = comparison.frame
    assert frame["df"].to_dict() == {"lognormal": 4, "spline, df 4": 7}
    assert_allclose(frame["bic"], np.log(228) * frame["df"] - 2 * frame["llf"])
    assert_allclose(frame["delta_aic"], [fits["lognormal"].aic - fits["spline"].aic, 0])
    assert "<table" in comparison._repr_html_() and "lognormal" in repr(comparison)
    lines = {
        line.get_label(): line for line in comparison.plot(Figure().subplots(), until=2000).lines
    }
    times, drawn = lines["lognormal"].get_data()
    assert_allclose(drawn, fits["lognormal"].predict_survival(visits, times).mean(axis=1))
    times, drawn = lines["Kaplan–Meier"].get_data()
    observed = sf.survfit("Surv(time, status) ~ 1", visits).summary_frame(times)["estimate"]
    assert_allclose(drawn, observed)
    for others, message in [
        ([sf.fit(FORMULA, visits)], "partial likelihood"),
        ([sf.fit("Surv(years, status) ~ z", visits, dist="weibull")], "different rows or outcomes"),
    ]:
        with pytest.raises(sf.SurvformulaError, match=message):
            sf.compare([fits["weibull"], *others])


def test_compare_draws_survival_from_the_first_entry(visits):
    res = sf.fit("Surv(entry + 20, time + 20, status) ~ 1", visits, dist="gompertz")
    times, drawn = sf.compare({"late": res}).plot(Figure().subplots()).lines[0].get_data()
    survival = res.predict_survival({}, times).iloc[:, 0]
    assert times[0] == 20
    assert_allclose(drawn, survival / survival.iloc[0])


def test_the_forest_plot_leaves_out_the_baseline(fits):
    ax = fits["weibull"].plot_forest(Figure().subplots())
    assert {label.get_text() for label in ax.get_yticklabels()} == {"z", "sex"}


def test_ratios_follow_the_jackknife(visits):
    res = sf.fit(FORMULA, visits, dist="weibull", cluster=visits.index % 8, cov_type="jackknife")
    assert_allclose(res.time_ratios()[["lower", "upper"]], np.exp(res.conf_int()[1:3]))
    assert_allclose(res.global_tests()["pvalue"], res.wald_test("z = 0, sex = 0").pvalue)
    assert "jackknife" in str(res.summary())


def test_penalised_terms_are_refused(visits):
    for term in ("pspline(z)", "ridge(z, theta=1)", "z + frailty(family)"):
        with pytest.raises(sf.SurvformulaError, match="Parametric does not take"):
            sf.fit(f"Surv(time, status) ~ {term}", visits, dist="weibull")
