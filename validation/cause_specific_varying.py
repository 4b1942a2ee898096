"""Cause-specific effects that change over time

With x a fair coin and z standard normal, cause 1 has the hazard 0.3·exp(β(t)x + 0.5z), where
β(t) = 1.5·exp(−2t) fades, and cause 2 has 0.4·exp(−0.4x − 0.3z). Censoring is uniform on (0, 6),
and cut at 2. Entry is delayed for 70%, to a time uniform on (0, 1); n counts those who
enter. Every fit is `Event(...) ~ z + tv(x)` with no option. Bands take their default intervals, and
199 draws. The incidence is cause 1's at x = 1 and z = 0, and the difference is from x = 0.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import DRAWS, covered
from validation.harness import Cell, Estimate, Rejected
from validation.time_varying import EDGES, integral

EXPOSED, UNEXPOSED = {"x": 1, "z": 0}, {"x": 0, "z": 0}


def beta(t):
    return 1.5 * np.exp(-2 * t)


def first_hazard(x, t):
    return 0.3 * np.exp(beta(t) * x)


def survival(x, t):
    return np.exp(-integral(partial(first_hazard, x), t) - 0.4 * np.exp(-0.4 * x) * t)


def incidence(x, times):
    return integral(lambda t: survival(x, t) * first_hazard(x, t), times)


def simulate(rng, n):
    size = 3 * n
    x, z = rng.integers(2, size=size), rng.standard_normal(size)
    reached = rng.exponential(np.exp(-0.5 * z))
    by_x = [
        np.interp(reached, integral(partial(first_hazard, v), EDGES), EDGES, right=np.inf)
        for v in (0, 1)
    ]
    censoring = np.minimum(rng.uniform(0, 6, size), 2)
    times = np.array(
        [censoring, np.choose(x, by_x), rng.exponential(2.5 * np.exp(0.4 * x + 0.3 * z))]
    )
    entry = (rng.random(size) < 0.7) * rng.random(size)
    data = {
        "entry": entry,
        "time": times.min(axis=0),
        "cause": times.argmin(axis=0),
        "x": x,
        "z": z,
    }
    rows = np.flatnonzero(data["time"] > entry)[:n]
    return {name: values[rows] for name, values in data.items()}


def run(rng, n):
    data = simulate(rng, n)
    res = sf.fit("Event(entry, time, cause) ~ z + tv(x)", data)
    measured = partial(covered, time=data["time"], event=data["cause"] == 1)
    draws = {"draws": DRAWS, "rng": rng}

    def coefficient(term, truth):
        return measured(res.coef_band(term, **draws), truth, stepped=False)

    return {
        "constant term": Estimate(res.params["cause[1]:z"], 0.5, res.bse["cause[1]:z"]),
        "coefficient band, cause 1": coefficient("cause[1]:x", beta),
        "coefficient band, cause 2": coefficient("cause[2]:x", lambda t: 0 * t - 0.4),
        "band for their contrast": coefficient("cause[1]:x - cause[2]:x", lambda t: beta(t) + 0.4),
        "incidence band": measured(res.incidence_band(EXPOSED, 1, **draws), partial(incidence, 1)),
        "survival band": measured(res.survival_band(EXPOSED, **draws), partial(survival, 1)),
        "difference band": measured(
            res.difference_band(EXPOSED, UNEXPOSED, cause=1, **draws),
            lambda t: incidence(1, t) - incidence(0, t),
        ),
        "constancy test, cause 2": Rejected(
            res.cause(2).test_constant(**draws)["pvalue"]["x"] <= 0.05
        ),
    }


CELLS = [
    Cell(
        "n = 600, with delayed entry",
        partial(run, n=600),
        headline=("coefficient band, cause 1", "incidence band"),
    ),
]
