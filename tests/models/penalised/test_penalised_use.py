"""Routing, bad input, and the members that penalised fits share with every Cox fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife

Y = "Surv(time, status) ~ "
PATIENT = {"age": 40, "sex": 1}


@pytest.fixture(scope="module")
def frail(kidney):
    return sf.fit(Y + "age + sex + frailty(id)", kidney)


@pytest.mark.parametrize(
    "right, options, message",
    [
        ("age + frailty(id) + strata(id)", {}, "nested in the strata"),
        ("age + frailty(sex) | sex + disease", {}, "nested in the strata"),
        ("age + frailty(age * 0)", {}, "one group"),
        ("frailty(id) + (1 | disease)", {}, "only one is supported"),
        ("(age | id)", {}, "only random effect is an intercept"),
        ("(1 | disease/id)", {}, "one level of groups"),
        ("frailty(id, dist='stable')", {}, "dist='gamma' or"),
        ("frailty(id, theta=-1)", {}, "theta must be one number, zero or more"),
        ("frailty(id, theta=1, df=3)", {}, "not both"),
        ("frailty(id, method='reml')", {}, "Choose from 'em'"),
        ("frailty(id, method='df')", {}, "needs df="),
        ("frailty(id, df=50)", {}, "allow it only"),
        ("frailty('id')", {}, "unquoted"),
        ("age + frailty(id)", {"cluster": "id"}, "cannot be combined with clusters"),
        ("age + frailty(id)", {"cov_type": "robust"}, "only a model-based"),
        ("age + frailty(id)", {"weights": "frail"}, "sampling weights"),
        ("age + frailty(id)", {"event_model": "~ time"}, "cannot be combined with event_model="),
        ("age + (1 | id)", {"sampling_prob": 0.5}, "cannot be combined with sampling_prob="),
        ("pspline(age):sex", {}, "term by itself"),
        ("age * frailty(id)", {}, "term by itself"),
        ("I(2 * pspline(age))", {}, "term by itself"),
        ("ridge(pspline(age))", {}, "term by itself"),
        ("age | frailty(id)", {}, "term by itself"),
        ("age + offset(ridge(sex))", {}, "term by itself"),
        ("pspline(age, df=1)", {}, "above 1"),
        ("pspline(age, theta=1)", {}, "between 0 and 1"),
        ("pspline(age, df=6, nterm=4)", {}, "too few"),
        ("pspline(sex)", {}, "allow it only 1.00"),
        ("age + pspline(age)", {}, "collinear"),
        ("ridge(age, disease)", {}, r"\(1 \| disease\)"),
        ("ridge(age, sex, df=3)", {}, "at most 2"),
        ("tv(sex) + pspline(age)", {}, r"TimeVaryingCox does not take pspline\(\)"),
        ("ridge(age) | sex", {"stratum_model": "~ age"}, r"does not take ridge\(\)"),
        ("age", {"event_model": "~ pspline(time)"}, "in its main formula"),
    ],
)
def test_refusals(kidney, right, options, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(Y + right, kidney, **options)


@pytest.mark.parametrize("term", ["pspline(age)", "ridge(age)", "frailty(id)", "(1 | id)"])
def test_no_other_model_fits_a_penalised_term(kidney, term):
    data = kidney.assign(cause=kidney["status"] * kidney["sex"])
    event = f"Event(time, cause) ~ {term}"
    for function, formula, options in [
        (sf.fit, event, {}),
        (sf.fit, event, {"cause": 1, "hazard": "subdistribution"}),
        (sf.fit, event, {"cause": 1, "link": "logit"}),
        (sf.fit, Y + term, {"dist": "weibull"}),
        (sf.AssistedCox.from_formula, Y + term, {"event_model": "~ time"}),
        (sf.survfit, Y + term, {}),
        (sf.survdiff, Y + term, {}),
    ]:
        with pytest.raises(sf.SurvformulaError, match="only CoxPH fits penalised terms"):
            function(formula, data, **options)


def test_the_callers_own_ridge_is_a_plain_function(lung):
    def ridge(x):
        return x / 10

    res = sf.fit(Y + "ridge(age)", lung, event_model="~ time + age")
    assert isinstance(res, sf.AssistedCoxResults)


def test_a_spline_without_its_penalty_is_a_plain_basis(lung):
    res = sf.fit(Y + "pspline(age, 3, nterm=3, penalty=FALSE)", lung)
    assert_allclose(res.llf, sf.fit(Y + "bs(age, knots=[39 + 43 / 3, 82 - 43 / 3])", lung).llf)


def test_a_variance_of_zero_is_a_result(kidney):
    formula = Y + "age + sex + disease"
    res, plain = sf.fit(formula + " + frailty(id)", kidney), sf.fit(formula, kidney)
    assert res.converged and res.frailty_variance == 0 and not res.frailties.any()
    assert res.test_frailty() == (0, 1, 1) and res.frailty_conf_int()[0] == 0
    assert "estimated at zero" in str(res.summary())
    assert_allclose(res.cov_params(), plain.cov_params(), rtol=1e-7)
    ours, theirs = (r.get_prediction(kidney[:2], 100).summary_frame() for r in (res, plain))
    assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], rtol=1e-7)


def test_groups_that_order_the_events(lung):
    data = lung.assign(g=pd.qcut(lung["time"], 6, labels=False))
    with pytest.warns(sf.SurvformulaWarning, match="groups alone order the events"):
        res = sf.fit(Y + "(1 | g)", data)
    assert not res.converged and res.frailty_conf_int()[1] == np.inf


def test_spellings_of_a_normal_frailty(kidney):
    data = kidney[["time", "status", "age", "id"]]
    rights = ["age + (1 | id)", ". + frailty.gaussian(id)", "frailty(id, 'gauss', sparse=F) + age"]
    first, *others = (sf.fit(Y + right, data) for right in rights)
    for other in others:
        assert other.frailty_variance == first.frailty_variance > 0
        assert other.params.equals(first.params)


def test_predictions_say_whose_they_are(frail):
    new = pd.DataFrame(PATIENT | {"id": [21, np.nan, 999]})
    with pytest.warns(sf.SurvformulaWarning, match="no group 999.*new group"):
        curves = frail.predict_survival(new, [100])
    assert curves.attrs["group"] == ("id=21", "new id", "new id")
    alone = frail.predict_survival(PATIENT, [100]).iloc[0, 0]
    assert curves.iloc[0, 1] == curves.iloc[0, 2] == alone < curves.iloc[0, 0]
    assert_allclose(frail.predict(new[:1]) - frail.predict(PATIENT), frail.frailties[21])
    assert "new id" in repr(frail.survival_band(PATIENT, draws=50))
    with pytest.raises(sf.SurvformulaError, match="text in one table"):
        frail.predict(PATIENT | {"id": "21"})


def test_a_new_group_of_a_categorical(kidney):
    res = sf.fit(Y + "sex + frailty(id)", kidney.astype({"id": str}).astype({"id": "category"}))
    with pytest.warns(sf.SurvformulaWarning, match="no group 'x'"):
        assert res.predict_median({"sex": 1, "id": "x"}).equals(res.predict_median({"sex": 1}))


def test_recurrent_events_with_id_stay_model_based(cgd):
    formula = "Surv(tstart, tstop, status) ~ treat + frailty(id)"
    res = sf.fit(formula, cgd, id="id")
    assert res.cov_type == "nonrobust" and res.bse.equals(sf.fit(formula, cgd).bse)
    rows = cgd[cgd["id"] == 2]
    along = res.predict_survival(rows, [200], id="id")
    assert_allclose(along, res.predict_survival(rows[:1], [200]))
    with pytest.raises(sf.SurvformulaError, match="needs a known group"):
        res.predict_survival(rows.drop(columns="id"), [200], id=np.zeros(len(rows)))


def test_the_bootstrap_resamples_groups(kidney):
    res = sf.fit(Y + "sex + frailty(id, theta=0.5)", kidney)
    draws = res.bootstrap(10, progress=False)
    assert "groups (id)" in repr(draws) and draws.nfailed == 0


def test_results_pickle_and_print(frail, lung):
    spline = sf.fit(Y + "pspline(age) + ridge(sex, ph.ecog) + (1 | inst)", lung)
    assert_allclose(spline.effective_df[:2], [4, 1], rtol=1e-3)
    for res, subject in ((frail, PATIENT | {"id": 3}), (spline, lung.iloc[0])):
        copy = pickle.loads(pickle.dumps(res))
        assert str(copy.summary()) == str(res.summary()) and res._repr_html_()
        assert copy.predict_survival(subject).equals(res.predict_survival(subject))
    assert "pspline(age)[1]" not in str(spline.summary())


def test_likelihood_ratio_tests(frail, kidney, lung):
    line, spline = (sf.fit(Y + right, lung) for right in ("age", "pspline(age)"))
    assert_allclose(spline.compare_lr_test(line)[::2], [2 * (spline.llf - line.llf), 3], 1e-3)
    smaller = sf.fit(Y + "age + frailty(id)", kidney)
    statistic = 2 * (frail.llf_integrated - smaller.llf_integrated)
    assert_allclose(frail.compare_lr_test(smaller)[::2], [statistic, 1])
    with pytest.raises(sf.SurvformulaError, match="test_frailty"):
        frail.compare_lr_test(sf.fit(Y + "age + sex", kidney))
    with pytest.raises(sf.SurvformulaError, match="only the smaller one"):
        line.compare_lr_test(spline)


@pytest.mark.parametrize("options", [{}, {"cluster": "inst"}])
def test_joint_tests_count_effective_degrees_of_freedom(lung, options):
    res = sf.fit(Y + "pspline(age) + sex", lung, **options)
    terms, own = res.wald_test_terms().table, res.penalty_tests().iloc[0]
    assert_allclose(terms["df_constraint"], [4, 1], rtol=1e-3)
    assert_allclose(terms.iloc[0, :2], own[["statistic", "pvalue"]])
    repeated = np.eye(13)[[*range(12), 0]]
    assert_allclose(res.wald_test(repeated).pvalue, own["pvalue"])


def test_the_jackknife_holds_theta_and_reaches_the_tests(lung):
    data = lung.assign(site=lung.index % 8)
    res = sf.fit(Y + "ridge(age, df=0.5) + sex", data, cluster="site", cov_type="jackknife")
    strength = res.theta.iloc[0] * data["age"].var()
    formula = Y + f"ridge(age, theta={strength}, scale=False) + sex"
    changes = [sf.fit(formula, data[data["site"] != s]).params.to_numpy() for s in range(8)]
    variance = 7 / 8 * np.sum((changes - res.params.to_numpy()) ** 2, axis=0)
    assert_allclose(res.bse, np.sqrt(variance), rtol=1e-6)
    test = res.penalty_tests().iloc[0]
    assert_allclose(test["statistic"], test["df"] * res.tvalues.iloc[0] ** 2)


def test_penalties_tell_collinear_and_empty_columns_apart(lung):
    data = lung.assign(male=lung["sex"] == 1, female=lung["sex"] == 2)
    both = sf.fit(Y + "ridge(male, female, theta=4, scale=False)", data).params
    one = sf.fit(Y + "ridge(male, theta=2, scale=False)", data).params
    assert_allclose(both, np.array([0.5, -0.5]) * one.iloc[0])
    gapped = lung[~lung["age"].between(50, 72)]
    res = sf.fit(Y + "pspline(age, df=3, nterm=20)", gapped)
    assert res.converged and np.isfinite(res.predict({"age": 60})).all()


def test_an_infinite_coefficient_is_named(kidney):
    data = kidney.assign(spared=(kidney["status"] == 0) & (kidney.index % 2 == 0))
    with pytest.warns(sf.SurvformulaWarning, match="'spared' appears to be infinite"):
        assert not sf.fit(Y + "sex + spared + frailty(id)", data).converged


@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"event_model": "~ time + age"}])
def test_robust_errors_are_the_jackknife(lung, options):
    data = lung[::3].reset_index().assign(status=lambda d: d["status"] - 1.0)
    if "event_model" in options:
        data["status"] = data["status"].where(data.index % 6 > 0)
    formula = Y + "pspline(age, theta=0.5, nterm=3) + ridge(sex, theta=2)"

    def fit(weights=None):
        return sf.fit(formula, data, weights=weights, ties="breslow", tol=1e-12, **options)

    res, rows = fit(), [0, 1, 2]
    assert isinstance(res, sf.PenalisedCoxResults)
    exact = jackknife.influence(lambda w: fit(w).params, len(data), units=rows)
    codes = res._fit.completed.cohort_units(res._fit.units).codes
    assert_allclose(res._fit.uncertainty.influence[codes[rows]], exact, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("rule", ["theta=20", "df=1", "theta=20, scale=FALSE"])
def test_ridge_with_counts_is_that_of_the_repeated_rows(lung, rule):
    data = lung.assign(w=1 + 3 * (lung["age"] > 70) + lung.index % 2)
    formula = Y + f"ridge(age, wt.loss, {rule}) + ph.ecog"
    counted = sf.fit(formula, data, weights="w", weight_type="counts")
    repeated = sf.fit(formula, data.loc[data.index.repeat(data["w"])])
    assert_allclose(counted.params, repeated.params, rtol=1e-9)
    assert_allclose(counted.bse, repeated.bse, rtol=1e-9)
