"""The kernel against the definition, written out one event time at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from survformula.core import chunks
from survformula.core.partial_likelihood import PartialLikelihood, weighted_gram
from survformula.core.risksets import RiskSets


def plain_likelihood(start, stop, strata, x, event, weights, beta, efron):
    risk = weights * np.exp(x @ beta)
    loglik, score = event @ x @ beta, event @ x
    information = np.zeros((x.shape[1], x.shape[1]))
    for stratum, time in set(zip(strata[event > 0], stop[event > 0], strict=True)):
        at_risk = (strata == stratum) & (start < time) & (stop >= time)
        tied = at_risk & (stop == time) & (event > 0)
        for share in np.arange(tied.sum()) / tied.sum():
            mass = risk * (at_risk - efron * share * tied)
            mean = mass @ x / mass.sum()
            weight = event[tied].mean()
            loglik -= weight * np.log(mass.sum())
            score = score - weight * mean
            information += weight * (mass / mass.sum() * (x - mean).T) @ (x - mean)
    return loglik, score, information


def table(seed, delayed, n=120, p=3):
    rng = np.random.default_rng(seed)
    stop = rng.integers(1, 25, n).astype(float)
    start = np.floor(stop * rng.random(n)) * delayed
    # Stratum 1 is empty and stratum 3 has no events.
    strata = rng.choice([0, 2, 3, 4], n)
    fails = (rng.random(n) < 0.7) & (strata != 3)
    return rng, start, stop, strata, fails, rng.standard_normal((n, p))


def compare(start, stop, strata, fails, x, event, weights, beta, efron, rtol):
    sets = RiskSets(start, stop, fails, strata, 5)
    likelihood = PartialLikelihood(
        sets, sets.sort(x), sets.sort(event), sets.sort(weights), efron=efron
    )
    loglik, score, information = plain_likelihood(
        start, stop, strata, x, event, weights, beta, efron
    )
    for sweep in (likelihood.evaluate(beta), likelihood.detail(beta)):
        assert_allclose(sweep.loglik, loglik, rtol=rtol)
        assert_allclose(sweep.score, score, rtol=rtol, atol=rtol)
        assert_allclose(sweep.information, information, rtol=rtol, atol=rtol)
    assert_allclose(sweep.score_residuals().sum(axis=0), score, rtol=rtol, atol=rtol)


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_whole_events(seed, delayed, efron):
    rng, start, stop, strata, fails, x = table(seed, delayed)
    weights = rng.uniform(0.2, 3, len(x))
    compare(
        start, stop, strata, fails, x, fails * weights, weights, rng.normal(size=3), efron, 1e-10
    )


@pytest.mark.parametrize("delayed", [False, True])
def test_event_weights_apart_from_risk_weights(delayed):
    rng, start, stop, strata, fails, x = table(4, delayed)
    weights = rng.uniform(0.2, 3, len(x)) * (rng.random(len(x)) < 0.8)
    event = fails * rng.random(len(x)) * (weights > 0) * (stop % 3 > 0)
    compare(start, stop, strata, fails, x, event, weights, rng.normal(size=3), False, 1e-10)


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_extreme_risks_with_delayed_entry_do_not_cancel(efron, sign):
    _, _, stop, strata, fails, x = table(5, True, n=300)
    start = np.maximum(stop - 3, 0)
    x[:, 0] += stop - 12
    ones, beta = np.ones(len(x)), np.array([sign * 4.0, 0.3, 0])
    compare(start, stop, strata, fails, x, fails * ones, ones, beta, efron, 1e-6)


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("size", [1, 7, 25, 45])
@pytest.mark.parametrize("seed", range(3))
def test_chunks_give_what_the_whole_does(monkeypatch, seed, size, delayed, efron):
    rng, start, stop, strata, fails, x = table(seed, delayed)
    strata = np.where(rng.random(len(x)) < seed / 2, 2, strata)
    fails &= stop > 4
    weights, offset = rng.uniform(0.2, 3, len(x)), rng.normal(400 * (seed == 1), 1, len(x))

    def evaluated():
        sets = RiskSets(start if delayed else None, stop, fails, strata, 5)
        arrays = map(sets.sort, (x, fails * weights, weights, offset))
        likelihood = PartialLikelihood(sets, *arrays, efron=efron)
        return likelihood.evaluate(np.ones(3)), likelihood.detail(np.ones(3))

    whole = evaluated()[1]
    monkeypatch.setattr(chunks, "CHUNK_ROWS", size)
    plain, detailed = evaluated()

    assert len(plain.likelihood.chunks) > 1 or (delayed and seed == 2)
    for sweep in (plain, detailed):
        for name in ("loglik", "score", "information", "hazard", "expected"):
            assert_allclose(getattr(sweep, name), getattr(whole, name), rtol=1e-9, err_msg=name)
        assert_allclose(sweep.score_residuals(), whole.score_residuals(), atol=1e-10)
    for name in ("total", "mean", "variance", "jumps"):
        assert_allclose(getattr(detailed, name), getattr(whole, name), rtol=1e-9, err_msg=name)


def test_sums_over_risk_sets_and_over_follow_up():
    rng, start, stop, strata, fails, x = table(6, True)
    sets = RiskSets(start, stop, fails, strata, 5)
    slot_strata = np.repeat(np.arange(5), np.diff(sets.slot_bounds))
    same = sets.sort(strata)[:, None] == slot_strata
    at_risk = same & (sets.start[:, None] < sets.times) & (sets.stop[:, None] >= sets.times)
    failing = same & (sets.stop[:, None] == sets.times) & sets.fails[:, None]
    weights, by_slot = rng.random(len(x)), rng.standard_normal((len(sets.times), 2))

    s0, s1 = sets.at_risk_sums(weights, x)

    assert_allclose(s0, weights @ at_risk)
    assert_allclose(s1, (at_risk.T * weights) @ x, atol=1e-12)
    assert_allclose(sets.exposure(by_slot), at_risk @ by_slot, atol=1e-12)
    assert_allclose(sets.event_sums(x), failing.T @ x, atol=1e-12)
    assert_allclose(sets.unsort(sets.sort(x)), x)


def test_gram_across_blocks_and_chunks():
    rng = np.random.default_rng(7)
    x, weights = rng.standard_normal((70_000, 4)), rng.random(70_000)
    assert_allclose(weighted_gram(x, weights), (x.T * weights) @ x, rtol=1e-10)
