"""The estimates, against statsmodels, a plain EM algorithm and direct maximisation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp, softmax

import survformula as sf
from survformula.estimators.partial_strata.binned import bin_bounds
from survformula.estimators.partial_strata.steps import EMSteps

FORMULA, MODEL = "Surv(time, status) ~ x | stratum", "~ w + x"
simulate = sf.datasets.simulate_unknown_strata


def baselines(res, times, strata):
    return res.predict_cumhaz({"x": np.zeros(strata), "stratum": np.arange(strata)}, times)


@pytest.mark.parametrize("method", ["smoothed", "npmle"])
def test_nothing_missing_is_stratified_cox_and_a_multinomial_logit(method):
    data = simulate(300, strata=3, unknown=0, rng=1).eval("time = ceil(time * 30) / 30")
    formula = "Surv(time, status) ~ x + offset(w / 5) | stratum"
    res = sf.fit(formula, data, stratum_model=MODEL, method=method)
    options = {"strata": data["stratum"], "offset": data["w"].to_numpy() / 5, "ties": "breslow"}
    peer = sm.PHReg(data["time"], data[["x"]], data["status"], **options).fit()
    assert_allclose(res.params, peer.params, rtol=1e-7)

    logit = sm.MNLogit(data["stratum"], sm.add_constant(data[["w", "x"]]))
    logit = logit.fit(disp=0, cov_type="HC0")
    assert_allclose(res.auxiliary["stratum_model"].params, np.ravel(logit.params.T), rtol=1e-7)
    assert_allclose(res.auxiliary["stratum_model"].bse, np.ravel(logit.bse.T), rtol=1e-7)

    cox = sf.fit(formula, data, ties="breslow", cov_type="robust")
    assert_allclose(res.bse, cox.bse, rtol=1e-8)
    subject = {"x": 0.4, "w": 1, "stratum": 2}
    pd.testing.assert_frame_equal(
        res.survival_band(subject).frame, cox.survival_band(subject).frame
    )
    pd.testing.assert_frame_equal(res.baseline_cumhaz().drop(columns="se"), cox.baseline_cumhaz())


def plain_em(data, strata, bins):
    """The definition, with dense risk sets and no acceleration. Times are untied."""
    time, failed, x = data["time"].to_numpy(), data["status"].to_numpy() == 1, data["x"].to_numpy()
    z = np.column_stack([np.ones(len(x)), data["w"], x])
    events = np.flatnonzero(failed)[np.argsort(time[failed])]
    edges = np.ceil(len(events) * np.arange(1, bins + 1) / bins)
    label = np.searchsorted(edges, np.arange(1, len(events) + 1))
    at_risk, unknown = 1.0 * (time[:, None] >= time[events]), data["stratum"].isna().to_numpy()
    q = np.where(unknown[:, None], 1 / strata, data[["stratum"]].to_numpy() == np.arange(strata))
    beta, gamma = 0.0, np.zeros((3, strata))
    for _ in range(600):
        s0, s1, s2 = (at_risk.T @ (q * (np.exp(beta * x) * x**j)[:, None]) for j in range(3))
        score = (q[events] * (x[events, None] - s1 / s0)).sum()
        beta += score / (q[events] * (s2 / s0 - (s1 / s0) ** 2)).sum()
        gamma[:, 1:] += 2 * np.linalg.solve(z.T @ z, z.T @ (q - softmax(z @ gamma, axis=1)))[:, 1:]
        jumps = q[events] / (at_risk.T @ (q * np.exp(beta * x)[:, None]))
        joint = softmax(z @ gamma, axis=1) * np.exp(-np.exp(beta * x)[:, None] * (at_risk @ jumps))
        joint[events] *= (label[:, None] == label) @ jumps
        q[unknown] = (joint / joint.sum(axis=1, keepdims=True))[unknown]
    return beta, gamma[:, 1:].T.ravel(), jumps[time[events] <= 1].sum(axis=0), q


@pytest.mark.parametrize("strata", [2, 3])
def test_smoothed_is_the_fixed_point_of_plain_em(strata):
    data = simulate(240, strata=strata, rng=2)
    beta, gamma, cumhaz, posterior = plain_em(data, strata, round(data["status"].sum() ** (1 / 3)))
    res = sf.fit(FORMULA, data, stratum_model=MODEL)
    assert_allclose(res.params, beta, atol=1e-6)
    assert_allclose(res.auxiliary["stratum_model"].params, gamma, atol=1e-6)
    assert_allclose(baselines(res, 1.0, strata).iloc[0], cumhaz, atol=1e-6)
    assert_allclose(res.stratum_probabilities(), posterior, atol=1e-6)


def test_npmle_maximises_the_observed_likelihood():
    data = simulate(70, rng=3)
    data["time"] = 1 + np.searchsorted([0.4, 1], data["time"])
    slot, failed, x = data["time"].to_numpy() - 1, data[["status"]].to_numpy(), data[["x"]].values
    possible = data[["stratum"]].isna().to_numpy() | (data[["stratum"]].to_numpy() == [0, 1])

    def loglik(theta):
        odds = np.outer(theta[1] + theta[2] * data["w"], [0, 1])
        logs, eta = theta[3:].reshape(3, 2), theta[0] * x
        joint = failed * (logs[slot] + eta) - np.exp(eta) * np.exp(logs).cumsum(axis=0)[slot]
        return logsumexp(joint + log_softmax(odds, axis=1), b=possible, axis=1).sum()

    best = minimize(lambda theta: -loglik(theta), np.zeros(9), jac="3-point", tol=1e-8)
    res = sf.fit(FORMULA, data, stratum_model="~ w", method="npmle")
    assert_allclose([*res.params, *res.auxiliary["stratum_model"].params], best.x[:3], atol=1e-6)
    cumhaz = np.exp(best.x[3:].reshape(3, 2)).cumsum(axis=0)
    assert_allclose(baselines(res, [1, 2, 3], 2), cumhaz, rtol=1e-5)
    assert res.llf == pytest.approx(-best.fun, abs=1e-9)


@pytest.mark.filterwarnings("ignore:method='npmle' is biased")
@pytest.mark.parametrize("per_unit", [3, 20, 1e6])
def test_npmle_never_lowers_the_likelihood(per_unit):
    data = simulate(150, strata=3, unknown=0.7, rng=4)
    data["time"] = np.ceil(data["time"] * per_unit)
    res = sf.fit(FORMULA, data, stratum_model=MODEL, method="npmle")
    gains = np.diff(res._fit.em.logliks)
    assert len(gains) > 10 and gains.sum() > 0.1 and gains.min() > -1e-9


@pytest.mark.filterwarnings("ignore:method='npmle' is biased")
def test_em_does_not_stop_at_a_zero_hazard_that_would_grow():
    # On these data one jump falls to almost nothing before it turns to rise again.
    fit = sf.fit(
        FORMULA, simulate(250, strata=3, rng=6), stratum_model=MODEL, method="npmle"
    )._fit.em
    steps = EMSteps(fit.sample)
    after = steps.improve(steps.expect(fit.estimate)[0], fit.estimate)
    assert (after.hazard <= 1.001 * fit.estimate.hazard).all()
    assert np.diff(fit.logliks).min() > -1e-9


def test_smoothing_removes_the_bias_of_the_literal_estimator():
    data = simulate(4000, rng=5)
    with pytest.warns(sf.SurvformulaWarning, match="one of only 1.0 at its time"):
        literal = sf.fit(FORMULA, data, stratum_model=MODEL, method="npmle", tol=1e-4)
    smoothed = sf.fit(FORMULA, data, stratum_model=MODEL).auxiliary["stratum_model"]
    # The logit on the known rows is consistent, and shares most of its sampling error.
    known = sm.Logit(data.dropna()["stratum"], sm.add_constant(data.dropna()[["w", "x"]])).fit(
        disp=0
    )
    spread = np.sqrt(known.bse["w"] ** 2 - smoothed.bse["w"] ** 2)
    assert abs(smoothed.params["w"] - known.params["w"]) < 3 * spread
    assert literal.auxiliary["stratum_model"].params["w"] - known.params["w"] > 10 * spread


def test_whole_weights_are_repeated_rows():
    data = simulate(150, rng=6).assign(count=np.arange(150) % 3 + 1)
    weighted = sf.fit(FORMULA, data, stratum_model=MODEL, weights="count")
    copies = data.loc[data.index.repeat(data["count"])].reset_index()
    repeated = sf.fit(FORMULA, copies, stratum_model=MODEL, cluster="index")
    assert_allclose(weighted.params, repeated.params, rtol=1e-7)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-6)


def test_bins_follow_the_events():
    assert bin_bounds(np.ones(27, dtype=int), "smoothed").tolist() == [0, 10, 19, 28]
    assert bin_bounds(np.full(4, 500), "smoothed").tolist() == [0, 2, 3, 4, 5]
    assert bin_bounds(np.ones(3, dtype=int), "npmle").tolist() == [0, 2, 3, 4]


def test_outcome_dependent_sampling_on_nwtco(nwtco):
    formula = "Surv(edrel, rel) ~ C(stage) + age | histol"
    full = sf.fit(formula, nwtco, ties="breslow")
    nwtco["histol"] = nwtco["histol"].where(nwtco["in.subcohort"] | (nwtco["rel"] == 1))
    res = sf.fit(formula, nwtco, stratum_model="~ C(instit) + C(stage) + age")
    complete = sf.fit(formula, nwtco.dropna(), ties="breslow")
    assert ((res.params - full.params).abs() < full.bse).all()
    assert ((complete.params - full.params).abs() > full.bse).all()
