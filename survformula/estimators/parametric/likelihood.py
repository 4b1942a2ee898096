"""One log-likelihood for every family and every kind of row.

With z the index, and f₀ and S₀ its standard density and survival function, a row contributes

==================  ================================
Exact, at t         log f₀(z(t)) + log z′(t)
Right-censored      log S₀(z(t))
Left-censored       log(1 − S₀(z(t)))
In (a, b]           log(S₀(z(a)) − S₀(z(b)))
Entering at e       −log S₀(z(e)) as well
==================  ================================

Rows are held in blocks of one kind and one stratum, small enough to stay in cache.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.estimators.parametric.distributions import Distribution, LogGamma, log1mexp
from survformula.estimators.parametric.indices import Index, Jet, Rows
from survformula.parallel import thread_map

_SHAPE_STEP = 2e-3
THREADED_ROWS = 50_000


class Kind(IntEnum):
    EXACT = 0
    RIGHT = 1
    LEFT = 2
    INTERVAL = 3
    UNINFORMATIVE = 4
    """Known only to outlive time zero."""


class Evaluation(NamedTuple):
    loglik: float
    score: Floats
    information: Floats


def row_terms(distribution: Distribution, kind: Kind, z: Sequence[Floats]) -> list[Floats]:
    """The rows' log-likelihood as a function of z, then its first and second derivatives in each.

    For an interval the second derivatives are those of the probability, over the probability.
    """
    if kind is Kind.EXACT:
        return list(distribution.log_density(z[0]))
    if kind is not Kind.INTERVAL:
        return list(
            (distribution.log_cdf if kind is Kind.LEFT else distribution.log_survival)(z[0])
        )
    value, late = np.empty(len(z[0])), z[0] > 0
    for upper, rows, (outer, inner) in ((True, late, z), (False, ~late, z[::-1])):
        tail = distribution.log_tail(outer[rows], upper)
        value[rows] = tail + log1mexp(distribution.log_tail(inner[rows], upper) - tail)
    (low, low_slope, _), (high, high_slope, _) = map(distribution.log_density, z)
    first = [-np.exp(low - value), np.exp(high - value)]
    second = [np.where(d == 0, 0.0, d * s) for d, s in zip(first, (low_slope, high_slope))]  # noqa: B905
    return [value, *first, *second]


def in_shape(function: Callable[[float], Floats], q: float, at_q: Floats) -> tuple[Floats, Floats]:
    """Two derivatives in the generalised gamma's shape, by five-point differences.

    The incomplete gamma function has none in closed form. These are good to about 1e-9.
    """
    step = _SHAPE_STEP * max(1.0, abs(q))
    far_below, below, above, far_above = (function(q + k * step) for k in (-2, -1, 1, 2))
    first = (8 * (above - below) - (far_above - far_below)) / (12 * step)
    return first, (16 * (above + below) - (far_above + far_below) - 30 * at_q) / (12 * step**2)


@dataclass(frozen=True, eq=False)
class Block:
    kind: Kind
    stratum: int
    copies: Ints
    """The rows of the design."""
    weights: Floats
    """Negative for the terms of delayed entry."""
    rows: Rows
    times: tuple[Floats, ...]
    """One time for each row, or the two ends of its interval."""
    index: Index

    @cached_property
    def points(self) -> list[Any]:
        return [self.index.prepare(self.rows, times) for times in self.times]

    def take(self, where: Bools) -> Block:
        kept = np.flatnonzero(where)
        return replace(
            self,
            copies=self.copies[kept],
            weights=self.weights[kept],
            rows=self.rows.take(kept),
            times=tuple(times[kept] for times in self.times),
        )

    @staticmethod
    def joined(blocks: Sequence[Block]) -> Block:
        """Of blocks of one kind and one stratum."""
        parts = [(b.copies, b.weights, *b.rows, *b.times) for b in blocks]
        copies, weights, x, offset, *times = map(np.hstack, zip(*parts, strict=True))
        return replace(
            blocks[0], copies=copies, weights=weights, rows=Rows(x, offset), times=tuple(times)
        )


class _Terms:
    """A block's rows at one θ. Without a `distribution`, the last parameter is the shape."""

    def __init__(self, block: Block, theta: Floats, distribution: Distribution | None) -> None:
        self.block, self.size = block, len(theta)
        own = theta[:-1] if distribution is None else theta
        self.jets = [block.index.jet(own, points) for points in block.points]
        self.slope = (
            block.index.slope_jet(own, block.points[0]) if block.kind is Kind.EXACT else None
        )
        z, ends = [jet.value for jet in self.jets], len(self.jets)
        self.value, *rest = row_terms(distribution or LogGamma(theta[-1]), block.kind, z)
        self.first, self.second = rest[:ends], rest[ends:]
        self.by_shape = None
        if distribution is None:
            self.by_shape = in_shape(
                lambda q: np.array(row_terms(LogGamma(q), block.kind, z)[: 1 + ends]),
                theta[-1],
                np.array([self.value, *self.first]),
            )

    def logliks(self) -> Floats:
        return self.value if self.slope is None else self.value + np.log(self.slope.value)

    def _through_index(self) -> Floats:
        products = [jet.gradient * d for jet, d in zip(self.jets, self.first, strict=True)]
        return products[0] if len(products) == 1 else products[0] + products[1]

    def scores(self) -> Floats:
        """Parameters × rows, unweighted."""
        scores = self._through_index()
        if (slope := self.slope) is not None:
            scores[len(scores) - len(slope.gradient) :] += slope.gradient / slope.value
        return scores if self.by_shape is None else np.vstack([scores, self.by_shape[0][0]])

    def total(self) -> Evaluation:
        weights, end = self.block.weights, len(self.jets[0].gradient)
        score, hessian = np.zeros(self.size), np.zeros((self.size, self.size))

        def add(jet: Jet, first: Floats, second: Floats) -> None:
            """The chain rule, given a weighted function's derivatives in the jet's value."""
            at = slice(end - len(jet.gradient), end)
            score[at] += jet.gradient @ first
            hessian[at, at] += (jet.gradient * second) @ jet.gradient.T
            if jet.curvature is not None:
                hessian[at, at] += jet.curvature(first)

        for jet, first, second in zip(self.jets, self.first, self.second, strict=True):
            add(jet, weights * first, weights * second)
        if self.slope is not None:
            ratio = weights / self.slope.value
            add(self.slope, ratio, -ratio / self.slope.value)
        if self.block.kind is Kind.INTERVAL:
            # Summed first, since the two ends of a narrow interval nearly cancel.
            scores = self._through_index()
            hessian[:end, :end] -= (scores * weights) @ scores.T
        if self.by_shape is not None:
            (by_shape, *mixed), twice = self.by_shape[0], self.by_shape[1][0]
            score[-1], hessian[-1, -1] = weights @ by_shape, weights @ twice
            cross = sum(j.gradient @ (weights * m) for j, m in zip(self.jets, mixed, strict=True))
            hessian[-1, :-1] = hessian[:-1, -1] = cross
        return Evaluation(float(weights @ self.logliks()), score, -hessian)


@dataclass(frozen=True, eq=False)
class Likelihood:
    blocks: Sequence[Block]
    positions: Ints
    """Strata × an index's parameters, with any shape: where each is in θ."""
    distribution: Distribution | None
    """None for the generalised gamma, whose shape ends θ."""

    def _terms(self, block: Block, theta: Floats) -> _Terms:
        return _Terms(block, theta[self.positions[block.stratum]], self.distribution)

    def evaluate(self, theta: Floats) -> Evaluation:
        def one(block: Block) -> Evaluation:
            with np.errstate(all="ignore"):
                return self._terms(block, theta).total()

        large = sum(len(block.copies) for block in self.blocks) > THREADED_ROWS
        parts = thread_map(one, self.blocks) if large else map(one, self.blocks)
        loglik, score, information = 0.0, np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        with np.errstate(all="ignore"):
            for block, part in zip(self.blocks, parts, strict=True):
                at = self.positions[block.stratum]
                loglik += part.loglik
                score[at] += part.score
                information[at[:, None], at] += part.information
        return Evaluation(loglik, score, information)

    def scores(self, theta: Floats, copies: int) -> Floats:
        """Each row's weighted term in the score, in the design's order."""
        scores = np.zeros((copies, len(theta)))
        with np.errstate(all="ignore"):
            for block in self.blocks:
                own = self._terms(block, theta).scores() * block.weights
                scores[block.copies[:, None], self.positions[block.stratum]] += own.T
        return scores

    def thinned(self, step: int) -> Likelihood:
        """That of one row in every `step`."""
        alike: dict[tuple[Kind, int], list[Block]] = {}
        for block in self.blocks:
            kept = block.take(block.copies % step == 0)
            alike.setdefault((block.kind, block.stratum), []).append(kept)
        blocks = [
            Block.joined(own[first : first + step])
            for own in alike.values()
            for first in range(0, len(own), step)
        ]
        return replace(self, blocks=blocks)
