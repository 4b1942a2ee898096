import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survformula as sf

FORMULA = "Surv(time, status) ~ age + sex + wt.loss"
SUBJECT = {"age": 60, "sex": 1, "wt.loss": 40}


@pytest.fixture
def tables(lung):
    filling = (40 * np.sin(k * (lung.index + 1)) for k in range(1, 6))
    return [
        lung.assign(**{"wt.loss": lung["wt.loss"].where(lung["wt.loss"].notna(), f)})
        for f in filling
    ]


@pytest.fixture
def fits(tables):
    return [sf.fit(FORMULA, table) for table in tables]


def test_rubins_rules_equal_mices(fits, reference):
    res, expected = sf.pool(fits), reference("incomplete")["pooled"]
    assert_allclose([res.params, res.bse], [expected["coef"], expected["se"]], rtol=1e-7)
    # mice raises the share of variance between imputations to at least 1e-4.
    assert_allclose([res.df, res.pvalues], [expected["df"], expected["pvalue"]], rtol=2e-4)
    assert_allclose([res.conf_int()[0], res.fmi], [expected["lower"], expected["fmi"]], rtol=2e-4)
    assert "fmi" in res.summary().as_text()
    assert_allclose(res.hazard_ratios()["lower"], np.exp(res.conf_int()[0]))


def test_wald_tests(fits):
    res = sf.pool(fits)
    assert_allclose(res.wald_test("wt.loss = 0").pvalue, res.pvalues["wt.loss"], rtol=1e-9)
    assert_allclose(res.t_test("wt.loss = 0").pvalue, res.pvalues["wt.loss"], rtol=1e-9)
    assert_allclose(res.wald_test_terms().table["pvalue"], res.pvalues, rtol=1e-9)

    # Li, Raghunathan and Rubin's D1, for k = 2 and m = 5.
    q = np.array([fit.params[["age", "wt.loss"]] for fit in fits])
    u = np.mean([fit.cov_params().iloc[[0, 2], [0, 2]] for fit in fits], axis=0)
    r = 1.2 * np.trace(np.cov(q.T) @ np.linalg.inv(u)) / 2
    statistic = q.mean(axis=0) @ np.linalg.inv(u) @ q.mean(axis=0) / (2 * (1 + r))
    df = min(4 + 4 * (1 + 0.75 / r) ** 2, 165 - 3)
    test = res.wald_test("age = 0, wt.loss = 0, age + wt.loss = 0")
    assert_allclose([test.statistic, test.pvalue], [statistic, stats.f.sf(statistic, 2, df)])


def test_predictions_are_pooled_on_the_log_hazard_scale(fits):
    each = [fit.get_prediction(SUBJECT, [1, 300], "cumhaz").tidy() for fit in fits]
    logs = np.array([np.log(one["estimate"][1]) for one in each])
    within = np.mean([(one["se"][1] / one["estimate"][1]) ** 2 for one in each])
    cumhaz, spread = np.exp(logs.mean()), np.sqrt(within + 1.2 * logs.var(ddof=1))
    found = sf.pool(fits).get_prediction(SUBJECT, [1, 300]).tidy()
    assert_allclose(found["estimate"], [1, np.exp(-cumhaz)])
    assert_allclose(found["se"], [0, np.exp(-cumhaz) * cumhaz * spread])
    assert sf.pool(fits).get_prediction(SUBJECT).quantile(0.5).notna().all(axis=None)


@pytest.mark.parametrize("unit", [1, 3650])
def test_hazards_are_pooled_as_logarithms_in_any_unit_of_time(tables, unit):
    fits = [sf.fit(FORMULA, t.assign(time=t["time"] / unit), dist="weibull") for t in tables]
    each = [fit.get_prediction(SUBJECT, [300 / unit], "hazard").tidy().iloc[0] for fit in fits]
    logs = np.log([one["estimate"] for one in each])
    within = np.mean([(one["se"] / one["estimate"]) ** 2 for one in each])
    hazard, spread = np.exp(logs.mean()), np.sqrt(within + 1.2 * logs.var(ddof=1))
    found = sf.pool(fits).get_prediction(SUBJECT, [300 / unit], "hazard").tidy().iloc[0]
    assert_allclose([found["estimate"], found["se"]], [hazard, hazard * spread])


def test_what_cannot_be_pooled_is_refused(fits, lung):
    for given, message in [
        (fits[:1], "at least two"),
        (fits[0], "at least two"),
        ([fits[0], lung], "not DataFrame"),
        ([fits[0], sf.fit("Surv(time, status) ~ age", lung)], "different models"),
        ([fits[0], sf.fit(FORMULA, lung, treatment_model="sex ~ age")], "different models"),
        ([fits[0], sf.fit(FORMULA, lung)], "different numbers of rows"),
    ]:
        with pytest.raises(sf.SurvformulaError, match=message):
            sf.pool(given)
    with pytest.warns(sf.SurvformulaWarning, match="not fully imputed"):
        sf.pool([sf.fit(FORMULA, lung)] * 2)


def test_a_weibulls_hazard_ratios_are_not_its_time_ratios(tables):
    fits = [sf.fit(FORMULA, table, dist="weibull") for table in tables]
    logs = np.array([-fit.params.iloc[1:4] / fit.scale for fit in fits])
    each = [np.log(fit.hazard_ratios()[["lower", "upper"]]) for fit in fits]
    within = np.mean(
        [((e["upper"] - e["lower"]) / 2 / stats.norm.isf(0.025)) ** 2 for e in each], 0
    )
    se = np.sqrt(within + 1.2 * logs.var(axis=0, ddof=1))
    found = sf.pool(fits).hazard_ratios()
    assert found.index.tolist() == ["age", "sex", "wt.loss"]
    assert_allclose(np.log(found["hazard_ratio"]), logs.mean(axis=0))
    share, full = 1 - within / se**2, 165 - fits[0].df_model
    df = 1 / (share**2 / 4 + (full + 3) / ((full + 1) * full * (1 - share)))
    assert_allclose(np.log(found["upper"] / found["hazard_ratio"]), stats.t.isf(0.025, df) * se)
    assert sf.pool(fits).summary().as_text().count(" TR ") == 1


def test_fits_with_no_constant_term_have_a_summary(tables):
    fits = [sf.fit("Surv(time, status) ~ tv(wt.loss)", table) for table in tables[:2]]
    assert "not pooled" in sf.pool(fits).summary().as_text()


def test_a_basis_that_follows_the_imputed_values_is_named(tables):
    def pooled(terms):
        wide = [
            t.assign(x=t["wt.loss"].mask(t.index % 3 == 0, 9 * k)) for k, t in enumerate(tables)
        ]
        return sf.pool([sf.fit(f"Surv(time, status) ~ {terms}", table) for table in wide])

    with pytest.warns(sf.SurvformulaWarning, match=r"columns of 'ns\(x, df=3\)' depend"):
        pooled("ns(age, df=3) + ns(x, df=3)")
    pooled("ns(age, df=3) + ns(x, knots=[0, 10], Boundary_knots=[-40, 70])")
    pooled("center(x)")


def test_a_contrast_of_one_unit_is_mices_coefficient(fits, reference):
    res, expected = sf.pool(fits), reference("incomplete")["pooled"]
    found = res.contrast({"wt.loss": [1, 0]}, {"wt.loss": 0})
    wanted = [expected[name][2] for name in ("coef", "se", "lower", "pvalue")]
    assert_allclose(found.loc[0, ["estimate", "se", "lower", "pvalue"]], wanted, rtol=2e-4)
    assert found.loc[1, ["estimate", "se"]].tolist() == [0, 0]
    ratio = res.contrast({"wt.loss": 1}, {"wt.loss": 0}, exponentiate=True)
    assert_allclose(ratio.iloc[0][["estimate", "upper"]], res.hazard_ratios().iloc[2, [0, 2]])


def test_anova_pools_each_variables_test(tables):
    res = sf.pool([sf.fit(f"{FORMULA} + I(wt.loss^2)", table) for table in tables])
    found, rows = res.anova(), np.eye(4)
    assert_allclose(found.loc[("wt.loss", "non-linear"), "pvalue"], res.pvalues.iloc[3])
    assert_allclose(found.loc[("wt.loss", "overall"), "pvalue"], res.wald_test(rows[2:]).pvalue)
    assert_allclose(found.loc[("TOTAL", "overall"), "statistic"], 4 * res.wald_test(rows).statistic)


def test_contrast_and_anova_go_by_cause(tables):
    formula = "Event(time, (status - 1) * (1 + age %% 2)) ~ wt.loss"
    res = sf.pool([sf.fit(formula, table) for table in tables])
    found = res.contrast({"wt.loss": 1}, {"wt.loss": 0})
    assert found["cause"].tolist() == [1, 2]
    assert_allclose(found[["estimate", "pvalue"]].T, [res.params, res.pvalues])
    assert_allclose(res.anova().xs("wt.loss", level="variable")["pvalue"], res.pvalues)


def test_varying_and_penalised_terms_are_not_pooled_in_tests(tables):
    formula = "Surv(time, status) ~ wt.loss + tv(sex)"
    res = sf.pool([sf.fit(formula, table, bandwidth=300) for table in tables[:2]])
    assert res.anova().index.tolist() == [("wt.loss", "overall")]
    with pytest.raises(sf.SurvformulaError, match="not pooled"):
        res.contrast({"sex": 1}, {"sex": 2})
    res = sf.pool([sf.fit("Surv(time, status) ~ pspline(age)", table) for table in tables[:2]])
    with pytest.raises(sf.SurvformulaError, match="Penalised"):
        res.anova()
