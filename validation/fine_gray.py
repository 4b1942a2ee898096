"""Fine–Gray model

With x standard normal, z a fair coin and r = exp(0.5x − 0.5z), cause 1 has the cumulative
incidence 1 − (1 − 0.6(1 − exp(−t)))^r, so its subdistribution hazards are proportional. Other
failures come at the rate exp(0.5z). Censoring is uniform on (0, 4), or in the last design on
(0, 2) where z = 1, which `censoring_model="~ 1 | z"` allows for. That design also has two
strata, the second running at half the speed, and clusters of two that share z and are joined by
a Gaussian copula of correlation 0.5. Bands are for x = 0.5 and z = 0, and the difference is from
x = 0.5 and z = 1. They take the default interval and transform, and 199 draws.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import DRAWS, both_kinds, covered, exponentials
from validation.harness import Cell, Estimate

FIRST, SECOND = {"x": 0.5, "z": 0, "s": 0}, {"x": 0.5, "z": 1, "s": 0}
EVENTUAL = 0.6


def relative_risk(subject):
    return np.exp(0.5 * subject["x"] - 0.5 * subject["z"])


def incidence(subject, t):
    return 1 - (1 + EVENTUAL * np.expm1(-t)) ** relative_risk(subject)


def simulate(rng, n, grouped, *, censored=True):
    size = 2 if grouped else 1
    data = {"x": rng.standard_normal(n), "z": rng.integers(2, size=n // size).repeat(size)}
    data |= {"s": rng.integers(2, size=n) * grouped, "id": np.arange(n) // size}
    reached = -np.expm1(-exponentials(rng, n, size) / relative_risk(data)) / EVENTUAL
    first = reached < 1
    failure = rng.exponential(np.exp(-0.5 * data["z"]))
    failure[first] = -np.log1p(-reached[first])
    failure *= 1 + data["s"]
    censoring = rng.uniform(0, 4 - 2 * data["z"] * grouped) if censored else np.inf
    cause = (failure <= censoring) * np.where(first, 1, 2)
    return data | {"time": np.minimum(failure, censoring), "cause": cause}


def run(rng, n, grouped=False):
    formula = "Event(time, cause) ~ x + z" + " + cluster(id) | s" * grouped
    res = sf.FineGray.from_formula(
        formula, simulate(rng, n, grouped), cause=1, censoring_model="~ 1 | z" if grouped else None
    ).fit()
    band = partial(res.incidence_band, FIRST), partial(incidence, FIRST)
    return {
        "β of x": Estimate(res.params["x"], 0.5, res.bse["x"]),
        "β of z": Estimate(res.params["z"], -0.5, res.bse["z"]),
        **both_kinds(rng, {"incidence": band}),
        "difference band, equal-precision": covered(
            res.difference_band(FIRST, SECOND, draws=DRAWS, rng=rng),
            lambda t: incidence(FIRST, t) - incidence(SECOND, t),
        ),
    }


CELLS = [
    Cell("n = 300", partial(run, n=300), headline=("β of z", "incidence band, equal-precision")),
    Cell(
        "n = 600, with strata, clusters and censoring by group", partial(run, n=600, grouped=True)
    ),
]
