from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, log_expit, logit

from survformula.core.newton import invert, maximise


def point(loglik, score, information):
    return SimpleNamespace(
        loglik=float(loglik), score=np.atleast_1d(score), information=np.atleast_2d(information)
    )


def binomial(x, events, others):
    """The logistic likelihood of grouped counts."""
    x, events, others = (np.array(values, dtype=float) for values in (x, events, others))

    def evaluate(params):
        eta = x @ params
        p, q = expit(eta), expit(-eta)
        return point(
            events @ log_expit(eta) + others @ log_expit(-eta),
            x.T @ (events * q - others * p),
            (x.T * (events + others) * p * q) @ x,
        )

    return evaluate


TWO_GROUPS = [[1, 0], [1, 1]]


def test_a_quadratic_takes_one_step():
    curvature, peak = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([3.0, -1.0])
    start = np.zeros(2)

    def evaluate(b):
        return point(-(b - peak) @ curvature @ (b - peak) / 2, curvature @ (peak - b), curvature)

    found = maximise(evaluate, start)
    assert found.converged
    assert found.iterations == 1
    assert_allclose(found.params, peak)
    assert found.first.loglik == -8
    assert_array_equal(start, 0)


@pytest.mark.parametrize("weight", [1e-12, 1, 1e12])
def test_the_scale_of_the_likelihood_does_not_matter(weight):
    events, others = weight * np.array([[2, 6], [8, 4]])
    found = maximise(binomial(TWO_GROUPS, events, others), np.zeros(2))
    assert found.converged
    assert_allclose(np.cumsum(found.params), logit([0.2, 0.6]), atol=1e-8)


@pytest.mark.parametrize("start", [5, 20, 35, 100])
def test_recovers_from_a_start_with_almost_no_curvature(start):
    found = maximise(binomial([[1]], [3], [7]), np.array([start]))
    assert found.converged
    assert_allclose(found.params, logit(0.3), atol=1e-8)


@pytest.mark.parametrize("others", [1e2, 1e3, 1e4, 1e5, 1e6])
@pytest.mark.parametrize("events", [9, 19, 99])
def test_a_rare_strong_effect_is_not_overshot(events, others):
    start = np.array([np.log((10 + events) / others), 0])
    found = maximise(binomial(TWO_GROUPS, [10, events], [others, 1]), start)
    assert found.converged
    assert_allclose(np.cumsum(found.params), np.log([10 / others, events]), atol=1e-7)


def test_a_distant_maximum_is_reached():
    found = maximise(lambda b: point(-((b[0] - 1e6) ** 2) / 2, 1e6 - b, 1.0), np.zeros(1))
    assert found.converged
    assert_allclose(found.params, 1e6)


def test_points_outside_the_domain_are_rejected():
    def evaluate(b):
        if b[0] <= 0:
            return point(-np.inf, 0.0, 1.0)
        return point(np.log(b[0]) - b[0], 1 / b - 1, 1 / b**2)

    found = maximise(evaluate, np.array([7.0]))
    assert found.converged
    assert_allclose(found.params, 1, atol=1e-8)
    assert not maximise(evaluate, np.array([-1.0])).converged


def test_climbs_a_convex_stretch():
    def evaluate(b):
        return point(-np.log1p(b[0] ** 2), -2 * b / (1 + b**2), 2 * (1 - b**2) / (1 + b**2) ** 2)

    found = maximise(evaluate, np.array([6.0]))
    assert found.converged
    assert_allclose(found.params, 0, atol=1e-8)


@pytest.mark.parametrize("start", [0, 15])
def test_names_the_infinite_parameter(start):
    found = maximise(binomial(TWO_GROUPS, [2, 5], [8, 0]), np.array([0, start]))
    assert not found.converged
    assert_array_equal(found.infinite, [False, True])
    assert_allclose(found.params[0], logit(0.2), atol=1e-8)


def test_running_out_of_iterations_is_not_infinity():
    found = maximise(binomial(TWO_GROUPS, [2, 6], [8, 4]), np.zeros(2), maxiter=1)
    assert (found.iterations, found.converged, found.infinite.any()) == (1, False, False)


def test_no_parameters():
    found = maximise(lambda b: point(-3, b, np.zeros((0, 0))), np.zeros(0))
    assert (found.converged, found.iterations, found.last.loglik) == (True, 0, -3)


def test_invert():
    assert_allclose(invert(np.array([[2.0, 1], [1, 1]])), [[1, -1], [-1, 2]])
    singular = invert(np.diag([4.0, 0]))
    assert singular[0, 0] == 0.25
    assert 1e10 < singular[1, 1] < np.inf
