"""Shared frailty and penalised splines

The hazard is z exp(0.5x − 0.5w), with x standard normal, w a fair coin that a group shares, and z
the group's frailty: gamma of variance θ, or the exponential of a normal of variance θ. Censoring
is uniform on (0, 4). Each fit has the right law, and estimates θ. Curves are for x = 0.5 and
w = 0 in a new group, whose true survival is averaged over z; and for x = 0.5 in the first group,
whose true survival has its own z. Bands take their defaults and 199 draws. The interval for θ is
the profile likelihood's.

In the spline cells the log hazard is f(x) − 0.5w, with x uniform on (−2, 2) and no frailty, and
the fit has `pspline(x)`, of 4 degrees of freedom. Curves are for x = 1 and w = 0.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import DRAWS, covered
from validation.harness import Cell, Covered, Estimate, Rejected

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def averaged(cumhaz, law, theta):
    if law == "gamma" and theta:
        return (1 + theta * cumhaz) ** (-1 / theta)
    return np.exp(-np.outer(cumhaz, np.exp(np.sqrt(theta) * NODES))) @ WEIGHTS / WEIGHTS.sum()


def follow(rng, rate):
    failure, censoring = rng.exponential(1 / rate), rng.uniform(0, 4, len(rate))
    return {"time": np.minimum(failure, censoring), "status": failure <= censoring}


def band(res, subject, truth, rng, data):
    found = res.survival_band(subject, draws=DRAWS, rng=rng)
    return covered(found, truth, time=data["time"], event=data["status"])


def run(rng, law, theta, groups, size):
    if law == "gamma" and theta:
        z = rng.gamma(1 / theta, theta, groups)
    else:
        z = np.exp(np.sqrt(theta) * rng.standard_normal(groups))
    g = np.arange(groups).repeat(size)
    x, w = rng.standard_normal(len(g)), rng.integers(2, size=groups)[g]
    data = {"x": x, "w": w, "g": g} | follow(rng, z[g] * np.exp(0.5 * x - 0.5 * w))
    res = sf.fit(f"Surv(time, status) ~ x + w + frailty(g, dist='{law}')", data)
    new, known = {"x": 0.5, "w": 0}, {"x": 0.5, "w": w[0], "g": 0}
    rate = np.exp(0.25)
    measured = {
        "β of x": Estimate(res.params["x"], 0.5, res.bse["x"]),
        "β of w": Estimate(res.params["w"], -0.5, res.bse["w"]),
        "survival band, new group": band(
            res, new, lambda t: averaged(rate * t, law, theta), rng, data
        ),
        "test of zero variance": Rejected(res.test_frailty().pvalue < 0.05, null=not theta),
    }
    if not theta:
        return measured
    own, first = z[0] * rate * np.exp(-0.5 * w[0]), res.frailty_frame().iloc[0]
    return measured | {
        "θ": Estimate(res.frailty_variance, theta, interval=res.frailty_conf_int()),
        "log frailty": Covered(
            first["lower"] <= np.log(z[0]) <= first["upper"], first["upper"] - first["lower"]
        ),
        "survival band, known group": band(res, known, lambda t: np.exp(-own * t), rng, data),
    }


def spline(rng, bend, n=400):
    x, w = rng.uniform(-2, 2, n), rng.integers(2, size=n)
    data = {"x": x, "w": w} | follow(rng, np.exp(0.3 * x + bend * np.cos(x) - 0.5 * w))
    res = sf.fit("Surv(time, status) ~ pspline(x) + w", data)
    rate, pvalue = np.exp(0.3 + bend * np.cos(1)), res.penalty_tests()["pvalue"].iloc[2]
    return {
        "β of w": Estimate(res.params["w"], -0.5, res.bse["w"]),
        "survival band": band(res, {"x": 1, "w": 0}, lambda t: np.exp(-rate * t), rng, data),
        "test of linearity": Rejected(pvalue < 0.05, null=not bend),
    }


def cell(name, headline=(), **design):
    return Cell(name, partial(run, **design), headline=headline)


CELLS = [
    cell(
        "Gamma, θ = 0.5, 100 groups of 5",
        ("β of w", "survival band, new group"),
        law="gamma",
        theta=0.5,
        groups=100,
        size=5,
    ),
    cell("Normal, θ = 0.5, 40 groups of 15", law="gauss", theta=0.5, groups=40, size=15),
    cell("Gamma, θ = 0, 100 groups of 5", law="gamma", theta=0, groups=100, size=5),
    Cell("Spline, f(x) = 0.3x + 0.6 cos x", partial(spline, bend=0.6)),
    Cell("Spline, f(x) = 0.3x", partial(spline, bend=0)),
]
