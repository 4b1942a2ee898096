import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf


@pytest.fixture(scope="module", params=range(8))
def fitted(request, reference, fit_case):
    case = reference("cox_diagnostics")[request.param]
    return case, *fit_case(case)


def test_residuals_equal_r_on_the_datas_index(fitted):
    case, data, res = fitted
    for kind, expected in case["residuals"].items():
        values = pd.DataFrame(res.residuals(kind)).loc[data.index[expected["rows"]]]
        assert_allclose(values, expected["values"], rtol=1e-6, atol=1e-9, err_msg=kind)
    assert len(res.residuals("schoenfeld")) == res.nevents


def test_ph_equals_cox_zph(fitted):
    case, _, res = fitted
    res = res.model.fit(cov_type="nonrobust")  # R's test is never robust.
    for transform, expected in case["zph"].items():
        assert_allclose(res.test_ph(transform), expected, rtol=1e-6, err_msg=transform)
    assert res.test_ph().index[-1] == "GLOBAL"


def test_concordance_and_global_tests_equal_r(fitted):
    case, _, res = fitted
    assert_allclose([res.concordance, res.concordance_se], case["concordance"], rtol=1e-6)
    assert_allclose(res.global_tests()["statistic"], case["tests"], rtol=1e-6)


@pytest.mark.parametrize("index", [0, 1, 2, 4, 5])
def test_predictions_equal_r(index, reference, fit_case):
    case = reference("cox_diagnostics")[index]
    data, res = fit_case(case)
    subject, curve = data.iloc[[4]], np.array(case["curve"])

    frame = res.get_prediction(subject, curve[:, 0], transform="log").summary_frame()
    quartile = res.get_prediction(subject, transform="log").quantile(0.25)
    base = res.baseline_cumhaz()

    assert_allclose(frame[["time", "estimate", "lower", "upper"]], curve, rtol=1e-6)
    assert_allclose(quartile.iloc[0], np.array(case["quartile"], dtype=float))
    assert_allclose(res.predict_median(subject), np.array(case["median"], dtype=float).ravel())
    last = base.groupby("stratum")["cumhaz"].last() if "stratum" in base else base["cumhaz"].max()
    assert_allclose(last, case["basehaz"], rtol=1e-6)


def test_plot_ph_shows_the_worst_coefficient(pbc):
    res = sf.fit("Surv(time, status == 2) ~ age + log(protime)", pbc)
    ax = res.plot_ph()
    assert "log(protime)" in ax.get_ylabel()
    assert len(ax.collections[0].get_offsets()) == res.nevents
    with pytest.raises(sf.SurvformulaError, match="Did you mean 'age'"):
        res.plot_ph("aeg")


def test_likelihood_ratio_between_nested_fits(lung):
    full = sf.fit("Surv(time, status) ~ age + sex", lung)
    # R: anova(coxph(Surv(time, status) ~ age, lung), coxph(Surv(time, status) ~ age + sex, lung))
    test = full.compare_lr_test(sf.fit("Surv(time, status) ~ I(age / 10)", lung))
    assert test == pytest.approx((9.8822, 0.001669, 1), rel=2e-4)
    null = sf.fit("Surv(time, status) ~ 1", lung)
    assert full.compare_lr_test(null).statistic == pytest.approx(full.llr)
    assert null.concordance == 0.5
    assert "Log-likelihood" in null.summary().as_text()


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("wt.loss", {}, "different rows"),
        ("log(age)", {}, "not nested.*log\\(age\\)"),
        ("age + offset(log(age))", {}, "not nested.*offset"),
        ("age | sex", {}, "different strata"),
        ("age", {"ties": "breslow"}, "ties"),
        ("age", {"weights": "sex"}, "different weights"),
        ("age", {"cluster": "age"}, "wald_test"),
        ("age * sex", {}, "fewer coefficients"),
    ],
)
def test_likelihood_ratio_refuses_fits_that_do_not_compare(lung, terms, options, message):
    full = sf.fit("Surv(time, status) ~ age + sex", lung)
    with pytest.raises(sf.SurvformulaError, match=message):
        full.compare_lr_test(sf.fit(f"Surv(time, status) ~ {terms}", lung, **options))


def test_a_well_predicted_outlier_is_not_an_infinite_coefficient(lung):
    longest = lung["time"].idxmax()
    without = sf.fit("Surv(time, status) ~ age + sex", lung.drop(longest))
    lung.loc[longest, "age"] = -1_000_000
    res = sf.fit("Surv(time, status) ~ age + sex", lung)
    assert res.converged
    assert_allclose(res.params, without.params, rtol=1e-5)


def test_likelihood_ratio_takes_whole_weights_as_counts_unless_robust(lung):
    def ratio(data, **options):
        small, full = (
            sf.fit(f"Surv(time, status) ~ {terms}", data, ties="breslow", **options)
            for terms in ("age", "age + sex")
        )
        return full.compare_lr_test(small)

    repeated = lung.loc[lung.index.repeat(lung["sex"])]
    assert ratio(lung, weights="sex") == pytest.approx(ratio(repeated))
    assert ratio(lung, cov_type="robust") == pytest.approx(ratio(lung))
    with pytest.raises(sf.SurvformulaError, match="not counts"):
        ratio(lung, weights="sex", cov_type="robust")


def test_a_quantile_is_not_read_off_a_few_chosen_times(lung):
    res = sf.fit("Surv(time, status) ~ age + sex", lung)
    with pytest.raises(sf.SurvformulaError, match="Leave out times="):
        res.get_prediction({"age": 60, "sex": 1}, times=[100, 500, 800]).quantile(0.5)


def test_a_stratum_given_as_text_is_explained(lung):
    res = sf.fit("Surv(time, status) ~ age | sex", lung)
    with pytest.raises(sf.SurvformulaError, match="text in one table"):
        res.predict_survival({"age": 60, "sex": "1"})
