import numpy as np
import pytest
from numpy.testing import assert_allclose

from survformula.inference import hazards
from survformula.inference.blocks import BlockInfluence
from survformula.inference.influence import Influence, Steps
from survformula.inference.multipliers import process_suprema, sup_draws
from survformula.inference.units import Uncertainty, Units
from tests import jackknife

UNITS, TIMES = 15, 9


def random_process(rng):
    """A process, and the units × times matrix that it stands for."""
    steps, matrix = [], np.zeros((UNITS, TIMES))
    for until in (False, True, True, False):
        switch, units = rng.integers(0, TIMES + 1, 40), rng.integers(0, UNITS, 40)
        values, basis = rng.normal(size=40), rng.normal(size=TIMES)
        steps.append(Steps.of(switch, units, values, basis, until=until))
        on = (switch[:, None] <= np.arange(TIMES)) != until
        np.add.at(matrix, units, values[:, None] * on * basis)
    loadings, gradient = rng.normal(size=(UNITS, 2)), rng.normal(size=(TIMES, 2))
    gradients = {Uncertainty.robust(loadings, Units.of(UNITS)): gradient}
    return Influence(UNITS, TIMES, tuple(steps), gradients), matrix + loadings @ gradient.T


def assert_stands_for(process, matrix):
    assert_allclose(process.dense(), matrix, atol=1e-10)
    assert_allclose(process.variance(), (matrix**2).sum(axis=0), rtol=1e-10)
    assert_allclose(process.covariance(), matrix.T @ matrix, atol=1e-8)


def test_moments_survive_arithmetic_and_thinning():
    rng = np.random.default_rng(1)
    (a, dense_a), (b, dense_b) = random_process(rng), random_process(rng)
    factor, kept = rng.normal(size=TIMES), np.array([1, 1, 4, 7])
    assert_stands_for(a, dense_a)
    assert_stands_for(a + a.scaled(factor), dense_a * (1 + factor))
    assert_stands_for(
        (a.scaled(factor) + b.scaled(-1.0)).take(kept), (dense_a * factor - dense_b)[:, kept]
    )


@pytest.mark.parametrize("clustered", [False, True])
def test_blocks_pool_whole_clusters(clustered):
    rng = np.random.default_rng(2)
    matrix = rng.normal(size=(900, 2_100))
    # One cluster is larger than a block.
    clusters = rng.permutation(np.maximum(np.arange(900) // 3 - 150, 0)) if clustered else None
    units = Units.of(900, clusters)
    pooled = units.pool(matrix)
    assert_allclose(BlockInfluence(units, 2_100, matrix.__getitem__).dense(), pooled, atol=1e-12)
    narrow = BlockInfluence(units, 3, matrix[:, :3].__getitem__)
    assert_allclose(narrow.covariance(), pooled[:, :3].T @ pooled[:, :3])


@pytest.mark.parametrize("form", ["exponential", "plug-in", "product-limit"])
def test_incidence_influence_is_the_derivative(form):
    rng = np.random.default_rng(3)
    values = rng.uniform(0, 0.2, (2, 6))
    slots = np.arange(6)
    causes = [
        hazards.Increments(own, hazards.Martingale(Units.of(12), 6 * i + slots, slots + 1, own))
        for i, own in enumerate(values)
    ]

    def incidence(weights):
        moved = values * weights.reshape(2, 6)
        return hazards.incidence_from(moved[1], moved.sum(axis=0), form)

    influence = hazards.incidence_influence(causes, 1, form)
    assert_allclose(influence.dense(), jackknife.influence(incidence, 12), atol=1e-8)


def test_thinned_supremum_of_brownian_motion_has_its_known_quantile():
    n = 20_000
    walk = Steps.of(np.arange(n), np.arange(n), np.full(n, n**-0.5), np.ones(n))
    suprema = process_suprema(Influence(n, n, (walk,)), 40_000, rng=4)
    # P(sup |W| > 2.2414) = 0.05 on [0, 1]; the Monte Carlo error of this share is 0.0011.
    assert np.mean(suprema > 2.2414) == pytest.approx(0.05, abs=0.0033)


def test_draws_from_a_singular_covariance():
    basis = np.array([0.0, 1.0, -3e8, 2.0])
    _, paths = sup_draws(np.outer(basis, basis), 5_000, rng=5, keep=5_000)
    assert_allclose(paths.std(axis=0), np.abs(basis), rtol=0.03)
    assert_allclose(paths[:, 3], 2 * paths[:, 1], atol=1e-3)
