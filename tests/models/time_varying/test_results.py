"""What a user sees: bands, tests, summaries, plots and errors."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf

PATIENT = {"age": 51, "protime": 10.6, "sex": "f"}
FORMULA = "Surv(time, status) ~ z + tv(x)"


@pytest.fixture(scope="module")
def factor(awkward):
    return sf.fit("Surv(time, status) ~ z + tv(g + x)", awkward, bandwidth=0.7)


def test_summary(mayo):
    summary = mayo.summary()
    for phrase in ("% of the events", "bias correction", "hold from", "2 missing"):
        assert phrase in summary.as_text()
    constant, varying, tests = (table.frame for table in summary.tables)
    assert list(constant.index) == list(mayo.params.index) == ["age"]
    assert_allclose(varying["coef"], mayo.coef(varying["time"])["log(protime)"])
    assert_allclose(tests["p (constant)"], mayo.test_constant()["pvalue"])
    assert_allclose(mayo.wald_test("age = 0").pvalue, mayo.pvalues["age"])
    assert not hasattr(mayo, "llf")


def test_a_standard_error_that_rests_on_one_subject_is_flagged(mayo, pbc):
    # One patient with severe edema is followed past day 2,000.
    assert ((pbc["edema"] == 1) & (pbc["time"] > 2000)).sum() == 1
    res = sf.fit(
        "Surv(time, status == 2) ~ tv(I(edema == 1))", pbc, bandwidth=900, grid=[900, 2900]
    )
    assert "At times 2900 the standard error" in res.summary().as_text()
    assert "At times" not in mayo.summary().as_text()


def test_bands_and_the_zero_test_agree(mayo):
    band = mayo.coef_band("log(protime)")
    frame, test = band.frame, mayo.test_zero().loc["log(protime)"]
    assert_allclose(frame["estimate"], mayo.coef(frame.index)["log(protime)"])
    assert_allclose((frame["upper"] - frame["estimate"]) / frame["se"], band.critical_value)
    assert_allclose(test["statistic"], (frame["estimate"] / frame["se"]).abs().max())
    at_p = mayo.coef_band(alpha=test["pvalue"])
    assert_allclose(at_p.critical_value, test["statistic"], rtol=0.05)
    ratio = mayo.coef_band("tv(log(protime))", exponentiate=True).frame
    assert_allclose(ratio.drop(columns="se"), np.exp(frame.drop(columns="se")))
    assert_allclose(ratio["se"], ratio["estimate"] * frame["se"])


def test_the_constancy_test_finds_a_change():
    data = sf.datasets.simulate_time_varying(800, effect="steep", rng=0)
    res = sf.fit("Surv(time, status) ~ tv(x + z) | stratum", data)
    assert res.test_constant()["pvalue"]["x"] < 0.001 < res.test_constant()["pvalue"]["z"]


def test_a_factor_is_tested_as_one_term(factor, awkward):
    dummies = awkward.assign(b=1 * (awkward["g"] == "b"), c=1 * (awkward["g"] == "c"))
    apart = sf.fit("Surv(time, status) ~ z + tv(b + c + x)", dummies, bandwidth=0.7).test_constant()
    joint = factor.test_constant()
    assert list(joint.index) == ["g", "x"]
    assert_allclose(joint["statistic"]["g"], apart["statistic"][["b", "c"]].max())
    assert joint["pvalue"]["g"] > apart["pvalue"][["b", "c"]].min()


def test_contrasts_by_text_and_by_dict(factor):
    b, c, _ = factor.coef().columns
    band = factor.coef_band(f"{b} - 2 * tv({c})")
    assert_allclose(band.frame["estimate"], factor.coef() @ [1, -2, 0])
    assert_allclose(band.frame, factor.coef_band({b: 1, c: -2}).frame)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda res: res.coef_band("g"), "several coefficients"),
        (lambda res: res.coef_band("z"), "constant in this fit"),
        (lambda res: res.coef_band("xx"), "Did you mean 'x'"),
        (lambda res: res.coef_band(), "Name a time-varying"),
        (lambda res: res.coef_band("x", interval=(0.1, 1)), "estimated from 0.7"),
        (lambda res: res.plot_constancy("z"), "time-varying terms: 'g', 'x'"),
        (lambda res: res.wald_test("x = 0"), "use test_zero"),
        (lambda res: res.plot_cv(), "bandwidth was given"),
    ],
)
def test_bad_requests(factor, call, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        call(factor)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"bandwidth": 0}, "bandwidth must be a positive"),
        ({"bandwidth": np.nan}, "bandwidth must be a positive"),
        ({"bandwidth": "cv-martingal"}, "Did you mean 'cv-martingale'"),
        ({"bandwidth": 1.2}, "leaves no interval.*boundary='fit'"),
        ({"bandwidth": 1, "tau": 2}, "leaves no interval"),
        ({"tau": 30}, "past the end of follow-up"),
        ({"tau": 0.01}, "too few events"),
        ({"bandwidth": 0.5, "grid": [0.1, 1]}, "grid= has times outside"),
        ({"grid": 1}, "grid must be a whole number"),
        ({"folds": 1}, "folds must be a whole number"),
        ({"folds": 140}, "Use fewer folds"),
        ({"kernel": "gaussian"}, "kernel='gaussian' is not valid"),
        ({"cov_type": "nonrobust"}, "only covariance is 'robust'"),
        ({"ties": "efron"}, "no option 'ties'"),
    ],
)
def test_bad_options(awkward, options, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(FORMULA, awkward, **options)


def test_bad_data(awkward):
    data = awkward.assign(spared=(awkward["status"] == 0) & (awkward["z"] > 0))
    with pytest.raises(sf.SurvformulaError, match=r"spared.* is infinite"):
        sf.fit("Surv(time, status) ~ tv(spared)", data)
    with pytest.warns(sf.SurvformulaWarning, match=r"spared.* appears to be infinite"):
        res = sf.fit("Surv(time, status) ~ spared + tv(x)", data, bandwidth=0.5, tau=1.9)
    without = sf.fit("Surv(time, status) ~ tv(x)", data[~data["spared"]], bandwidth=0.5, tau=1.9)
    assert not res.converged
    assert_allclose(res.coef(), without.coef(), atol=1e-5)
    with pytest.raises(sf.SurvformulaError, match=r"'x'.*infinite"):
        sf.fit(FORMULA, data.assign(x=data["time"]))
    with pytest.raises(sf.SurvformulaError, match="no change over time"):
        sf.fit(FORMULA, data.assign(time=1.0))
    with pytest.raises(sf.SurvformulaError, match="needs a term inside tv"):
        sf.TimeVaryingCox.from_formula("Surv(time, status) ~ x", data)
    with pytest.warns(sf.SurvformulaWarning, match="did not converge"):
        sf.fit(FORMULA, data, bandwidth=0.5, maxiter=1)


def test_nothing_is_extrapolated_past_tau(mayo):
    for method in (mayo.predict, mayo.predict_survival, lambda _, times: mayo.coef(times)):
        with pytest.warns(sf.SurvformulaWarning, match="not extrapolated"):
            values = method(PATIENT, [mayo.tau, mayo.tau + 1])
        assert values.iloc[:, 0].isna().tolist() == [False, True]


def test_bands_keep_to_where_the_coefficients_are_not_held(factor, awkward):
    first, last = factor.survival_band(awkward[:1]).interval
    assert factor.coef_band("x").interval == (first, last) == (0.7, factor.tau - 0.7)


def test_pickling_and_the_bootstrap(mayo):
    band = mayo.survival_band(PATIENT)
    assert_allclose(pickle.loads(pickle.dumps(mayo)).survival_band(PATIENT).frame, band.frame)
    refits = mayo.bootstrap(30)
    assert not refits.nfailed
    assert_allclose(refits.bse, mayo.bse, rtol=0.4)


def test_plots(mayo, factor):
    assert mayo.plot().get_ylabel() == "Coefficient of log(protime)"
    assert len(factor.plot().figure.axes) == 3
    assert_allclose(mayo.plot_cv().lines[0].get_ydata(), mayo.cv_curve)
    observed = factor.plot_constancy("g").lines[0].get_ydata()
    assert_allclose(np.abs(observed).max(), factor.test_constant()["statistic"]["g"])


def test_the_pbc_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["pbc_time_varying.py"])
    runpy.run_path(Path(__file__).parents[3] / "examples/pbc_time_varying.py", run_name="__main__")
    assert "S(3000)" in capsys.readouterr().out
    assert len(list(tmp_path.rglob("*.png"))) == 2
