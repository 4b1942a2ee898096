"""Kaplan–Meier, Nelson–Aalen and Aalen–Johansen curves

Rows fall by a fair coin into two groups, whose hazards are 1 and 0.6, and censoring is uniform
on (0, 4). A failure is of cause 1 with probability 0.6. Within a cluster the failure times are
joined by a Gaussian copula of correlation 0.5, and the groups may differ; those fits use
`cluster=`. Bands are for the first group, which has half of the n rows, and the difference is
between the groups' survival. They take the default interval and transform, and 199 draws. A
band covers if it holds the true curve at every time in its interval, between the events too.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import both_kinds, cells, exponentials
from validation.harness import Estimate, Rejected

HAZARDS = np.array([1.0, 0.6])
SHARE = 0.6
TAU = 1.5


def run(rng, n, size):
    group, placebo = rng.integers(2, size=n), rng.integers(2, size=n // size).repeat(size)
    failure, censoring = exponentials(rng, n, size) / HAZARDS[group], rng.uniform(0, 4, n)
    cause = (failure <= censoring) * np.where(rng.random(n) < SHARE, 1, 2)
    data = {"time": np.minimum(failure, censoring), "cause": cause, "g": group, "null": placebo}
    cluster = np.arange(n) // size if size > 1 else None
    curves = sf.survfit("Surv(time, cause > 0) ~ g", data, cluster=cluster)
    competing = sf.survfit("Event(time, cause) ~ g", data, cluster=cluster)
    bands = {
        "survival": (partial(curves.survival_band, 0), lambda t: np.exp(-t)),
        "cumulative hazard": (partial(curves.cumhaz_band, 0), lambda t: t),
        "incidence": (partial(competing.incidence_band, 0, 1), lambda t: -SHARE * np.expm1(-t)),
        "difference": (
            partial(curves.difference_band, 0, 1),
            lambda t: np.exp(-t) - np.exp(-HAZARDS[1] * t),
        ),
    }
    mean = curves.restricted_mean(TAU).iloc[0]
    test = sf.survdiff("Surv(time, cause > 0) ~ null", data, cluster=cluster)
    return {
        f"mean restricted to {TAU}": Estimate(mean["estimate"], -np.expm1(-TAU), mean["se"]),
        "log-rank test of an unrelated grouping": Rejected(test.pvalue < 0.05),
        **both_kinds(rng, bands),
    }


CELLS = cells(run, headline=("survival band, equal-precision",))
