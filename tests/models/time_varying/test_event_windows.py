"""The default windows, the allowance for leverage, and a summary that agrees with its bands."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import survformula as sf
from survformula.estimators.time_varying import fit as whole_fit
from survformula.estimators.time_varying.clock import half_width
from tests import jackknife
from tests.model_cases import table

FORMULA = "Surv(start, stop, status) ~ z + tv(x) | stratum"


def test_they_are_windows_of_one_width_on_the_events_midranks(awkward):
    formula = "Surv(start, stop, status) ~ tv(x + z) | stratum"
    failures = awkward.loc[awkward["status"] == 1, "stop"].sort_values()
    ranks = (failures.rank() - 0.5) / len(failures)

    def clock(times):
        return np.interp(times, [0, *failures, 3], [0, *ranks, 1])

    times = np.array([0.1, 0.33, 0.6, 1.0])
    options = {"weights": "w", "bias_correction": False, "boundary": "fit"}
    res = sf.fit(formula, awkward, grid=times, tau=awkward["stop"].max(), **options)
    moved = awkward.assign(start=clock(awkward["start"]), stop=clock(awkward["stop"]))
    width = min(0.25, 0.7 * len(failures) ** -0.25)
    plain = sf.fit(formula, moved, bandwidth=width, grid=clock(times), tau=1, **options)
    assert_allclose(res.coef(), plain.coef(), rtol=1e-6)
    assert_array_equal(res.windows["events"], plain.windows["events"])
    ours, theirs = (fit.coef_band("x", interval=fit.coef().index[[0, -1]]) for fit in (res, plain))
    assert_allclose(ours.frame["se"], theirs.frame["se"], rtol=1e-6)


def test_the_share_of_the_events_falls_ever_more_slowly():
    assert_allclose([half_width(20), half_width(256)], [0.25, 0.175])
    assert_allclose(half_width(32 * 500), half_width(500) / 2)


def test_the_scale_of_time_and_the_seed_hardly_matter(awkward):
    res, other = (sf.fit(FORMULA, awkward, rng=seed) for seed in (1, 2))
    assert_array_equal(res.coef(), other.coef())
    squared = sf.fit(
        FORMULA, awkward.assign(start=awkward["start"] ** 2, stop=awkward["stop"] ** 2)
    )
    assert_allclose(squared.coef(), res.coef(), atol=0.005)
    assert_allclose(squared.params, res.params, atol=0.005)


def test_the_bandwidth_is_in_units_of_time():
    # One event a day, so a share of the 256 events is that many days.
    data = pd.DataFrame(
        {"time": np.arange(1.0, 257), "x": np.random.default_rng(0).normal(size=256)}
    )
    res = sf.fit("Surv(time) ~ tv(x)", data, tau=256)
    assert_allclose(res.bandwidth, 0.175 * 256)
    assert res.bandwidth == res.windows["bandwidth"].median()
    assert res.windows["events"].median() in (89, 90)


def test_an_unknown_status_counts_by_its_share(awkward):
    data = awkward.assign(seen=awkward["status"].where(awkward.index % 3 > 0))
    res = sf.fit("Surv(stop, seen) ~ tv(x)", data, event_model="~ 1", tau=2, method="integrated")
    sample = res._fit.estimate.sample
    events = sample.shares @ sample.rows.sets.fails
    assert events < sample.rows.sets.fails.sum() - 5
    assert_allclose(sample.clock.half_width, min(0.25, 0.7 * events**-0.25))


def test_cross_validation_waits_until_it_is_asked_for(awkward, monkeypatch):
    chosen = sf.fit(FORMULA, awkward, bandwidth="cv", rng=7)
    source = np.random.default_rng(7)
    with monkeypatch.context() as patch:
        patch.delattr(whole_fit, "cross_validate")
        res = sf.fit(FORMULA, awkward, rng=source)
        res.summary()
    source.random()
    assert_array_equal(pickle.loads(pickle.dumps(res)).cv_curve, chosen.cv_curve)
    assert "Median" in res.plot_cv().get_legend().get_texts()[0].get_text()
    assert_array_equal(sf.fit(FORMULA, awkward, folds=5, rng=7).coef(), chosen.coef())
    assert_array_equal(sf.fit(FORMULA, awkward, bandwidth="events", folds=3).coef(), res.coef())


@pytest.mark.parametrize("boundary", ["hold", "fit"])
@pytest.mark.parametrize("grid", [None, 12, [0.05, 0.3, 0.7, 1.2, 1.6]], ids=str)
@pytest.mark.parametrize("corrected", [False, True])
def test_the_other_options_need_no_bandwidth(awkward, boundary, grid, corrected):
    res = sf.fit(FORMULA, awkward, boundary=boundary, grid=grid, bias_correction=corrected)
    times = res.coef().index
    if isinstance(grid, list):
        assert list(times) == grid
    else:
        assert len(times) == (grid or 101)
        assert (times[0] == 0) == (times[-1] == res.tau) == (boundary == "fit")
    assert np.isfinite(res.coef_band(draws=50).frame).all(axis=None)


def test_a_refit_keeps_the_windows(awkward):
    res = sf.fit(FORMULA, awkward)
    refit = sf.model(FORMULA, awkward[:110])._fit(res._options)
    assert refit.tau == res.tau
    assert_array_equal(refit.coef().index, res.coef().index)
    assert not sf.fit(FORMULA, awkward[:110]).coef().index.equals(res.coef().index)


def test_the_widening_is_about_that_of_leaving_each_cluster_out(awkward):
    data = awkward.assign(id=awkward["id"] % 12)
    formula, options = (
        "Surv(stop, status) ~ tv(x)",
        {"grid": [0.2, 0.4, 0.7], "bias_correction": False},
    )
    res = sf.fit(formula, data, cluster="id", **options)

    def path(weights):
        return sf.fit(formula, data, weights=weights, **options).coef()["x"].to_numpy()

    left_out = np.array([path(np.where(data["id"] == k, 1e-9, 1.0)) for k in range(12)])
    spread = np.sqrt(((left_out - res.coef()["x"].to_numpy()) ** 2).sum(axis=0))
    se = np.sqrt(np.diag(jackknife.covariance(path, np.ones(150), clusters=data["id"])))
    ratio = np.mean(spread / se)
    assert ratio > 1.1
    assert_allclose(res._paths.widening(np.ones(1)), ratio, rtol=0.05)


def test_pointwise_limits_take_the_bands_degrees_of_freedom(awkward):
    data = awkward.assign(id=awkward["id"] % 12)
    res = sf.fit(FORMULA, data, cluster="id", bandwidth=0.5)
    frame, shown = res.coef_band().frame, res.summary().tables[1].frame
    multiple = (frame["pointwise_upper"] - frame["estimate"]) / frame["se"]
    assert_allclose((np.log(shown["upper 95%"]) - shown["coef"]) / shown["se"], multiple.iloc[0])
    assert multiple.min() >= stats.t.ppf(0.975, 11) - 1e-9
    # A band over one time is a pointwise interval.
    one = res.coef_band(interval=(0.8, 0.8001), draws=50_000)
    row = one.frame.iloc[0]
    assert_allclose(
        row["estimate"] + one.critical_value * row["se"], row["pointwise_upper"], rtol=0.01
    )


def test_so_do_those_of_an_incidence_regression():
    data = table(n=300).assign(family=np.arange(300) % 10)
    options = {"cause": 1, "link": "cloglog", "times": [200, 300, 400], "cluster": "family"}
    res = sf.fit("Event(time, cause) ~ tv(x)", data, **options)
    frame, shown = res.coef_band().frame, res.summary().tables[0].frame
    multiple = ((frame["pointwise_upper"] - frame["estimate"]) / frame["se"]).iloc[0]
    assert multiple >= stats.t.ppf(0.975, 9) - 1e-9
    assert_allclose((np.log(shown["upper 95%"]) - shown["coef"]) / shown["se"], multiple)


@pytest.mark.parametrize("response", ["Surv(time, status)", "Event(time, cause)"])
def test_a_difference_band_takes_students_scale(response):
    """Over one time, its critical value is Student's at the degrees of the subjects' influence."""
    data = sf.datasets.simulate_time_varying(80, rng=0)
    data = data.assign(x=np.exp(data["x"]), cause=data["status"] * (1 + data.index % 2))
    pair, asked = ({"x": 3}, {"x": 1}), {"cause": 1} if "cause" in response else {}
    time = np.sort(data.loc[data["cause"] == 1, "time"])[8]
    asked |= {"interval": (time, time * (1 + 1e-9)), "draws": 50_000}
    res = sf.fit(f"{response} ~ tv(x)", data)
    quantity = res._request(None, asked.get("cause"), None)
    a, b = res._compared([res._one_subject(each) for each in pair], np.array([time]), quantity)
    shares = (a.process.dense() - b.process.dense()) ** 2 / (a - b).se ** 2
    df = 2 / np.sum((shares - 1 / 80) ** 2)
    assert df < 15
    found = res.difference_band(*pair, **asked).critical_value
    assert_allclose(found, stats.t.ppf(0.975, df), rtol=0.02)
    given = sf.fit(f"{response} ~ tv(x)", data, bandwidth=0.8, boundary="fit", bias_correction=True)
    assert_allclose(given.difference_band(*pair, **asked).critical_value, 1.96, rtol=0.02)


def test_a_summary_gives_each_tests_interval_and_explains_a_disagreement(pbc, mayo):
    formula = "Surv(time, status == 2) ~ age + tv(log(protime)) | sex"
    res = sf.fit(formula, pbc[pbc["protime"] < pbc["protime"].max()])
    text, (first, last) = res.summary().as_text(), res.coef_band().interval
    assert f"constant from 0 to {last:.0f}, and zero from {first:.0f} to {last:.0f}" in text
    assert res.test_constant()["pvalue"].item() < 0.05 < res.test_zero()["pvalue"].item()
    assert "so it is not zero throughout" in text
    assert "so it is not zero throughout" not in mayo.summary().as_text()


def test_a_pvalue_at_the_floor_of_its_draws_is_shown_as_a_bound():
    data = sf.datasets.simulate_time_varying(800, effect="steep", rng=0)
    tests = sf.fit("Surv(time, status) ~ tv(x + z)", data).summary().tables[-1]
    assert tests.frame["p (constant)"]["x"] == 1 / 2001
    assert tests.as_text().count("<0.0005") == (tests.frame == 1 / 2001).to_numpy().sum()
    assert "&lt;0.0005" in tests.as_html()


def test_a_band_starts_at_the_first_event_when_most_are_tied_there():
    source = np.random.default_rng(0)
    data = pd.DataFrame({"t": source.exponential(size=300).clip(2.5), "x": source.normal(size=300)})
    assert sf.fit("Surv(t) ~ tv(x)", data).coef_band().interval[0] == 2.5
