"""Exact ties against R, and Firth's correction against firthmodels and its definition."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import survformula as sf

BOTH = pytest.mark.parametrize("option", [{"ties": "exact"}, {"firth": True}], ids=str)
LUNG = "Surv(time, status) ~ age + sex"


@pytest.mark.parametrize("case", range(6))
def test_exact_ties_equal_r(reference, case):
    r = reference("exact_ties")[case]
    res = sf.fit(r["formula"], sf.datasets.load(r["data"]), ties="exact")
    assert_allclose(res.params, r["coef"], rtol=1e-6)
    assert_allclose(res.cov_params(), r["var"], rtol=1e-6)
    assert_allclose([res.llnull, res.llf], r["loglik"], rtol=1e-9)
    assert_allclose(res.global_tests().loc["Score", "statistic"], r["score"], rtol=1e-6)
    if "new" in r:
        curve = res.get_prediction(r["new"], times=[2, 5]).summary_frame()
        assert_allclose(curve[["estimate", "se"]].T, [r["survival"], r["se"]], rtol=1e-6)
        assert_allclose(res.residuals()[:8], r["martingale"], rtol=1e-6)


def test_one_large_table_gives_the_conditional_odds_ratio():
    """Its subsets are too many to count in floating point."""
    table = pd.DataFrame({"x": [1, 1, 0, 0], "y": [1, 0, 1, 0], "n": [500, 300, 400, 600], "t": 1})
    res = sf.fit("Surv(t, y) ~ x", table, ties="exact", weights="n", weight_type="counts")
    expected = stats.contingency.odds_ratio([[500, 300], [400, 600]]).statistic
    assert_allclose(np.exp(res.params), expected, rtol=1e-7)


def test_exact_ties_past_the_limit_are_refused():
    table = {"t": np.ones(40_000), "y": np.arange(40_000) % 2, "x": np.arange(40_000.0)}
    with pytest.raises(sf.SurvformulaError, match=r"20,000 events tied.*past the limit.*efron"):
        sf.fit("Surv(t, y) ~ x", table, ties="exact")


def test_without_ties_the_exact_fit_is_the_usual_one(lung):
    lung["time"] = lung["time"] + lung.index / 1000
    exact, usual = sf.fit(LUNG, lung, ties="exact"), sf.fit(LUNG, lung)
    assert_allclose(exact.test_ph(), usual.test_ph())


@pytest.mark.parametrize("case", range(4))
def test_firth_equals_firthmodels(reference, case):
    peer = reference("firth")[case]
    table = sf.datasets.load(peer["data"]).head(peer["rows"])
    table = table.assign(event=table["status"] == peer["event"])
    table["spared"] = (~table["event"] & (table.index % 2 == 0)).astype(float)
    res = sf.fit(f"Surv(time, event) ~ {' + '.join(peer['columns'])}", table, firth=True)
    found = res.tidy()
    assert_allclose(found["estimate"], peer["coef"], rtol=1e-5)
    assert_allclose(found["se"], peer["se"], rtol=1e-5)
    assert_allclose(found["pvalue"], peer["pvalues"], rtol=1e-5)
    assert_allclose(found[["lower", "upper"]], peer["limits"], rtol=1e-5)
    assert_allclose(np.log(res.hazard_ratios()[["lower", "upper"]]), peer["limits"], rtol=1e-5)
    assert_allclose(res.llf, peer["loglik"], rtol=1e-9)
    assert_allclose(res.baseline_cumhaz()["cumhaz"][:5], peer["cumhaz"], rtol=1e-5)


def test_firth_meets_its_definition_with_strata_entry_weights_and_an_offset(heart):
    heart["w"] = 1 + heart.index % 3
    start, stop, w, g = (heart[c].to_numpy() for c in ("start", "stop", "w", "surgery"))
    x, offset = heart[["age", "transplant"]].to_numpy(float), heart["year"].to_numpy() / 5

    def penalised(beta):
        eta, total, information = x @ beta + offset, 0.0, 0.0
        for i in np.flatnonzero(heart["event"]):
            risk = w * np.exp(eta) * ((start < stop[i]) & (stop >= stop[i]) & (g == g[i]))
            total += w[i] * (eta[i] - np.log(risk.sum()))
            information += w[i] * np.cov(x.T, aweights=risk, ddof=0)
        return total + np.linalg.slogdet(information)[1] / 2

    def fall(held):
        best = optimize.minimize_scalar(lambda b: -penalised([b, held]), (0, 0.05))
        return 2 * (res.llf + best.fun)

    formula = "Surv(start, stop, event) ~ offset(year / 5) + strata(surgery) + age"
    res = sf.fit(formula + " + transplant", heart, weights="w", firth=True)
    beta = res.params.to_numpy()
    assert_allclose([res.llnull, res.llf], [penalised([0, 0]), penalised(beta)])
    slopes = [(penalised(beta + h) - penalised(beta - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose(slopes, 0, atol=1e-5)
    assert_allclose(fall(res.conf_int(0.1).iloc[1, 1]), special.chdtri(1, 0.1), rtol=1e-6)
    test = res.compare_lr_test(sf.fit(formula, heart, weights="w", firth=True))
    assert_allclose([test.statistic, test.pvalue], [fall(0), res.pvalues.iloc[1]], rtol=1e-6)


def test_a_firth_contrast_is_the_coefficient_under_another_reference(veteran):
    few, columns = veteran.iloc[::5], ["estimate", "lower", "upper", "pvalue"]
    res = sf.fit("Surv(time, status) ~ celltype + karno", few, firth=True)
    for base, level in (("large", "squamous"), ("squamous", "large")):
        cells = few["celltype"].replace(base, "a")
        other = sf.fit(res.model.formula, few.assign(celltype=cells), firth=True)
        expected = other.tidy().set_index("term").loc[[f"celltype[T.{level}]"], columns]
        found = res.contrast({"celltype": level}, {"celltype": base})
        assert_allclose(found[columns], expected, rtol=1e-5)


def test_firth_adds_a_half_to_each_kind_of_discordant_pair():
    for pairs in (1, 6):
        table = {"t": [1, 1] * pairs, "y": [1, 0] * pairs, "x": [1, 0] * pairs}
        table["set"] = np.arange(2 * pairs) // 2
        res = sf.fit("Surv(t, y) ~ x | set", table, firth=True)
        assert_allclose(np.exp(res.params), (pairs + 0.5) / 0.5, rtol=1e-6)


def test_a_higher_peak_is_reported():
    """Ten rows that four columns order perfectly."""
    table = {
        "a": [-1.302, -0.853, 1.127, -0.959, -0.681, -0.352, 0.431, -0.814, -0.84, 0.543],
        "b": [0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0],
        "c": [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0],
        "d": [-0.017, 0.066, 0.369, -0.185, -0.428, 0.413, -0.512, -0.114, 0.743, 0.117],
        "t": [5, 3, 9, 1, 6, 8, 7, 2, 4, 10],
        "y": [1, 0, 1, 1, 1, 1, 1, 0, 1, 1],
    }
    res = sf.fit("Surv(t, y) ~ .", table, firth=True)
    with pytest.warns(sf.SurvformulaWarning) as caught:
        res.conf_int()
    assert any("several peaks" in str(each.message) for each in caught)


def test_the_warning_for_an_infinite_coefficient_names_a_remedy_that_works(pbc):
    formula, trial = "Surv(time, status == 1) ~ age + ascites", pbc.head(312)
    with pytest.warns(sf.SurvformulaWarning, match="'ascites' appears to be infinite.*firth=True"):
        sf.fit(formula, trial)
    assert np.isfinite(sf.fit(formula, trial, firth=True).conf_int()).all(axis=None)


@BOTH
@pytest.mark.parametrize(
    ("terms", "others"),
    [
        (" + frailty(inst)", {}),
        (" + ridge(ph.karno, theta=1)", {}),
        (" + tt(age)", {"tt": lambda x, t: x * t}),
        (" + tv(ph.karno)", {}),
        ("", {"cluster": "inst"}),
        ("", {"cov_type": "robust"}),
        ("", {"cov_type": "jackknife"}),
        ("", {"weights": np.linspace(1, 2, 228)}),
        ("", {"weights": "sex", "weight_type": "sampling"}),
        (" + wt.loss", {"sampling_model": "~ age"}),
        ("", {"treatment_model": "sex ~ age"}),
        ("", {"event_model": "~ time + age + sex"}),
        ("", {"dist": "weibull"}),
    ],
)
def test_what_would_be_wrong_is_refused(lung, option, terms, others):
    with pytest.raises(sf.SurvformulaError, match=next(iter(option))):
        sf.fit(LUNG + terms, lung, **option, **others)


@BOTH
@pytest.mark.parametrize("response", ["Event", "State"])
def test_other_models_refuse(pbc, option, response):
    with pytest.raises(sf.SurvformulaError, match=next(iter(option))):
        sf.fit(f"{response}(time, status) ~ age", pbc, **option)


@BOTH
def test_results_work_or_refuse(lung, option):
    res, name = sf.fit(LUNG, lung, **option), next(iter(option))
    assert str(pickle.loads(pickle.dumps(res)).summary()) == str(res.summary())
    assert res.bootstrap(5).nfailed == 0
    assert sf.fit("Surv(time, status) ~ 1", lung, **option).summary()
    for refused in (
        res.test_ph,
        lambda: res.plot_ph("age"),
        lambda: res.residuals("dfbeta"),
        lambda: res.model.fit(cov_type="robust"),
        lambda: res.compare_lr_test(sf.fit("Surv(time, status) ~ age", lung, ties="breslow")),
        lambda: sf.fit(LUNG + " + I(age^2)", lung, ties="breslow").compare_lr_test(res),
    ):
        with pytest.raises(sf.SurvformulaError, match=name):
            refused()


def test_options_that_only_one_of_them_refuses(lung):
    with pytest.raises(sf.SurvformulaError, match="weight_type='counts'"):
        sf.fit(LUNG, lung, ties="exact", weights="sex")
    for ties in ("efron", "exact"):
        with pytest.raises(sf.SurvformulaError, match="Breslow"):
            sf.fit(LUNG, lung, ties=ties, firth=True)
    assert not hasattr(sf.fit(LUNG, lung, firth=True), "aic")
