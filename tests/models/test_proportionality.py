"""test_ph, plot_ph and residuals where the weights are estimated, against plain definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife
from tests.models.competing import small

DATA = small(200, tied=False)
X, STOP = DATA[["x", "z"]].to_numpy(), DATA["time"].to_numpy()
FINE_GRAY = {"cause": 1, "hazard": "subdistribution"}
UNKNOWN = {"cause_model": "~ time + x + z"}
CASES = {
    "unknown causes": ("Event(entry, time, masked)", UNKNOWN),
    "Fine-Gray": ("Event(time, cause)", FINE_GRAY),
    "Fine-Gray with entry": ("Event(entry, time, cause)", FINE_GRAY),
    "all three": ("Event(entry, time, masked)", FINE_GRAY | UNKNOWN),
}
every_case = pytest.mark.parametrize("case", CASES)


def fit(case, weights):
    response, options = CASES[case]
    res = sf.fit(f"{response} ~ x + z", DATA, weights=weights, cluster="id", tol=1e-12, **options)
    return res if "hazard" in options else res.cause(1)


def plain(case, weights):
    """The fit; each row's chance of the event, and risk at each time; x − mean at its own."""
    res, (response, options) = fit(case, weights), CASES[case]
    start = DATA["entry"].to_numpy() * ("entry" in response)
    censored, chance = DATA["cause"].to_numpy() == 0, (DATA["cause"].to_numpy() == 1) * 1.0
    if "cause_model" in options:
        logits = (
            np.c_[np.ones(200), STOP, X]
            @ res.auxiliary["cause_model"].params.to_numpy().reshape(2, 4).T
        )
        chance = np.where(DATA["masked"].isna(), 1 / (1 + np.exp(logits).sum(axis=1)), chance)
    stay = ((start < STOP[:, None]) & (STOP[:, None] <= STOP)) * 1.0  # Times × rows.
    if "hazard" in options:
        # Geskus's product of the curves of censoring and of entry.
        uncensored = 1 - weights * censored / (stay @ weights)
        entered = 1 - weights / (((start <= start[:, None]) & (start[:, None] < STOP)) @ weights)
        before, after = STOP[:, None] > STOP, start >= STOP[:, None]
        seen = np.where(before, uncensored, 1).prod(1) * np.where(after, entered, 1).prod(1)
        stay += before * ~censored * (1 - chance) * seen[:, None] / seen
    risk = stay * weights * np.exp(X @ res.params.to_numpy())
    risk /= risk.sum(axis=1, keepdims=True)
    return res, chance, risk, X - risk @ X


@every_case
def test_residuals(case):
    weights = DATA["w"].to_numpy()
    res, chance, risk, gaps = plain(case, weights)
    assert_allclose(res.residuals(), chance - (weights * chance) @ risk / weights, atol=1e-10)
    assert_allclose(res.residuals("schoenfeld"), (chance[:, None] * gaps)[chance > 0], atol=1e-10)
    expected = np.einsum("t,ti,tij->ij", weights * chance, risk, X - (risk @ X)[:, None])
    score = chance[:, None] * gaps - expected / weights[:, None]
    assert_allclose(res.residuals("score"), score, atol=1e-10)


@every_case
def test_the_score_and_its_jackknife_give_test_ph(case):
    def score(weights):
        _, chance, _, gaps = plain(case, weights)
        return (weights * chance * STOP) @ gaps

    weights = DATA["w"].to_numpy()
    u, v = score(weights), jackknife.covariance(score, weights, clusters=DATA["id"])
    expected = [*(u**2 / np.diag(v)), u @ np.linalg.solve(v, u)]
    # cmprsk's term for the censoring differs from the exact derivative by O(1/n).
    tolerance = 2e-3 if case == "Fine-Gray" else 1e-6
    assert_allclose(fit(case, weights).test_ph("identity")["statistic"], expected, rtol=tolerance)


def test_the_smooth_in_plot_ph_and_its_limits():
    from scipy.interpolate import CubicSpline

    from survformula.estimators.cox.proportionality import robust_smooth

    weights = DATA["w"].to_numpy()
    res, chance, risk, _ = plain("all three", weights)
    found = robust_smooth(res._fit, res._fit.sets.times, 1, 0.05)
    knots = np.quantile(STOP[chance > 0], np.linspace(0, 1, 4))
    spline, events = CubicSpline(knots, np.eye(4), bc_type="natural"), weights * chance
    information = X.T * (events @ risk) @ X - (risk @ X).T * events @ (risk @ X)
    basis = spline(STOP)
    smoother = spline(found.index) @ np.linalg.solve(basis.T * events @ basis, basis.T)

    def smooth(weights):
        res, chance, _, gaps = plain("all three", weights)
        scaled = events.sum() * gaps @ np.linalg.inv(information)[1]
        return res.params["z"] + smoother @ (weights * chance * scaled)

    assert_allclose(found["estimate"], smooth(weights), atol=1e-9)
    se = np.sqrt(np.diag(jackknife.covariance(smooth, weights, clusters=DATA["id"])))
    assert_allclose(found["upper"] - found["estimate"], 1.959964 * se, rtol=1e-5)
    points = res.plot_ph("z", transform="identity").collections[0].get_offsets()
    scaled = res.residuals("scaled_schoenfeld", weighted=True)["z"]
    assert_allclose(sorted(map(tuple, points)), sorted(zip(STOP[chance > 0], scaled, strict=True)))


def test_the_joint_results_lead_to_each_cause():
    res = sf.fit("Event(time, masked) ~ x + z", DATA, **UNKNOWN)
    names = ["cause[2]:x", "cause[2]:z", "cause[2]:GLOBAL"]
    assert_allclose(res.test_ph().loc[names], res.cause(2).test_ph())
    assert res.residuals("score", cause=2).equals(res.cause(2).residuals("score"))
    assert res.plot_ph("z", cause=2).get_ylabel() == "Coefficient of z"
    with pytest.raises(sf.SurvformulaError, match="Name one cause"):
        res.residuals()
