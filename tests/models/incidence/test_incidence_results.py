import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf

TIMES = [0.4, 0.8, 1.5]


def fit(terms, data, link="cloglog", times=TIMES, **options):
    return sf.fit(f"Event(time, cause) ~ {terms}", data, cause=1, link=link, times=times, **options)


def text(res):
    return " ".join(res.summary().as_text().split())


@pytest.mark.parametrize(
    ("link", "meaning"),
    [
        ("logit", "log odds ratio"),
        ("log", "log risk ratio"),
        ("identity", "risk difference per unit of time"),
        ("additive", "difference in subdistribution hazard"),
    ],
)
def test_only_hazard_ratios_are_called_so(study, link, meaning):
    res = fit("tv(v) + z", study, link)
    assert meaning in text(res) and "hazard ratio" not in text(res) and "HR" not in text(res)
    assert "azard" not in res.plot_forest().get_xlabel()
    with pytest.raises(sf.SurvformulaError, match=meaning):
        res.hazard_ratios()


def test_summary_of_a_two_phase_fit(study):
    res = fit("tv(marker) + z", study, sampling_prob="prob")
    cases, sampled = study["case"].sum(), study["marker"].count()
    for part in (f"240 rows, {cases} cases", f"{sampled} rows, {cases} cases", "1 to 2.222", "SHR"):
        assert part in text(res)
    assert (res.nobs, res.nevents, len(res.predict())) == (240, cases, sampled)
    assert_allclose(res.hazard_ratios()["hazard_ratio"], np.exp(res.params))
    assert text(pickle.loads(pickle.dumps(res))) == text(res)
    assert not hasattr(res, "llf")


@pytest.mark.parametrize("terms", ["1", "tv(v)", "z", "1 | site"])
@pytest.mark.parametrize("times", [0.8, None])
def test_every_shape_of_formula_has_a_summary_and_a_plot(study, terms, times):
    res = fit(terms, study, "logit", times)
    assert "nan" not in text(res).lower() and res.plot().has_data()


def test_times_before_the_first_event_are_left_out(study):
    with pytest.warns(sf.SurvformulaWarning, match=r"has 0, 0.01, before the cause's first event"):
        res = fit("z", study, times=[0, 0.01, *TIMES])
    assert res.params.equals(fit("z", study).params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [0.01]}, "before the cause's first event"),
        ({"times": [1, 99]}, "99, past the end of follow-up"),
        ({"times": []}, "from 1 to"),
        ({"link": "logistic"}, "Did you mean 'logit'"),
        ({"covariate_model": "~ v", "link": "identity"}, "needs the sampling probabilities"),
        ({"cov_type": "nonrobust"}, "only covariance"),
    ],
)
def test_bad_options(study, options, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        fit("z", study, **options)


@pytest.mark.parametrize(
    ("terms", "message"),
    [("v | v", "constant within each stratum"), ("tv(z) + I(2 * z)", "collinear with 'z'")],
)
def test_terms_that_cannot_be_estimated(study, terms, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        fit(terms, study)


def test_censoring_survival_at_or_near_zero(study):
    data = sf.datasets.simulate_two_phase(2000)
    with pytest.warns(sf.SurvformulaWarning, match=r"near zero at 2.9"):
        fit("x", data, times=[1, 2.9])
    cut = (study["site"] == "n") & (study["time"] > 1)
    short = study.assign(time=study["time"].mask(cut, 1), cause=study["cause"].mask(cut, 0))
    for model in ("~ 1 | site", "~ z | site"):
        with pytest.raises(sf.SurvformulaError, match=r"in site=n is zero at 1.5"):
            fit("z", short, censoring_model=model)
        assert fit("z", short, times=None, censoring_model=model).times[-1] == 1


@pytest.mark.parametrize("link", ["cloglog", "logit", "log"])
def test_a_time_without_a_finite_solution_is_reported_and_left_out(study, link):
    early = (study["v"] == 1) & (study["time"] < 0.3)
    data = study.assign(cause=study["cause"].mask(early & (study["cause"] == 1), 2))
    with pytest.warns(sf.SurvformulaWarning, match=r"times 0.1, 0.2: the coefficient of 'v'"):
        res = fit("tv(v) + z", data, link, [0.1, 0.2, *TIMES])
    expected = fit("tv(v) + z", data, link)
    assert res.converged and list(res.dropped_times) == [0.1, 0.2]
    assert_allclose(res.coef(), expected.coef(), atol=1e-8)
    assert_allclose(res.bse, expected.bse, rtol=1e-6)
    assert fit("tv(v) + z", data, link, None).times[0] >= 0.3


@pytest.mark.parametrize("link", ["cloglog", "logit", "log", "cox-aalen"])
@pytest.mark.parametrize("level", [0, 1])
def test_a_group_without_events(study, link, level):
    data = study.assign(cause=study["cause"].mask((study["v"] == level) & (study["cause"] == 1), 2))
    with pytest.warns(sf.SurvformulaWarning, match=r"'v'.* (infinite|unreliable)"):
        res = fit("v + z", data, link)
    assert not res.converged and np.isfinite(res.params).all()
    if link != "cox-aalen":
        with pytest.raises(sf.SurvformulaError, match=r"at any time.*'v'"):
            fit("tv(v) + z", data, link)


def test_too_few_iterations(study):
    with pytest.warns(sf.SurvformulaWarning, match="did not converge in 1 iterations"):
        assert not fit("tv(v) + z", study, maxiter=1).converged


def test_a_stratum_has_no_incidence_before_its_first_event(study):
    early = (study["site"] == "n") & (study["time"] < 0.5) & (study["cause"] == 1)
    res = fit("z | site", study.assign(cause=study["cause"].mask(early, 2)))
    assert res.coef().iloc[0, 0] == -np.inf and np.isfinite(res.coef().iloc[1:]).all(axis=None)
    first = res.get_prediction({"z": 5, "site": "n"}, 0.4).summary_frame()
    assert not first[["estimate", "se", "upper"]].to_numpy().any()
    assert res.coef_band("Intercept[site=n]").interval[0] == 0.8


def test_predictions_off_the_grid(study):
    res, subject = fit("z", study), {"z": 5}
    on_grid = res.predict_incidence(subject).to_numpy().ravel()
    found = res.predict_incidence(subject, [0, 0.41, 0.7 + 0.1]).to_numpy().ravel()
    assert_allclose(found, [0, *on_grid[:2]])
    with pytest.warns(sf.SurvformulaWarning, match=r"0.4 to 1.5, so predictions at 0.2, 2 are NaN"):
        frame = res.get_prediction(subject, [0.2, 2]).summary_frame()
    assert frame[["estimate", "se"]].isna().all(axis=None)
    for method in (res.coef, lambda times: res.predict_incidence(subject, times)):
        with pytest.warns(sf.SurvformulaWarning, match=r"lacks 0.75, so .* those at 0.4"):
            method([0.75])
    assert res.incidence_band(subject, interval=(0.5, 1.5)).interval == (0.8, 1.5)
    with pytest.raises(sf.SurvformulaError, match=r"up to 1.5"):
        res.incidence_band(subject, interval=(0.5, 2))
    with pytest.raises(sf.SurvformulaError, match="is for cause 1"):
        res.predict_incidence(subject, cause=2)


def test_predictions_outside_the_unit_interval(study):
    res, wild = fit("m", study, "identity"), {"m": 40}
    for ask in (res.predict_incidence, res.incidence_band, res.get_prediction):
        with pytest.warns(sf.SurvformulaWarning, match=r"outside \[0, 1\]"):
            ask(wild)
    with pytest.warns(sf.SurvformulaWarning, match=r"outside \[0, 1\]"):
        res.difference_band(wild, {"m": 1})


def test_tests_need_a_varying_term_and_two_times(study):
    with pytest.raises(sf.SurvformulaError, match=r"no tv\(\) term"):
        fit("z", study).test_zero()
    with pytest.raises(sf.SurvformulaError, match="at least two times"):
        fit("tv(z)", study, times=1).test_constant()


def test_the_bootstrap_refits_both_phases(study):
    options = {"sampling_model": "~ v | case", "covariate_model": "~ proxy + case"}
    res = fit("marker + z", study, "identity", **options)
    assert_allclose(res.bootstrap(80).bse, res.bse, rtol=0.3)


@pytest.mark.parametrize("terms", ["age + study", "age | study"])
def test_the_summary_says_when_censoring_depends_on_a_covariate(nwtco, terms):
    """The later trial has shorter follow-up."""
    data = nwtco.assign(time=nwtco["edrel"], cause=nwtco["rel"])
    assert "Censoring depends on 'study'" in text(fit(terms, data, times=[500, 1500]))
    allowed = fit(terms, data, times=[500, 1500], censoring_model="~ 1 | study")
    assert "Censoring depends" not in text(allowed)


def test_a_cox_aalen_baseline_out_of_range(study):
    with pytest.warns(sf.SurvformulaWarning, match="Centre those terms"):
        res = fit("I(m - 5000)", study, "cox-aalen")
    assert_allclose(res.predict_incidence(), fit("m", study, "cox-aalen").predict_incidence())


def test_many_small_strata(study):
    with pytest.warns(sf.SurvformulaWarning, match="Each of the 12 strata"):
        fit("z | family + site", study, "logit", times=0.4)


def test_coefficient_bands_start_at_the_thirtieth_event():
    data = sf.datasets.simulate_two_phase(1500)
    res = fit("tv(x)", data, "identity", times=None)
    band = res.coef_band("x")
    thirtieth = np.sort(data.loc[data["cause"] == 1, "time"])[29]
    assert band.interval[0] == res.times[res.times >= thirtieth][0]


@pytest.mark.parametrize("option", ["weights", "sampling_prob"])
def test_heavy_weights_put_coefficient_bands_on_students_scale(option):
    """As with clusters, so clusters of one row must change nothing."""
    data = sf.datasets.simulate_two_phase(3000)
    chance = np.where(data["cause"] == 1, 1, 0.08)
    data["marker"] = data["true_marker"].where(np.random.default_rng(0).random(3000) < chance)
    options = {option: 1 / chance if option == "weights" else chance}
    res, alone = (fit("tv(marker)", data, cluster=c, **options) for c in (None, np.arange(3000)))
    assert_allclose(res.coef_band().frame, alone.coef_band().frame)
    assert_allclose(res.test_constant(), alone.test_constant())
