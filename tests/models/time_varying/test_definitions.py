"""Estimates against R, and against the paper's equations summed event by event."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula.core.risksets import RiskSets
from survformula.estimators.time_varying import crossval
from survformula.estimators.time_varying.windows import WindowRows

FIVE = "age + log(albumin) + log(bili) + edema + log(protime)"
MIXED = "Surv(start, stop, status) ~ z + tv(x) + v + offset(shift) | stratum"
TUNING = {"bandwidth": 0.5, "tau": 1.9, "weights": "w"}


def events(data, columns, beta, tau=1.9):
    """For each event: its time, row, residual Z − E, variance V, and S0, at beta(time)."""
    x, w = data[columns].to_numpy(), data["w"].to_numpy()
    start, stop, stratum = (data[name].to_numpy() for name in ("start", "stop", "stratum"))
    for i in np.flatnonzero((data["status"] == 1) & (stop <= tau)):
        at_risk = (start < stop[i]) & (stop >= stop[i]) & (stratum == stratum[i])
        risk = at_risk * w * np.exp(x @ beta(stop[i]) + data["shift"].to_numpy())
        centred = x - risk @ x / risk.sum()
        yield stop[i], i, centred[i], centred.T * risk @ centred / risk.sum(), risk.sum()


def local_sums(data, columns, beta, t, h=0.5):
    score = information = 0
    for time, i, residual, variance, _ in events(data, columns, lambda _: beta):
        weight = data["w"].iloc[i] * max(1 - ((time - t) / h) ** 2, 0)
        score, information = score + weight * residual, information + weight * variance
    return score, information


@pytest.mark.parametrize("name", ["pbc", "heart", "lung"])
def test_local_fits_and_their_variances_equal_r(name, reference):
    expected, data = reference("time_varying")[name], sf.datasets.load(name)
    formula, options = {
        "pbc": (f"Surv(time, status == 2) ~ tv({FIVE})", {"bandwidth": 650, "tau": 4000}),
        "heart": (
            "Surv(start, stop, event) ~ tv(age + transplant) + offset(year / 10) | surgery",
            {"bandwidth": 120, "tau": 400, "boundary": "fit", "cluster": "id"},
        ),
        "lung": (
            "Surv(month, status) ~ tv(factor(sex) * age)",
            {"bandwidth": 5, "tau": 24, "kernel": "uniform"},
        ),
    }[name]
    if name == "heart":
        options["weights"] = 1 + data["id"] % 3 / 2
    if name == "lung":
        data["month"] = np.ceil(data["time"] / 30)
    res = sf.fit(formula, data, grid=expected["times"], **options)
    assert_allclose(res.coef(), expected["coef"], rtol=1e-6)
    weights = np.arange(1.0, res.coef().shape[1] + 1)
    contrast = dict(zip(res.coef().columns, weights, strict=True))
    band = res.coef_band(contrast, interval=expected["times"][:: len(expected["times"]) - 1])
    assert_allclose(band.frame["estimate"], expected["coef"] @ weights, rtol=1e-6)
    assert_allclose(band.frame["se"] ** 2, expected["cov"] @ weights @ weights, rtol=1e-6)


def test_the_default_grid_is_fine_enough_and_the_ends_are_held(pbc, reference):
    expected = reference("time_varying")["pbc"]
    res = sf.fit(f"Surv(time, status == 2) ~ tv({FIVE})", pbc, bandwidth=650, tau=4000)
    se = np.sqrt([np.diag(each) for each in expected["cov"]])
    assert_allclose((res.coef(expected["times"]).to_numpy() - expected["coef"]) / se, 0, atol=0.01)
    assert_allclose(res.coef([0, 4000]), res.coef([650, 3350]))
    assert res.params.empty and not res.windows["widened"].any()


@pytest.mark.parametrize("method", ["profile", "integrated"])
@pytest.mark.parametrize("window", [{"bandwidth": 1.0}, {"bandwidth": 5, "boundary": "fit"}])
def test_a_uniform_kernel_over_all_events_gives_breslow_cox(awkward, method, window):
    res = sf.fit(MIXED, awkward, kernel="uniform", tau=2, weights="w", method=method, **window)
    cox = sf.fit(MIXED.replace("tv(x)", "x"), awkward, ties="breslow", weights="w")
    assert_allclose(res.coef([0, 0.7, 2])["x"], cox.params["x"], rtol=1e-7)
    assert_allclose(res.params, cox.params[["z", "v"]], rtol=1e-7)
    assert_allclose(res.bse, cox.bse[["z", "v"]], rtol=1e-6)
    ours, theirs = (r.get_prediction(awkward[:3], [0.3, 1.5]).summary_frame() for r in (res, cox))
    assert_allclose(ours, theirs, rtol=1e-6)
    assert "nan" not in res.summary().tables[1].as_text().lower()


@pytest.mark.parametrize("corrected", [False, True])
def test_the_profile_fit_solves_both_score_equations(awkward, corrected):
    # Every event time is on this grid, so nothing is interpolated.
    options = {"grid": 77, "boundary": "fit", "bias_correction": corrected}
    res = sf.fit(MIXED, awkward, **TUNING, **options)
    columns = ["x", "z", "v"]

    def beta(t):
        return np.append(res.coef(t)["x"], res.params)

    terms = list(events(awkward, columns, beta))
    weights = awkward["w"].to_numpy()
    assert_allclose(sum(weights[i] * residual for _, i, residual, *_ in terms)[1:], 0, atol=1e-5)
    for t in () if corrected else (0, 0.8, 1.9):
        assert_allclose(local_sums(awkward, columns, beta(t), t)[0][0], 0, atol=1e-6)

    subject = {"x": 1.0, "z": -0.5, "v": 45, "shift": 0.2, "stratum": 1}
    cumhaz = sum(
        weights[i] * np.exp(beta(time) @ [1, -0.5, 45] + 0.2) / total
        for time, i, *_, total in terms
        if awkward["stratum"].iloc[i] == 1 and time <= 1.3
    )
    assert_allclose(res.predict_cumhaz(subject, 1.3), cumhaz, rtol=1e-8)
    assert_allclose(res.predict_survival(subject, [0, 1.3]), [[1], [np.exp(-cumhaz)]], rtol=1e-8)
    assert_allclose(res.predict(subject, 1.3), beta(1.3) @ [1, -0.5, 45] + 0.2)


def test_the_integrated_fit_and_the_constancy_statistic_use_the_optimal_weights(awkward):
    free = sf.fit(MIXED.replace("z + tv(x) + v", "tv(x + z + v)"), awkward, grid=5, **TUNING)
    paths, trapezoid = free.coef(), np.array([0.5, 1, 1, 1, 0.5])
    inverses = np.linalg.inv(
        [local_sums(awkward, ["x", "z", "v"], row.to_numpy(), t)[1] for t, row in paths.iterrows()]
    )
    weights = np.linalg.inv(inverses[:, 1:, 1:]) * trapezoid[:, None, None]
    total = np.einsum("gjk,gk->j", weights, paths[["z", "v"]])
    res = sf.fit(MIXED, awkward, grid=5, method="integrated", **TUNING)
    assert_allclose(res.params, np.linalg.solve(weights.sum(axis=0), total), rtol=1e-7)
    assert_allclose(res.coef()["x"], paths["x"], rtol=1e-7)

    weights = trapezoid / inverses[:, 0, 0]
    centring = np.eye(5) - weights / weights.sum()
    gamma = np.cumsum((centring[1:] + centring[:-1]) / 2, axis=0)
    se = np.sqrt(np.diag(gamma @ free._paths.covariance(np.eye(3)[:1]) @ gamma.T))
    expected = np.abs(gamma @ paths["x"] / se).max()
    assert_allclose(free.test_constant().loc["x", "statistic"], expected, rtol=1e-6)


def test_with_event_windows_the_constancy_weights_are_taken_at_the_constant_fit(awkward):
    formula = "Surv(start, stop, status) ~ tv(x) + offset(shift) | stratum"
    data = awkward.assign(status=awkward["status"] * (awkward["stop"] <= 1.9))
    res = sf.fit(formula, data, weights="w", tau=1.9, grid=5, boundary="hold")
    cox = sf.fit(formula.replace("tv(x)", "x"), data, weights="w", ties="breslow")
    # The constant fit is only a start, and stops at standardised steps of 1e-3.
    sample = res._fit.estimate.sample
    constant = sample.cox / sample.covariates.scale
    assert_allclose(sample.cox, cox.params * sample.covariates.scale, atol=1e-3)
    failures = data.loc[data["status"] == 1, "stop"]
    ranks = (failures.rank() - 0.5) / len(failures)
    plain, width = res._tested_paths, res._fit.estimate.tuning.windows.widths
    centres = res._fit.estimate.tuning.windows.centre
    information = sum(
        data["w"][i] * variance[0, 0] * np.maximum(1 - ((ranks[i] - centres) / width) ** 2, 0)
        for _, i, _, variance, _ in events(data, ["x"], lambda _: constant)
    )
    assert np.ptp(width) < 1e-12
    weights = np.array([0.5, 1, 1, 1, 0.5]) * information
    centring = np.eye(5) - weights / weights.sum()
    gamma = np.cumsum((centring[1:] + centring[:-1]) / 2 * np.diff(plain.times)[:, None], axis=0)
    se = np.sqrt(np.diag(gamma @ plain.covariance(np.eye(1)) @ gamma.T))
    expected = np.abs(gamma @ plain.estimate[:, 0] / se).max()
    assert_allclose(res.test_constant().loc["x", "statistic"], expected, rtol=1e-7)


def test_the_cumulative_coefficient_is_the_integral_from_zero(awkward):
    res = sf.fit(MIXED, awkward, **TUNING)
    midpoints = (np.arange(12_000) + 0.5) / 10_000
    band = res.cumulative_coef_band("x", interval=(0.6, 1.2))
    assert_allclose(band.frame["estimate"].iloc[-1], res.coef(midpoints)["x"].sum() / 1e4, 1e-6)


def test_pbc_agrees_with_the_paper(pbc):
    formula = "Surv(time, status == 2) ~ age + log(albumin) + tv(log(bili) + edema + log(protime))"
    res = sf.fit(formula, pbc, bandwidth=650, tau=4000, method="integrated")
    assert_allclose((res.params - [0.037, -2.488]) / [0.009, 0.799], 0, atol=0.1)


def test_both_prediction_errors(awkward):
    data = awkward.assign(status=awkward["status"] * (awkward["stop"] <= 1.9))
    start, stop, w, shift = (data[name].to_numpy() for name in ("start", "stop", "w", "shift"))
    x, stratum, status = (data[name].to_numpy() for name in ("x", "stratum", "status"))
    sets = RiskSets(start, stop, status == 1, stratum.astype(np.intp), 2)
    rows = WindowRows.of(sets, sets.sort(x[:, None]), sets.sort(w), sets.sort(shift))
    held, nodes = np.arange(150) % 3 == 0, np.arange(77) / 40
    arguments = (rows, sets.sort(held), nodes, [1 - nodes[:, None] / 2])

    def beta(t):
        return np.array([1 - t / 2])

    test, training = data[held], data[~held]
    loglik = sum(
        w[held][i] * ((1 - t / 2) * x[held][i] + shift[held][i] - np.log(total))
        for t, i, *_, total in events(test, ["x"], beta)
    )
    assert_allclose(crossval.likelihood_errors(*arguments), -loglik)

    jumps = [(t, i, w[~held][i] / total) for t, i, *_, total in events(training, ["x"], beta)]
    error = 0
    for d in np.flatnonzero(held & (status == 1)):
        residual = status * (stop <= stop[d]) - sum(
            (start < t) * (t <= np.minimum(stop, stop[d])) * (stratum == stratum[~held][i])
            * np.exp((1 - t / 2) * x + shift) * jump
            for t, i, jump in jumps
        )  # fmt: skip
        error += w[d] * (held * w) @ residual**2
    assert_allclose(crossval.martingale_errors(*arguments), error)


def test_the_correction_removes_the_bias_of_a_steep_effect():
    data = sf.datasets.simulate_time_varying(30_000, effect="steep", rng=0)
    worst = {}
    for corrected in (False, True):
        options = {"bandwidth": 0.2, "boundary": "fit", "bias_correction": corrected}
        res = sf.fit("Surv(time, status) ~ z + tv(x) | stratum", data, **options)
        frame = res.cumulative_coef_band("x").frame
        truth = 2 / 3 * (1 - np.exp(-3 * frame.index))
        worst[corrected] = np.abs((frame["estimate"] - truth) / frame["se"]).max()
    assert worst[True] < 3 and worst[False] > 8


@pytest.mark.parametrize("delayed", [False, True])
def test_long_risk_sets_give_the_same_sums_as_short_ones(awkward, delayed):
    """Thousands of rows take their exponentials another way: here, forty copies of each."""
    formula = MIXED if delayed else MIXED.replace("start, ", "")
    data = awkward.assign(row=np.arange(150))
    short = sf.fit(formula, data, grid=9, **TUNING)
    long = sf.fit(formula, data.loc[data.index.repeat(40)], grid=9, cluster="row", **TUNING)
    assert_allclose(long.params, short.params, rtol=1e-6)
    assert_allclose(long.bse, short.bse, rtol=1e-6)
    columns = ["estimate", "se"]
    assert_allclose(*(r.coef_band().frame[columns] for r in (long, short)), rtol=1e-6)
