"""Adjusted curves

With x standard normal and z a fair coin, the treatment has probability expit(0.8x + 0.6z − 0.3)
and the hazard is 0.5·exp(0.6x + 0.4z − 0.5 × treated), so the treated look worse than they are.
Censoring is uniform on (0, 5). In the last designs a second cause has the hazard
0.3·exp(−0.3x + 0.3 × treated), and a failure's cause is known with probability
expit(1 + 0.5x − 0.5t). The truth is the curve averaged over x and z with the treatment set, by
quadrature. "Standardised" is a Cox or cause-specific fit and `standardize`; "weighted" is
`survfit` with `treatment_model=`. Means are restricted to t = 2 and, with two causes, are the time
lost to the first. Bands take the default interval and 199 draws.
"""

from functools import partial

import numpy as np
from scipy.special import expit

import survformula as sf
from validation._curves import DRAWS, covered
from validation.harness import Cell, Estimate

TAU, TIME = 2.0, 1.0
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
X, Z, SHARES = np.tile(_NODES, 2), np.repeat([0, 1], 40), np.tile(_WEIGHTS, 2) / 2 / _WEIGHTS.sum()


def hazards(x, z, arm, competing):
    first = 0.5 * np.exp(0.6 * x + 0.4 * z - 0.5 * arm)
    return first, first + competing * 0.3 * np.exp(-0.3 * x + 0.3 * arm)


def curve(arm, competing, times):
    """Survival or, with two causes, the incidence of the first."""
    first, total = hazards(X, Z, arm, competing)
    risk = -np.expm1(-np.outer(times, total)) @ (SHARES * first / total)
    return risk if competing else 1 - risk


def mean(arm, competing):
    first, total = hazards(X, Z, arm, competing)
    lost = (TAU + np.expm1(-TAU * total) / total) @ (SHARES * first / total)
    return lost if competing else TAU - lost


def simulate(rng, n, competing):
    x, z = rng.standard_normal(n), rng.integers(2, size=n)
    arm = 1 * (rng.random(n) < expit(0.8 * x + 0.6 * z - 0.3))
    first, total = hazards(x, z, arm, competing)
    failure, censoring = rng.exponential(1 / total), rng.uniform(0, 5, n)
    time, status = np.minimum(failure, censoring), failure <= censoring
    cause = status * np.where(rng.random(n) < first / total, 1.0, 2.0)
    cause[status & (rng.random(n) > expit(1 + 0.5 * x - 0.5 * time))] = np.nan
    return {"time": time, "status": status, "cause": cause, "arm": arm, "x": x, "z": z}


def estimate(frame, truth):
    row = frame.iloc[-1]
    return Estimate(row["estimate"], truth, row["se"], (row["lower"], row["upper"]))


def run(rng, n, weighted, competing=False):
    data, response, options, cause = simulate(rng, n, competing), "Surv(time, status)", {}, {}
    if competing:
        response, cause = "Event(time, cause)", {"cause": 1}
        options = {"cause_model": "~ time + arm + x + z"}
    if weighted:
        curves = sf.survfit(f"{response} ~ arm", data, treatment_model="arm ~ x + z", **options)
    else:
        curves = sf.fit(f"{response} ~ arm + x + z", data, **options).standardize("arm")
    treated, untreated = partial(curve, 1, competing), partial(curve, 0, competing)
    band = curves.incidence_band if competing else curves.survival_band
    spans = {"time": data["time"], "event": data["status"]}
    return {
        "difference band": covered(
            curves.difference_band(1, 0, draws=DRAWS, rng=rng, **cause),
            lambda t: treated(t) - untreated(t),
            **spans,
        ),
        "band of the treated": covered(band(1, draws=DRAWS, rng=rng, **cause), treated, **spans),
        "difference at t = 1": estimate(
            curves.compare(1, 0, TIME, **cause), (treated(TIME) - untreated(TIME))[0]
        ),
        "restricted mean of the treated": estimate(
            curves.restricted_mean(TAU, **cause), mean(1, competing)
        ),
        "difference in restricted mean": estimate(
            curves.compare(1, 0, tau=TAU, **cause), mean(1, competing) - mean(0, competing)
        ),
    }


HEADLINE = ("difference band", "difference in restricted mean")
CELLS = [
    Cell("standardised, n = 400", partial(run, n=400, weighted=False), headline=HEADLINE),
    Cell("weighted, n = 400", partial(run, n=400, weighted=True), headline=HEADLINE),
    Cell(
        "standardised, unknown causes, n = 600", partial(run, n=600, weighted=False, competing=True)
    ),
    Cell("weighted, unknown causes, n = 600", partial(run, n=600, weighted=True, competing=True)),
]
