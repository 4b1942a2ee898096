"""Harrell's concordance and its influence functions, as R's `concordance` defines them."""

from __future__ import annotations

import numpy as np

from survformula._ext import ordering, ranks
from survformula.arrays import Bools, Floats, Ints
from survformula.core.risksets import RiskSets


def risk_score(x: Floats, coefficients: Floats, offset: Floats | None) -> Floats:
    """Not by BLAS, whose rounding depends on a row's position: equal rows must tie exactly."""
    score = np.zeros(len(x)) if offset is None else offset
    for column, coefficient in zip(x.T, coefficients, strict=True):
        score = score + column * coefficient
    return score


def concordance(
    sets: RiskSets, failed: Bools, weights: Floats, score: Floats
) -> tuple[float, Floats]:
    """The weighted share of pairs in which the higher score fails first, and each row's influence.

    A failure is paired with every row of its stratum that is at risk and does not fail at the
    same time. Tied scores count half. With no pairs, the result is NaN.
    """
    return from_pairs(pair_counts(sets, failed, weights, score), weights)


def pair_counts(sets: RiskSets, failed: Bools, weights: Floats, score: Floats) -> Floats:
    """By row, the weight of its partners: the concordant less the discordant, and all of them."""
    rank = np.unique(score, return_inverse=True)[1]
    failing, outlasting = pair_sums(sets, failed, weights, weights, rank)
    return failing + outlasting


def from_pairs(pairs: Floats, weights: Floats) -> tuple[float, Floats]:
    """The concordance and each row's influence, from `pair_counts`."""
    # Each pair is counted from both sides.
    lead, total = weights @ pairs / 2
    if total <= 1e-12 * weights.sum() * weights.max():
        return np.nan, np.full(len(pairs), np.nan)
    somers = lead / total
    return (1 + somers) / 2, weights * (pairs[:, 0] - somers * pairs[:, 1]) / (2 * total)


def pair_sums(
    sets: RiskSets, failed: Bools, case_weights: Floats, weights: Floats, rank: Ints
) -> tuple[Floats, Floats]:
    """For each row as the failure of a pair, and as the one that outlasts it: sums over partners.

    Each is rows × 2: the concordant weight less the discordant, and all the weight. A partner that
    fails has its `case_weights`, and one that outlasts has its `weights`.
    """
    events, n = np.flatnonzero(failed), len(rank)
    slot = sets.hi[events] - 1
    # A row outlasts the failures of the slots from lo up to, but not including, `last`.
    last = sets.hi - failed
    ends, twice = np.concatenate([sets.lo, last]), np.tile(rank, 2)
    steps = len(sets.times) + 1

    seen = _balance(slot, rank[events], case_weights[events], ends, twice, steps)
    failing, joining = np.zeros((n, 2)), np.concatenate([weights, -weights])
    failing[events] = _balance(ends, twice, joining, slot + 1, rank[events], steps)
    return failing, (seen[n:] - seen[:n]) * [-1, 1]


def _balance(
    point_steps: Ints, point_ranks: Ints, weights: Floats, at: Ints, query_ranks: Ints, steps: int
) -> Floats:
    points, point_bounds = ordering.group_order(point_steps, steps)
    queries, query_bounds = ordering.group_order(at, steps)
    size = int(max(point_ranks.max(), query_ranks.max())) + 1
    result = np.empty((len(at), 2))
    result[queries] = ranks.rank_balance(
        point_bounds, point_ranks[points], weights[points], query_bounds, query_ranks[queries], size
    )
    return result
