import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survformula as sf
from survformula.formula.rcs import rcs
from tests import jackknife
from tests.model_cases import every_model, table

FORMULA = "Surv(time, status == 2) ~ rcs(age, 4) * sex + rcs(log(bili), 3) + albumin"


@pytest.fixture(scope="module")
def res():
    return sf.fit(FORMULA, sf.datasets.load("pbc"))


def test_rcs_places_its_knots_as_rms_does(pbc, reference):
    age = pbc["age"]
    inputs = {"age": age, "few": age[:40], "heaped": (age - 42).clip(0), "capped": age.clip(0, 62)}
    for name, values in inputs.items():
        for count, expected in zip(range(3, 8), reference("contrasts")["knots"][name], strict=True):
            rcs(values, count, _state=(state := {}))
            assert_allclose(state["knots"], expected, rtol=1e-10, err_msg=f"{name}, {count}")


def test_a_callers_own_rcs_wins(pbc):
    def rcs(x, k):
        return x**k

    assert list(sf.fit("Surv(time, status == 2) ~ rcs(age, 2)", pbc).params.index) == [
        "rcs(age, 2)"
    ]


def test_coefficients_and_contrasts_equal_rms(res, reference):
    expected = reference("contrasts")
    assert_allclose(res.params, expected["coef"], rtol=1e-6)
    found = res.contrast({"age": [40, 70], "sex": ["m", "m"]}, {"age": 55, "sex": "f"})
    assert_allclose(found[["estimate", "se"]].T, list(expected["contrast"].values()), rtol=1e-6)
    assert_allclose(found["pvalue"], 2 * stats.norm.sf(abs(found["estimate"]) / found["se"]))
    ratios = res.contrast({"age": 40, "sex": "m"}, {"age": 55, "sex": "f"}, exponentiate=True)
    assert_allclose(ratios[["estimate", "lower"]], np.exp(found[["estimate", "lower"]][:1]))


def test_anova_equals_rms(res, reference):
    expected, found = reference("contrasts")["anova"], res.anova()
    rows = {
        ("age", "overall"): 0,
        ("age", "interaction"): 1,
        ("age", "non-linear"): 2,
        ("sex", "overall"): 3,
        ("sex", "interaction"): 4,
        ("bili", "overall"): 5,
        ("bili", "non-linear"): 6,
        ("albumin", "overall"): 7,
        ("TOTAL", "interaction"): 8,
        ("TOTAL", "non-linear"): 11,
        ("TOTAL", "overall"): 13,
    }
    assert set(found.index) == set(rows)
    for key, row in rows.items():
        assert found["df"][key] == expected["df"][row]
        assert_allclose(found["statistic"][key], expected["statistic"][row], rtol=1e-6)


@pytest.mark.parametrize(
    ("terms", "same_space"),
    [
        ("ns(log(bili), knots=0.5, Boundary.knots=c(-1, 3))", "rcs(log(bili), c(-1, 0.5, 3))"),
        ("poly(bili, 2)", "bili + I(bili^2)"),
    ],
)
def test_the_test_of_a_straight_line_does_not_depend_on_the_basis(pbc, terms, same_space):
    one, other = (sf.fit(f"Surv(time, status == 2) ~ {t}", pbc) for t in (terms, same_space))
    assert_allclose(one.anova()["pvalue"]["bili", "non-linear"], other.pvalues.iloc[1], rtol=1e-6)


def test_an_effect_band_is_the_contrast_with_a_larger_critical_value(res):
    band = res.effect_band("age", 60, at={"sex": "f"}, draws=20_000)
    ages = band.frame.index
    expected = res.contrast({"age": ages, "sex": ["f"] * len(ages)}, {"age": 60, "sex": "f"})
    assert_allclose(
        band.frame[["estimate", "se", "pointwise_lower"]], expected.iloc[:, :3], atol=1e-12
    )
    assert band.frame.loc[60.0, "upper"] == 0 and band.tidy().columns[0] == "age"
    # A curve in three columns needs more than one interval does, and at most Scheffé's bound.
    assert 2.2 < band.critical_value < np.sqrt(stats.chi2.ppf(0.95, 3))
    assert_allclose(res.effect_band("albumin", draws=20_000).critical_value, 1.96, atol=0.03)


def test_plot_draws_splines_as_curves(res):
    first = res.plot()
    assert [ax.get_xlabel() for ax in first.figure.axes[:2]] == ["age", "bili"]
    assert [tick.get_text() for tick in first.figure.axes[2].get_yticklabels()] == [
        "sex[T.m]",
        "albumin",
    ]


@every_model
def test_every_model_has_contrasts_and_tests(case):
    fit = case.fit(table(), "x * z")
    fit = fit.cause(1) if case.model == "CauseSpecificCox" else fit
    found = fit.contrast({"x": 2, "z": 1}, {"x": 0, "z": 1})
    expected = fit.t_test("2 * x + 2 * x:z")
    assert_allclose(found[["estimate", "se"]].iloc[0], [expected.effect[0], expected.sd[0]])
    assert_allclose(fit.anova()["pvalue"]["x", "overall"], fit.wald_test("x = 0, x:z = 0").pvalue)


def test_joint_results_answer_for_each_cause():
    fit = sf.fit("Event(time, cause) ~ ns(x, df=2) + z", table())
    both = fit.contrast({"z": 1}, {"z": 0})
    assert both["cause"].tolist() == [1, 2]
    assert_allclose(both["estimate"], fit.params[["cause[1]:z", "cause[2]:z"]])
    assert fit.anova().loc[2].equals(fit.cause(2).anova())
    assert fit.plot().get_xlabel() == "x"


def test_a_contrast_over_time_has_the_infinitesimal_jackknifes_error():
    data, groups = table(), np.arange(160) % 32

    def contrast(weights):
        options = {"bandwidth": 300.5, "grid": 4, "tau": 900, "tol": 1e-11}
        fit = sf.fit(
            "Surv(time, status) ~ z + tv(x)", data, weights=weights, cluster=groups, **options
        )
        return fit.contrast({"x": 2, "z": 1}, {"x": 0, "z": 0}, times=[350, 500])

    expected = jackknife.covariance(lambda w: contrast(w)["estimate"], 160, clusters=groups)
    assert_allclose(contrast(None)["se"], np.sqrt(np.diag(expected)), rtol=1e-5)
    assert contrast(None)["time"].tolist() == [350, 500]


def test_an_offset_counts_and_a_stratum_is_refused():
    fit = sf.fit("Surv(time, status) ~ x + offset(v) | g", table())
    found = fit.contrast({"x": 1, "v": 2}, {"x": 0, "v": 0.5})
    assert_allclose(found["estimate"], fit.params["x"] + 1.5)
    with pytest.raises(sf.SurvformulaError, match="differ in the stratum"):
        fit.contrast({"g": "a"}, {"g": "b"})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.contrast({"age": 70}, {"age": 60}), "depends on 'sex'"),
        (lambda res: res.contrast({"agee": 70}, {"agee": 60}), "Did you mean 'age'"),
        (lambda res: res.contrast({"albumin": 3, "bili": 2}, {"albumin": 2}), "only one side"),
        (lambda res: res.contrast(pd.DataFrame({"k": [1]}), pd.DataFrame({"k": [2]})), "none of"),
        (lambda res: res.effect_band("sex"), "has levels"),
        (lambda res: res.effect_band("edema"), "No term of the model reads"),
        (lambda res: res.effect_band("age"), "depends on 'sex'"),
    ],
)
def test_bad_requests(res, call, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        call(res)


def test_bootstrap_follows_a_statistic():
    fit = sf.fit("Surv(time, status) ~ x + z", table())
    boot = fit.bootstrap(10, statistic=lambda res: res.params["x"] - res.params["z"])
    assert_allclose(boot.estimates["statistic"], boot.estimates["x"] - boot.estimates["z"])
    assert_allclose(boot.estimates[["x", "z"]], fit.bootstrap(10).estimates)
    assert boot.tidy()["term"].tolist() == ["x", "z", "statistic"]
    named = fit.bootstrap(3, statistic=lambda res: res.hazard_ratios()["hazard_ratio"])
    assert_allclose(named.estimates["statistic[x]"], np.exp(named.estimates["x"]))
