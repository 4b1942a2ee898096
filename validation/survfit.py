"""Kaplan–Meier, Nelson–Aalen and Aalen–Johansen curves

Rows fall by a fair coin into two groups, whose hazards are 1 and 0.6, and censoring is uniform
on (0, 4). A failure is of cause 1 with probability 0.6. Within a cluster the failure times are
joined by a Gaussian copula of correlation 0.5, and the groups may differ; those fits use
`cluster=`. Bands are for the first group, which has half of the n rows, and the difference is
between the groups' survival. They take the default interval and transform, and 199 draws. A
band covers if it holds the true curve at every time in its interval, between the events too.
In the weighted cell, the logs of the sampling weights are standard normal.

Gray's test compares three groups that share one incidence of cause 1, 0.6(1 − exp(−t)), and
nothing else: their other failures come at rates 0.3, 1 and 3, and their censoring is uniform up
to 2, 4 and 6. Tied times are rounded up to the next tenth.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import both_kinds, cells, exponentials, sampling_weights
from validation.harness import Cell, Estimate, Rejected

HAZARDS = np.array([1.0, 0.6])
SHARE = 0.6
TAU = 1.5
OTHER_RATES = np.array([0.3, 1.0, 3.0])
FOLLOW_UP = np.array([2.0, 4.0, 6.0])


def run(rng, n, size, weighted=False):
    group, placebo = rng.integers(2, size=n), rng.integers(2, size=n // size).repeat(size)
    failure, censoring = exponentials(rng, n, size) / HAZARDS[group], rng.uniform(0, 4, n)
    cause = (failure <= censoring) * np.where(rng.random(n) < SHARE, 1, 2)
    data = {"time": np.minimum(failure, censoring), "cause": cause, "g": group, "null": placebo}
    options = {
        "cluster": np.arange(n) // size if size > 1 else None,
        "weights": sampling_weights(rng, n) if weighted else None,
    }
    curves = sf.survfit("Surv(time, cause > 0) ~ g", data, **options)
    competing = sf.survfit("Event(time, cause) ~ g", data, **options)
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
    test = sf.survdiff("Surv(time, cause > 0) ~ null", data, **options)
    return {
        f"mean restricted to {TAU}": Estimate(mean["estimate"], -np.expm1(-TAU), mean["se"]),
        "log-rank test of an unrelated grouping": Rejected(test.pvalue < 0.05),
        **both_kinds(rng, bands),
    }


def run_gray(rng, n):
    group, first = rng.integers(3, size=n), rng.random(n) < SHARE
    failure = rng.exponential(size=n) / np.where(first, 1.0, OTHER_RATES[group])
    censoring = rng.uniform(0, FOLLOW_UP[group])

    def rejected(failure, censoring, rho):
        cause = (failure <= censoring) * np.where(first, 1, 2)
        data = {"time": np.minimum(failure, censoring), "cause": cause, "g": group}
        return Rejected(sf.survdiff("Event(time, cause) ~ g", data, cause=1, rho=rho).pvalue < 0.05)

    return {
        "Gray's test": rejected(failure, censoring, 0),
        "Gray's test, rho = 1": rejected(failure, censoring, 1),
        "Gray's test, tied times": rejected(np.ceil(10 * failure), np.ceil(10 * censoring), 0),
    }


CELLS = [
    *cells(run, headline=("survival band, equal-precision",)),
    *(Cell(f"Gray's test, n = {n:,}", partial(run_gray, n=n)) for n in (200, 1000)),
    Cell("n = 1,000, weighted", partial(run, n=1000, size=1, weighted=True)),
]
