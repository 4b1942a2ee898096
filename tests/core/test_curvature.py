"""Products with the information about coefficients and groups, against the whole matrix."""

import numpy as np
import pytest

from survformula.core.curvature import Curvature
from survformula.core.group_information import GroupInformation, SharedGroups
from survformula.core.partial_likelihood import PartialLikelihood
from survformula.core.risksets import RiskSets


@pytest.mark.parametrize("p", [0, 1, 4, 5])
@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("entry", ["none", "idle", "late"])
def test_grouped_products_are_those_with_indicator_columns(entry, efron, p):
    rng, n, count = np.random.default_rng(3), 120, 7
    stop, strata = rng.integers(1, 12, n) + 0.0, rng.integers(0, 3, n)
    fails = (rng.random(n) < 0.6) & (strata != 1)
    start = None
    if entry == "late":
        start = stop * rng.random(n)
    elif entry == "idle":
        idle = ~fails & (rng.random(n) < 0.3)
        start, stop = np.where(idle, stop + 0.2, 0), stop + 0.5 * idle
    sets = RiskSets(start, stop, fails, strata, 3)
    assert bool(len(sets.entering)) == (entry == "late")
    x, codes, weights = rng.normal(size=(n, p)), rng.integers(0, count, n), rng.uniform(1, 2, n)
    event, wide = sets.fails * weights, np.hstack([x, np.eye(count)[codes]])
    likelihood = PartialLikelihood(sets, wide, event, weights, efron=efron)
    params, v = rng.normal(size=(2, p + count)) / 3
    sweep = likelihood.evaluate(params)
    curvature = Curvature(sweep, sets.event_sums(event))
    product = curvature.grouped_product(x, codes, v[:p], v[p:])
    np.testing.assert_allclose(np.concatenate(product), sweep.information @ v, atol=1e-11)
    effects = rng.normal(size=(count, p + 1))
    shared = np.diag(np.bincount(codes, sweep.expected)) - sweep.information[p:, p:]
    found = curvature.by_group(*curvature.group_gradient(codes, effects), codes, count)
    np.testing.assert_allclose(found, shared @ effects, atol=1e-11)
    shared = np.eye(count)[codes].T @ (sweep.expected[:, None] * wide) - sweep.information[p:]
    found = curvature.by_group(*curvature.hazard_gradient(wide), codes, count)
    np.testing.assert_allclose(found, shared, atol=1e-11)
    if efron:  # There the diagonal is approximate where failures of one group are tied.
        return
    block = GroupInformation(SharedGroups(sets, codes, count, event), curvature, np.ones(count))
    np.testing.assert_allclose(block._shared_diagonal(), np.diag(shared[:, p:]), atol=1e-11)
