"""Cox regression

The hazard is exp(0.5x − 0.5z), with x standard normal and z a fair coin, and censoring is
uniform on (0, 4). Within a cluster, z is shared and the failure times are joined by a Gaussian
copula of correlation 0.5; those fits use `cluster=`. Bands are for x = 0.5 and z = 0, and the
difference is from x = 0.5 and z = 1. They take the default interval and transform, and 199
draws. A band covers if it holds the true curve at every time in its interval, between the
events too.

In the tied cells, failure and censoring times are rounded up to whole days, of which a unit of
time has 30 or 10. The true curve is then that of the recorded time, which steps once a day.
In the weighted cell, the logs of the sampling weights are standard normal.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import both_kinds, cells, exponentials, sampling_weights
from validation.harness import Cell, Estimate

FIRST, SECOND = {"x": 0.5, "z": 0}, {"x": 0.5, "z": 1}


def cumhaz(subject, t, days=None):
    if days:
        t = np.floor(t) / days
    return t * np.exp(0.5 * subject["x"] - 0.5 * subject["z"])


def survival(subject, t, days=None):
    return np.exp(-cumhaz(subject, t, days))


def run(rng, n, size, days=None, weighted=False):
    data = {"x": rng.standard_normal(n), "z": rng.integers(2, size=n // size).repeat(size)}
    failure, censoring = exponentials(rng, n, size) / cumhaz(data, 1), rng.uniform(0, 4, n)
    if days:
        failure, censoring = np.ceil(days * failure), np.ceil(days * censoring)
    data |= {"time": np.minimum(failure, censoring), "status": failure <= censoring}
    cluster = np.arange(n) // size if size > 1 else None
    weights = sampling_weights(rng, n) if weighted else None
    res = sf.fit("Surv(time, status) ~ x + z", data, cluster=cluster, weights=weights)
    bands = {
        "survival": (partial(res.survival_band, FIRST), partial(survival, FIRST, days=days)),
        "cumulative hazard": (partial(res.cumhaz_band, FIRST), partial(cumhaz, FIRST, days=days)),
        "difference": (
            partial(res.difference_band, FIRST, SECOND),
            lambda t: survival(FIRST, t, days) - survival(SECOND, t, days),
        ),
    }
    return {"β of z": Estimate(res.params["z"], -0.5, res.bse["z"]), **both_kinds(rng, bands)}


CELLS = [
    *cells(run, headline=("survival band, equal-precision",)),
    Cell("n = 1,000, tied on 40 days", partial(run, n=1000, size=1, days=10)),
    Cell("n = 200, tied on 120 days", partial(run, n=200, size=1, days=30)),
    Cell("n = 1,000, weighted", partial(run, n=1000, size=1, weighted=True)),
]
