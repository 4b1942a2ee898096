"""The infinitesimal jackknife by finite differences: the check on every robust variance.

`estimate` maps a vector of case weights to a number or an array. Fit it to a tight
tolerance, with tuning values held fixed.
"""

import numpy as np


def derivative(estimate, weights, rows, *, step=1e-4):
    """The derivative of the estimate in the log weight of `rows`, moved together.

    `weights` is the vector to start from, or the number of rows for unit weights; `rows`
    is a position, positions or a mask.
    """
    values = []
    for shift in (step, -step):
        moved = _vector(weights)
        moved[rows] *= np.exp(shift)
        values.append(np.array(estimate(moved), dtype=float))
    return (values[0] - values[1]) / (2 * step)


def influence(estimate, weights, *, clusters=None, units=None, step=1e-4):
    """One derivative for each row, or each cluster in sorted order, or only for `units`."""
    labels = np.arange(len(_vector(weights))) if clusters is None else np.asarray(clusters)
    units = np.unique(labels) if units is None else units
    return np.array([derivative(estimate, weights, labels == unit, step=step) for unit in units])


def covariance(estimate, weights, *, clusters=None, step=1e-4):
    """The covariance of the flattened estimate. It costs two fits for each row or cluster."""
    values = influence(estimate, weights, clusters=clusters, step=step)
    values = values.reshape(len(values), -1)
    return values.T @ values


def _vector(weights):
    return np.ones(weights) if np.ndim(weights) == 0 else np.array(weights, dtype=float)
