"""The sort, the Gram matrix and the inverse, against NumPy, on each side of their thresholds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from survformula._ext import cholesky, ordering, sweep
from survformula.core.partial_likelihood import PartialLikelihood
from survformula.core.risksets import RiskSets

VALUES = {
    "untied": lambda rng, n: rng.exponential(size=n),
    "days": lambda rng, n: rng.integers(0, 50, n).astype(float),
    "signed": lambda rng, n: rng.standard_normal(n).round(2),
    "last bits": lambda rng, n: 1 + rng.integers(0, 4000, n) * 2.0**-52,
    "near pairs": lambda rng, n: np.resize(rng.random(n // 2), n) * (1 + 1e-14 * rng.random(n)),
    "gaps": lambda rng, n: rng.choice([np.nan, np.inf, -np.inf, 0.0, -0.0, 1.0], n),
}


@pytest.mark.parametrize("n", [0, 2, 4999, 5000, 8192])
@pytest.mark.parametrize("kind", VALUES)
def test_the_sort(kind, n):
    values = VALUES[kind](np.random.default_rng(1), n)
    order, ordered = ordering.sort_order(values)
    assert_array_equal(ordered, np.sort(values))
    assert_array_equal(values[order], ordered)
    assert_array_equal(order[ordering.inverse(order)], np.arange(n))
    for other in (values > 1, np.arange(2 * n)[::2], values.astype(object), values[:, None]):
        assert_array_equal(
            ordering.gather(other, order).astype(float), other[order].astype(float), strict=True
        )


@pytest.mark.parametrize("p", [0, 1, 3, 4, 5, 10, 31, 32, 33])
@pytest.mark.parametrize("n", [0, 1, 128, 171, 1025])
def test_the_gram_matrix(n, p):
    rng = np.random.default_rng(2)
    x, weights = rng.standard_normal((n, p)), rng.random(n) * (rng.random(n) < 0.9)
    assert_allclose(sweep.weighted_gram(x, weights), (x.T * weights) @ x, atol=1e-11)


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("p, spread", [(0, 1), (1, 1), (4, 1), (5, 100), (33, 1)])
@pytest.mark.parametrize("late", [0, 0.3])
def test_lone_events_are_swept_as_others_are(efron, p, spread, late):
    """A detailed sweep has no short way for them. The offsets reach past its range."""
    rng, n = np.random.default_rng(4), 900
    stop = rng.integers(1, 900, n).astype(float)
    start = (stop - rng.integers(1, 9, n)) * (rng.random(n) < late) if late else None
    sets = RiskSets(start, stop, rng.random(n) < 0.7, rng.integers(0, 3, n), 4)
    weights = rng.choice([1.0, 0.0, 2.0], n, p=[0.9, 0.05, 0.05])
    x, offset = rng.standard_normal((n, p)), spread * rng.uniform(-4, 1, n)
    likelihood = PartialLikelihood(sets, x, sets.fails * weights, weights, offset, efron=efron)
    short, long = likelihood.evaluate(np.full(p, 0.1)), likelihood.detail(np.full(p, 0.1))
    assert np.isfinite(long.loglik)
    assert_allclose(short.loglik, long.loglik, rtol=1e-13)
    assert_allclose(short.hazard, long.hazard, rtol=1e-13)
    assert_allclose(short.score, long.score, atol=1e-10)
    assert_allclose(short.information, long.information, atol=1e-10)


@pytest.mark.parametrize("p", [1, 2, 70])
def test_the_inverse(p):
    x = np.random.default_rng(3).standard_normal((3 * p, p))
    matrix = x.T @ x
    assert_allclose(cholesky.inverse(matrix, 1e100), np.linalg.inv(matrix), atol=1e-13)
    for unusable in (-matrix, matrix * 1e-250, matrix * np.nan):
        assert cholesky.inverse(unusable, 1e100) is None
