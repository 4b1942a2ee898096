"""Cross-validation, the default tau, and sparse windows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import survformula as sf
from survformula import parallel
from survformula.core import row_blocks
from survformula.estimators.time_varying import windows
from survformula.estimators.time_varying.correction import correction_matrix
from survformula.estimators.time_varying.crossval import assign_folds
from survformula.estimators.time_varying.local_data import LocalData
from survformula.inference import blocks

FORMULA = "Surv(time, status) ~ z + tv(x) | stratum"
FIVE = "Surv(time, status == 2) ~ tv(age + log(albumin) + log(bili) + edema + log(protime))"


@pytest.mark.parametrize("criterion", ["cv", "cv-martingale"])
def test_a_steep_effect_gets_a_narrow_window(criterion):
    data = sf.datasets.simulate_time_varying(4000, effect="steep", rng=1)
    res = sf.fit(FORMULA, data, bandwidth=criterion)
    curve = res.cv_curve
    assert_allclose(curve.index[-1], res.tau / 4)
    assert res.bandwidth == curve.idxmin() < res.tau / 8
    assert "cross-validation" in res.summary().as_text()


def test_a_cross_validated_fit_can_be_repeated_from_its_bandwidth():
    data = sf.datasets.simulate_time_varying(1000, rng=1)
    res = sf.fit(FORMULA, data, bandwidth="cv")
    again = sf.fit(FORMULA, data, bandwidth=res.bandwidth, boundary="fit", bias_correction=True)
    assert_allclose(again.coef(), res.coef())
    assert again.cv_curve is None
    assert res.coef_band().critical_value > 1.03 * again.coef_band().critical_value


def test_results_do_not_depend_on_jobs_or_threads(awkward, monkeypatch):
    import joblib

    res = sf.fit(FORMULA, awkward)
    with joblib.parallel_config(backend="threading"):
        shared = sf.fit(FORMULA, awkward, n_jobs=2, progress=False)
    assert_array_equal(shared.cv_curve, res.cv_curve)
    assert not np.allclose(sf.fit(FORMULA, awkward, rng=1).cv_curve, res.cv_curve)

    monkeypatch.setattr(windows, "_THREADED_CELLS", 0)
    monkeypatch.setattr(windows, "_BLOCK_CELLS", 64)
    split = sf.fit(FORMULA, awkward)
    assert_allclose(split.cov_params(), res.cov_params())
    assert_allclose(split.survival_band(awkward[:1]).frame, res.survival_band(awkward[:1]).frame)


@pytest.mark.parametrize("clustered", [False, True])
def test_work_in_small_shares_gives_the_whole_on_any_threads(awkward, monkeypatch, clustered):
    data = pd.concat([awkward] * 5, ignore_index=True)
    options = {"cluster": np.arange(len(data)) // 3} if clustered else {}

    def numbers():
        res = sf.fit(FORMULA, data, **options)
        bands = res.coef_band("x"), res.survival_band(data[:1])
        parts = res.cov_params(), *(band.frame[["estimate", "se"]] for band in bands)
        parts += ([band.critical_value for band in bands],)
        return np.concatenate([np.ravel(part) for part in parts])

    whole, found = numbers(), []
    for module in (windows, blocks, row_blocks):
        monkeypatch.setattr(module, "_BLOCK_CELLS", 64)
    monkeypatch.setattr(windows, "_THREADED_CELLS", 0)
    monkeypatch.setattr(parallel, "_RESULTS_HELD", 2)
    for threads in ("1", "3"):
        monkeypatch.setenv("SURVFORMULA_THREADS", threads)
        found.append(numbers())
    assert_array_equal(*found)
    assert_allclose(found[0][:-2], whole[:-2], rtol=1e-10)
    # A path's covariance is singular, and its root has half the digits.
    assert_allclose(found[0][-2:], whole[-2:])


def test_the_choice_does_not_depend_on_the_order_of_tied_rows(awkward):
    formula = "Surv(start, stop, status) ~ z + tv(g) | stratum"
    curves = [sf.fit(formula, data).cv_curve for data in (awkward, awkward[::-1])]
    assert_allclose(*curves, rtol=1e-6)


def folds_of(formula, data):
    model = sf.model(formula, data)
    sample = LocalData.of(model._complete(model._options), model._options)
    folds = assign_folds(sample.rows, sample.units, 5, np.random.default_rng(0))
    return data.assign(fold=sample.rows.sets.unsort(folds))


def test_folds_keep_clusters_and_small_strata_whole_and_share_out_large_strata(awkward):
    clustered = folds_of("Surv(time, status) ~ tv(x) + cluster(id) | stratum", awkward)
    matched = folds_of("Surv(time, status) ~ tv(x) | id", awkward)
    for data in (clustered, matched):
        assert (data.groupby("id")["fold"].nunique() == 1).all()
        assert (data["fold"].value_counts() == 30).all()
    counts = folds_of(FORMULA, awkward).groupby(["stratum", "status", "fold"]).size().unstack()
    assert (counts.max(axis=1) - counts.min(axis=1) <= 2).all()


def test_the_default_tau_leaves_events_to_come_and_rows_at_risk(nwtco, lung):
    tau = sf.fit("Surv(edrel, rel) ~ tv(histol)", nwtco, bandwidth=400).tau
    assert 0.015 < (nwtco.loc[nwtco["rel"] == 1, "edrel"] > tau).mean() <= 0.02
    tau = sf.fit("Surv(time) ~ tv(age)", lung, bandwidth=200).tau
    assert tau == np.sort(lung["time"])[-10]


@pytest.mark.parametrize("bandwidth", [0.5, 100, 400])
def test_sparse_windows_are_widened_and_reported(pbc, bandwidth):
    with pytest.warns(sf.SurvformulaWarning, match="were widened"):
        res = sf.fit(FIVE, pbc, bandwidth=bandwidth, tau=4000, grid=40)
    table = res.windows
    assert (table["widened"] == (table["bandwidth"] > bandwidth)).all() and table["widened"].any()
    assert table["events"].min() > 0
    spread = np.array([np.log(pbc["protime"]).std(), pbc["edema"].std()])
    assert (res.coef()[["log(protime)", "edema"]].abs() * spread).max(axis=None) < 8
    assert "widened" in res.summary().as_text()


def test_a_widened_window_holds_the_estimate_of_its_own_bandwidth(pbc):
    with pytest.warns(sf.SurvformulaWarning, match="were widened"):
        res = sf.fit(FIVE, pbc, bandwidth=300, tau=4000, grid=20)
    time, width = res.windows["bandwidth"].agg(["idxmax", "max"])
    alone = sf.fit(FIVE, pbc, bandwidth=width, tau=4000, grid=[time], boundary="fit")
    assert_allclose(res.coef(time), alone.coef(), rtol=1e-6)


@pytest.mark.parametrize(
    "name, formula",
    [
        ("pbc", "Surv(time, status == 2) ~ tv(ascites)"),
        ("lung", "Surv(ceiling(time / 200), status) ~ tv(sex)"),
        ("mgus2", "Surv(ptime, pstat) ~ tv(creat)"),
        ("nwtco", "Surv(edrel, rel) ~ tv(factor(stage))"),
    ],
)
def test_defaults_give_finite_modest_curves(name, formula):
    assert_finite_and_modest(sf.fit(formula, sf.datasets.load(name)))


def assert_finite_and_modest(res):
    assert res.converged and res.coef().abs().max(axis=None) < 6
    assert all(np.isfinite(table.frame).all(axis=None) for table in res.summary().tables)


@pytest.mark.parametrize(
    "name, formula, events",
    [
        ("pbc", "Surv(time, status == 2) ~ tv(factor(stage))", 2),
        ("pbc", "Surv(time, status == 2) ~ tv(I(age > 74))", 2),
        ("lung", "Surv(time, status) ~ tv(factor(ph.ecog))", 1),
        ("heart", "Surv(start, stop, event) ~ age + tv(surgery) + tv(age):transplant", 9),
    ],
)
def test_a_level_with_few_events_gets_a_modest_curve_and_a_warning(name, formula, events):
    with pytest.warns(sf.SurvformulaWarning, match=f"A level of .* has only {events} of the"):
        res = sf.fit(formula, sf.datasets.load(name))
    assert_finite_and_modest(res)


def test_crowded_events_get_windows_on_their_own_scale():
    data = sf.datasets.simulate_time_varying(1000, effect="steep", rng=1)
    res, late = (
        sf.fit(FORMULA, data.assign(time=data["time"] + wait), bandwidth="cv") for wait in (0, 20)
    )
    assert len(res.cv_curve) == 8 < len(late.cv_curve)
    assert late.bandwidth < res.cv_curve.index[-1]
    band = res.coef_band().frame
    gap = late.coef(band.index + 20)["x"].to_numpy() - band["estimate"]
    assert_allclose(gap / band["se"], 0, atol=1)


def test_a_grid_that_passes_over_events_is_reported(awkward):
    options = {"bandwidth": 0.31, "tau": 1.9, "grid": [0.5, 1.5], "boundary": "fit"}
    times = awkward.loc[(awkward["status"] == 1) & (awkward["time"] <= 1.9), "time"]
    missed = (np.minimum(abs(times - 0.5), abs(times - 1.5)) > 0.31).sum()
    message = f"miss {missed} of the {len(times)} events"
    with pytest.warns(sf.SurvformulaWarning, match=message):
        sf.fit(FORMULA, awkward, **options)
    summary = sf.fit("Surv(time, status) ~ tv(x)", awkward, **options).summary()
    text = " ".join(summary.as_text().split())
    assert message in text and "held constant outside 0.5 to 1.5" in text


def test_late_entry_moves_the_origin():
    data = sf.datasets.simulate_time_varying(400, rng=4).assign(entry=50.0)
    res = sf.fit(FORMULA, data)
    aged = sf.fit("Surv(entry, entry + time, status) ~ z + tv(x) | stratum", data)
    assert_allclose(aged.coef(res.coef().index[:-1] + 50), res.coef().iloc[:-1], atol=1e-6)


def test_a_risk_set_that_a_huge_risk_joins_late_keeps_its_digits(awkward):
    # A row that fails just after entering, with a risk that dwarfs all others, tells nothing.
    data = awkward.assign(stratum=0)
    giant = data.iloc[:1].assign(start=1.001, stop=1.002, status=1, shift=36.0)
    formula = "Surv(start, stop, status) ~ tv(x) + offset(shift)"
    fits = [
        sf.fit(formula, table, bandwidth=0.5, tau=1.9, grid=[0.5, 0.502])
        for table in (data, pd.concat([data, giant.assign(status=0)]))
    ]
    assert_allclose(fits[1].coef(), fits[0].coef(), rtol=1e-7)


def test_the_correction_is_exact_for_a_parabola_and_fades_without_information():
    grid = np.linspace(0, 2, 61)
    kernels = windows.Windows.around(grid, 0.2 + grid / 10, "epanechnikov")
    amounts, parabola = np.exp(-2 * grid), 1 - 3 * grid + 2 * grid**2
    weights = kernels.weights(grid) * amounts
    smoothed = weights @ parabola / weights.sum(axis=1)
    assert np.abs(smoothed - parabola).max() > 0.1
    full = correction_matrix(kernels, grid, amounts, np.full(61, 100.0))
    assert_allclose(full @ smoothed, parabola, atol=1e-4)
    assert_allclose(correction_matrix(kernels, grid, amounts, np.zeros(61)), np.eye(61), atol=1e-9)
