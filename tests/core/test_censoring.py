from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from survformula.core.censoring import Censoring
from tests import jackknife

N = 60


@pytest.fixture(scope="module")
def table():
    """Heavy ties, and three groups of which the last is never censored."""
    rng = np.random.default_rng(4)
    groups = rng.integers(0, 3, N)
    censored = (rng.random(N) < 0.5) & (groups < 2)
    stop = rng.integers(0, 8, N).astype(float)
    return stop, censored, rng.uniform(0.5, 2, N), groups, rng.standard_normal((N, 2))


@pytest.mark.parametrize("failures_first", [True, False])
def test_kaplan_meier_is_the_product_over_earlier_censorings(table, failures_first):
    stop, censored, weights, groups, _ = table

    def plain(time, group):
        survival, own = 1.0, groups == group
        for s in np.unique(stop[own & censored & (stop < time)]):
            at_risk = (stop > s) | ((stop == s) & (censored | (not failures_first)))
            survival *= (
                1 - weights[own & censored & (stop == s)].sum() / weights[own & at_risk].sum()
            )
        return survival

    fit = Censoring(stop, censored, weights, groups, 3, failures_first=failures_first)
    assert_allclose(fit.own, [plain(*row) for row in zip(stop, groups, strict=True)])
    times = np.array([0, 2, 2.5, 7, 9.0])
    for group in range(3):
        assert_allclose(fit.before(times, group), [plain(t, group) for t in times], atol=1e-15)


def test_without_censoring_it_is_one(table):
    stop, _, _, _, x = table
    assert (Censoring(stop, np.zeros(N, bool), x=x, names="ab").own == 1).all()


@pytest.mark.parametrize("failures_first", [True, False])
def test_influence_on_the_increments(table, failures_first):
    stop, censored, weights, groups, _ = table

    def fit(weights):
        return Censoring(stop, censored, weights, groups, 3, failures_first=failures_first)

    by_slot = np.random.default_rng(0).standard_normal((len(fit(weights).hazard), 2))
    expected = jackknife.influence(lambda w: fit(w).hazard @ by_slot, weights)
    assert_allclose(fit(weights).increment_influence(by_slot), expected, atol=1e-8)


@pytest.mark.parametrize("names", ["", "ab"])
def test_streamed_influence_on_log_survival(table, names):
    stop, censored, weights, groups, x = table
    a = np.random.default_rng(0).standard_normal((N, 2)) * ~censored[:, None]

    def fit(weights):
        return Censoring(stop, censored, weights, groups, 3, x=x, names=names)

    censoring = fit(weights)
    sets, stream = censoring.sets, censoring.stream()
    loadings, gradient = censoring.coefficient_terms()
    found = loadings @ (gradient.T @ sets.sort(a))
    for first, last in pairwise(sets.row_bounds):
        blocks = []
        for rows in (slice(first, first + 7), slice(first + 7, last)):
            failed = np.flatnonzero(~sets.fails[rows])
            blocks.append((rows, failed, sets.sort(a)[rows][failed]))
        early, late = blocks
        found[early[0]] += stream.influence(*early, np.zeros(2), stream.sums(*late)[0])
        found[late[0]] += stream.influence(*late, stream.sums(*early)[1], np.zeros(2))

    expected = jackknife.influence(lambda w: np.log(fit(w).own) @ a, weights, step=1e-3)
    assert_allclose(sets.unsort(found), expected, atol=1e-5)
