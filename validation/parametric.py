"""Parametric models, and Turnbull's estimate

The cumulative hazard is Λ₀(t) exp(0.5x − 0.5z), with x standard normal and z a fair coin. For the
Weibull fits Λ₀ = t^1.5. For the spline fits, of four degrees of freedom, Λ₀ = t^0.8/2 + t³/4: a
bathtub hazard, which is no spline. Follow-up ends uniformly on (0.5, 2.5). In the interval-censored
cells a subject is seen every 0.1 to 0.4, at random, until then. With late entry, subjects come
at a time uniform on (0, 0.5) if still free of the event. Within a cluster, z is shared and the
times are joined by a Gaussian copula of correlation 0.5.

Predictions are for x = 0.5 and z = 0, and the difference is from x = 0.5 and z = 1. Bands take the
default interval and 199 draws. The Weibull's extrapolated band runs from 0.05 to 4, well past the
data, and its mean is the whole mean; the spline's is restricted to 1.5.

Turnbull's estimate is for the Weibull baseline alone, at time 1, with 100 bootstrap draws. Visits
are either at random as above, or scheduled every 0.25 with one in five missed.
"""

from functools import partial

import numpy as np
from scipy import integrate, optimize

import survformula as sf
from validation._curves import DRAWS, covered, exponentials
from validation.harness import Cell, Estimate

FIRST, SECOND = {"x": 0.5, "z": 0}, {"x": 0.5, "z": 1}
INTERVAL = "Surv(lo, hi, type='interval2')"
BASELINES = {
    "weibull": (lambda t: t**1.5, lambda t: 1.5 * t**0.5),
    "spline": (lambda t: t**0.8 / 2 + t**3 / 4, lambda t: 0.4 * t**-0.2 + 0.75 * t**2),
}
GRID = np.geomspace(1e-9, 100, 20_000)


def risk(subject):
    return np.exp(0.5 * subject["x"] - 0.5 * subject["z"])


def between_visits(failure, visits):
    """The last visit before each failure and the first after it. `visits` has NaN for none."""
    before = np.where(visits < failure[:, None], visits, 0.0).max(axis=1)
    return {"lo": before, "hi": np.where(visits >= failure[:, None], visits, np.inf).min(axis=1)}


def random_visits(rng, end):
    visits = rng.uniform(0.1, 0.4, (len(end), 25)).cumsum(axis=1)
    return np.where(visits <= end[:, None], visits, np.nan)


def simulate(rng, n, dist, design, size):
    data = {"x": rng.standard_normal(n), "z": rng.integers(2, size=n // size).repeat(size)}
    failure = np.interp(exponentials(rng, n, size) / risk(data), BASELINES[dist][0](GRID), GRID)
    end = rng.uniform(0.5, 2.5, n)
    data |= {"time": np.minimum(failure, end), "status": failure <= end}
    if design == "interval":
        return INTERVAL, data | between_visits(failure, random_visits(rng, end))
    if design == "late":
        data["entry"] = rng.uniform(0, 0.5, n)
        entered = data["entry"] < failure
        return "Surv(entry, time, status)", {name: each[entered] for name, each in data.items()}
    return "Surv(time, status)", data


def interval_of(frame, truth):
    row = frame.iloc[0]
    return Estimate(row["estimate"], truth, row["se"], (row["lower"], row["upper"]))


def run(rng, n, dist, design="right", size=1):
    response, data = simulate(rng, n, dist, design, size)
    cluster = np.arange(n) // size if size > 1 else None
    res = sf.fit(f"{response} ~ x + z", data, dist=dist, cluster=cluster)
    cumhaz, hazard = BASELINES[dist]

    def survival(t, subject=FIRST):
        return np.exp(-cumhaz(t) * risk(subject))

    def judge(method, truth, *subjects, **options):
        band = method(*subjects, draws=DRAWS, rng=rng, **options)
        return covered(band, truth, stepped=False, time=data["time"], event=data["status"])

    tau, effect = (np.inf, 0.5 / 1.5) if dist == "weibull" else (1.5, -0.5)
    median = optimize.brentq(lambda t: survival(t) - 0.5, 0.01, 5)
    mean = integrate.quad(survival, 0, tau)[0]
    measured = {
        "β of z": Estimate(res.params["z"], effect, res.bse["z"]),
        "median": interval_of(res.predict_quantile(FIRST, intervals=True), median),
        "mean": interval_of(res.predict_mean(FIRST, tau, intervals=True), mean),
        "survival band": judge(res.survival_band, survival, FIRST),
        "hazard band": judge(res.hazard_band, lambda t: hazard(t) * risk(FIRST), FIRST),
        "difference band": judge(
            res.difference_band, lambda t: survival(t) - survival(t, SECOND), FIRST, SECOND
        ),
    }
    if dist == "weibull":
        band = res.survival_band(FIRST, interval=(0.05, 4), draws=DRAWS, rng=rng)
        measured["extrapolated band"] = covered(band, survival, stepped=False)
    return measured


def run_turnbull(rng, n, scheduled):
    failure, end = rng.weibull(1.5, n), rng.uniform(0.5, 2.5, n)
    if scheduled:
        planned = np.arange(1, 11) / 4
        visits = np.where((planned <= end[:, None]) & (rng.random((n, 10)) > 0.2), planned, np.nan)
    else:
        visits = random_visits(rng, end)
    curves = sf.survfit(f"{INTERVAL} ~ 1", between_visits(failure, visits), draws=100, rng=rng)
    return {"survival at 1": interval_of(curves.summary_frame(1.0), np.exp(-1))}


HEADLINE = ("survival band",)
CELLS = [
    Cell("Weibull, n = 200", partial(run, n=200, dist="weibull"), headline=HEADLINE),
    Cell("Weibull, n = 200, intervals", partial(run, n=200, dist="weibull", design="interval")),
    Cell("Weibull, n = 250, late entry", partial(run, n=250, dist="weibull", design="late")),
    Cell("Weibull, n = 500 in 100 clusters", partial(run, n=500, dist="weibull", size=5)),
    Cell("Spline, n = 200", partial(run, n=200, dist="spline")),
    Cell("Spline, n = 1,000", partial(run, n=1000, dist="spline")),
    Cell(
        "Spline, n = 400, intervals",
        partial(run, n=400, dist="spline", design="interval"),
        headline=HEADLINE,
    ),
    Cell("Turnbull, n = 200, scheduled visits", partial(run_turnbull, n=200, scheduled=True)),
    Cell("Turnbull, n = 200, random visits", partial(run_turnbull, n=200, scheduled=False)),
]
