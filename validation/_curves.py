"""What the studies of bands for CoxPH and survfit share."""

from functools import partial

import numpy as np
from scipy.special import ndtr

from validation.harness import Cell, Covered

# The quantile of the draws has the right level on average, however few they are.
DRAWS = 199
KINDS = {"ep": "equal-precision", "hw": "Hall–Wellner"}


def cells(run, headline):
    """Independent rows, and clusters of two or five, at both sizes."""
    return [
        Cell(name, partial(run, n=n, size=size), headline=headline if n == 200 else ())
        for name, n, size in [
            ("n = 200", 200, 1),
            ("n = 1,000", 1000, 1),
            ("n = 200 in 100 clusters", 200, 2),
            ("n = 1,000 in 200 clusters", 1000, 5),
        ]
    ]


def sampling_weights(rng, n):
    """Lognormal and very uneven: the effective sample is about 37% of the rows."""
    return np.exp(rng.standard_normal(n))


def exponentials(rng, n, size):
    """Unit exponentials, joined within clusters by a Gaussian copula of correlation one half."""
    shared = rng.standard_normal(n // size).repeat(size)
    return -np.log(ndtr((shared + rng.standard_normal(n)) / np.sqrt(2)))


def covered(band, truth, *, stepped=True, time=None, event=None):
    """Whether each step of the band holds the true curve, at its start and at its end.

    A band that is not `stepped` claims only the times of its rows. Given the rows' `time` and
    whether each ends in an `event`, the shares of follow-up and of events spanned are measured.
    """
    times = band.frame.index.to_numpy()
    lower, upper = band.frame["lower"].to_numpy(), band.frame["upper"].to_numpy()
    ends = np.append(np.nextafter(times[1:], 0), times[-1]) if stepped else times
    values = np.array([truth(times), truth(ends)])
    spans = ()
    if time is not None:
        failures = np.asarray(time)[np.asarray(event, dtype=bool)]
        inside = (failures >= times[0]) & (failures <= times[-1])
        spans = (times[-1] - times[0]) / np.max(time), inside.mean()
    return Covered(((lower <= values) & (values <= upper)).all(), (upper - lower).mean(), *spans)


def both_kinds(rng, bands):
    """Measure each `name: (method, truth)` with each kind of band."""
    return {
        f"{name} band, {label}": covered(method(kind=kind, draws=DRAWS, rng=rng), truth)
        for name, (method, truth) in bands.items()
        for kind, label in KINDS.items()
    }
