"""Shared frailty and penalised splines

The hazard is z exp(0.5x − 0.5w), with x standard normal, w a fair coin that a group shares, and z
the group's frailty: gamma of variance θ, or the exponential of a normal of variance θ. Censoring
is uniform on (0, 4). Each fit has the right law, and estimates θ. Curves are for x = 0.5 and
w = 0 in a new group, whose true survival is averaged over z; and for x = 0.5 in the first group,
whose true survival has its own z. Bands take their defaults and 199 draws. The interval for θ is
the profile likelihood's.

The unequal groups have 1 to 14 rows each. There w varies by row, and the baseline hazard is 1.5√t.
No rule was chosen on those two designs. With 12 groups, six have w = 1; only the coefficients are
measured, and a second fit takes the jackknife that the warning names.

In the spline cells the log hazard is f(x) − 0.5w, with x uniform on (−2, 2) and no frailty, and
the fit has `pspline(x)`, of 4 degrees of freedom. Curves are for x = 1 and w = 0.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import DRAWS, covered
from validation.harness import Cell, Covered, Estimate, Rejected, remedied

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


def frailties(rng, law, theta, groups):
    if law == "gamma" and theta:
        return rng.gamma(1 / theta, theta, groups)
    return np.exp(np.sqrt(theta) * rng.standard_normal(groups))


def equal_groups(rng, z, size):
    g = np.arange(len(z)).repeat(size)
    x, w = rng.standard_normal(len(g)), rng.integers(2, size=len(z))[g]
    return {"x": x, "w": w, "g": g} | follow(rng, z[g] * np.exp(0.5 * x - 0.5 * w))


def unequal_groups(rng, z):
    g = np.arange(len(z)).repeat(rng.integers(1, 15, len(z)))
    x, w = rng.standard_normal(len(g)), rng.integers(2, size=len(g))
    failure = rng.exponential(np.exp(0.5 * w - 0.5 * x) / z[g]) ** (1 / 1.5)
    censoring = rng.uniform(0, 4, len(g))
    return {
        "x": x,
        "w": w,
        "g": g,
        "time": np.minimum(failure, censoring),
        "status": failure <= censoring,
    }


def coefficients(res):
    limits = res.conf_int()
    return {
        f"β of {name}": Estimate(res.params[name], truth, res.bse[name], tuple(limits.loc[name]))
        for name, truth in (("x", 0.5), ("w", -0.5))
    }


def run(rng, law, theta, groups, size=None):
    z = frailties(rng, law, theta, groups)
    data, shape = (equal_groups(rng, z, size), 1) if size else (unequal_groups(rng, z), 1.5)
    res = sf.fit(f"Surv(time, status) ~ x + w + frailty(g, dist='{law}')", data)
    new, known = {"x": 0.5, "w": 0}, {"x": 0.5, "w": data["w"][0], "g": 0}
    rate = np.exp(0.25)
    measured = coefficients(res) | {
        "survival band, new group": band(
            res, new, lambda t: averaged(rate * t**shape, law, theta), rng, data
        ),
        "test of zero variance": Rejected(res.test_frailty().pvalue < 0.05, null=not theta),
    }
    if not theta:
        return measured
    own, first = z[0] * rate * np.exp(-0.5 * known["w"]), res.frailty_frame().iloc[0]
    return measured | {
        "θ": Estimate(res.frailty_variance, theta, interval=res.frailty_conf_int()),
        "log frailty": Covered(
            first["lower"] <= np.log(z[0]) <= first["upper"], first["upper"] - first["lower"]
        ),
        "survival band, known group": band(
            res, known, lambda t: np.exp(-own * t**shape), rng, data
        ),
    }


def few_groups(rng):
    """Half of the groups have w = 1, as in a trial that randomises them."""
    z, g = frailties(rng, "gamma", 0.5, 12), np.arange(12).repeat(20)
    x, w = rng.standard_normal(len(g)), g % 2
    data = {"x": x, "w": w, "g": g} | follow(rng, z[g] * np.exp(0.5 * x - 0.5 * w))
    model = sf.model("Surv(time, status) ~ x + w + frailty(g)", data)
    return coefficients(model.fit()) | remedied(coefficients(model.fit(cov_type="jackknife")))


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
    cell("Gamma, θ = 1, 60 unequal groups", law="gamma", theta=1.0, groups=60),
    cell("Normal, θ = 0.2, 50 unequal groups", law="gauss", theta=0.2, groups=50),
    Cell("Gamma, θ = 0.5, 12 groups of 20", few_groups, remedy="cov_type='jackknife'"),
    Cell("Spline, f(x) = 0.3x + 0.6 cos x", partial(spline, bend=0.6)),
    Cell("Spline, f(x) = 0.3x", partial(spline, bend=0)),
]
