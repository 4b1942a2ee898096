import numpy as np
from numpy.testing import assert_allclose

from tests import jackknife

VALUES = np.array([1.0, 4.0, 2.0, 9.0])
WEIGHTS = np.array([1.0, 2.0, 3.0, 4.0])


def mean(weights):
    return np.average(VALUES, weights=weights)


def test_a_weighted_means_influence_is_its_weighted_residual():
    expected = WEIGHTS * (VALUES - 5.1) / 10
    assert_allclose(jackknife.influence(mean, WEIGHTS), expected, rtol=1e-7)
    assert_allclose(jackknife.influence(mean, WEIGHTS, units=[3, 0]), expected[[3, 0]], rtol=1e-7)
    assert_allclose(jackknife.derivative(mean, 4, 3), (9 - 4) / 4, rtol=1e-7)


def test_clusters_move_together():
    found = jackknife.covariance(mean, 4, clusters=["b", "a", "b", "a"])
    assert_allclose(found, [[2 * 1.25**2]], rtol=1e-7)
