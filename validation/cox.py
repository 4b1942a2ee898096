"""Cox regression

The hazard is exp(0.5x − 0.5z), with x standard normal and z a fair coin, and censoring is
uniform on (0, 4). Within a cluster, z is shared and the failure times are joined by a Gaussian
copula of correlation 0.5; those fits use `cluster=`. Bands are for x = 0.5 and z = 0, and the
difference is from x = 0.5 and z = 1. They take the default interval and transform, and 199
draws. A band covers if it holds the true curve at every time in its interval, between the
events too.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import both_kinds, cells, exponentials
from validation.harness import Estimate

FIRST, SECOND = {"x": 0.5, "z": 0}, {"x": 0.5, "z": 1}


def cumhaz(subject, t):
    return t * np.exp(0.5 * subject["x"] - 0.5 * subject["z"])


def survival(subject, t):
    return np.exp(-cumhaz(subject, t))


def run(rng, n, size):
    data = {"x": rng.standard_normal(n), "z": rng.integers(2, size=n // size).repeat(size)}
    failure, censoring = exponentials(rng, n, size) / cumhaz(data, 1), rng.uniform(0, 4, n)
    data |= {"time": np.minimum(failure, censoring), "status": failure <= censoring}
    cluster = np.arange(n) // size if size > 1 else None
    res = sf.fit("Surv(time, status) ~ x + z", data, cluster=cluster)
    bands = {
        "survival": (partial(res.survival_band, FIRST), partial(survival, FIRST)),
        "cumulative hazard": (partial(res.cumhaz_band, FIRST), partial(cumhaz, FIRST)),
        "difference": (
            partial(res.difference_band, FIRST, SECOND),
            lambda t: survival(FIRST, t) - survival(SECOND, t),
        ),
    }
    return {"β of z": Estimate(res.params["z"], -0.5, res.bse["z"]), **both_kinds(rng, bands)}


CELLS = cells(run, headline=("survival band, equal-precision",))
