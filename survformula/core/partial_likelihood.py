"""The partial likelihood with an event weight and a separate risk weight for each row."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from survformula._ext import sweep
from survformula.arrays import Floats
from survformula.core.risksets import RiskSets
from survformula.parallel import thread_map

_LARGEST_EXPONENT = 300.0
_CHUNK_ROWS = 65_536


class PartialLikelihood:
    """Σ event_i (η_i − log Σ_{j at risk} weight_j exp(η_j)), with η = xβ + offset.

    Arrays are in sorted order. Event weights are not negative, and are zero outside
    `sets.fails`. Efron's rule needs whole events: an event weight that is 0 or the row's weight.
    """

    def __init__(
        self,
        sets: RiskSets,
        x: Floats,
        event: Floats,
        weights: Floats | None = None,
        offset: Floats | None = None,
        *,
        efron: bool = False,
    ) -> None:
        self.sets, self.x, self.event, self.weights, self.offset = sets, x, event, weights, offset
        self.efron = efron and bool((np.diff(sets.hi[event > 0]) == 0).any())
        self.event_total = float(event.sum())
        self.event_x: Floats = event @ x
        self.event_offset = 0.0 if offset is None else float(event @ offset)

    def evaluate(self, params: Floats) -> Sweep:
        """The log-likelihood, score and information, for Newton's method."""
        return Sweep(self, params, detail=False)

    def detail(self, params: Floats) -> DetailedSweep:
        """The same, with the sums by slot that residuals and baselines need."""
        return DetailedSweep(self, params, detail=True)


class Sweep:
    """One pass over the risk sets.

    `risk` is weight × exp(η − shift) by row, and `hazard` the increments that go with it, by slot.
    """

    def __init__(self, likelihood: PartialLikelihood, params: Floats, *, detail: bool) -> None:
        self.likelihood = likelihood
        sets, x = likelihood.sets, likelihood.x
        eta = x @ params
        if likelihood.offset is not None:
            eta += likelihood.offset
        self.shift = max(0.0, float(eta.max()) - _LARGEST_EXPONENT)
        if self.shift:
            eta -= self.shift
        self.risk: Floats = np.exp(eta, out=eta)
        if likelihood.weights is not None:
            self.risk *= likelihood.weights
        logs, means, self._mean_squares, self._by_slot = sweep.sweep_events(
            sets,
            x,
            self.risk,
            likelihood.event,
            likelihood.efron,
            sets.carried(self.risk, x),
            detail,
        )
        self.hazard = self._by_slot["hazard"]
        self.loglik = (
            float(likelihood.event_x @ params)
            + likelihood.event_offset
            - self.shift * likelihood.event_total
            - logs
        )
        self.score: Floats = likelihood.event_x - means

    def _exposure(self, by_slot: Floats, spared: str) -> Floats:
        sets = self.likelihood.sets
        sums = sets.exposure(by_slot)
        if self.likelihood.efron:
            failed = np.flatnonzero(self.likelihood.event)
            for begin in range(0, len(failed), _CHUNK_ROWS):
                rows = failed[begin : begin + _CHUNK_ROWS]
                sums[rows] -= self._by_slot[spared].take(sets.hi[rows] - 1, axis=0)
        return sums

    @cached_property
    def expected(self) -> Floats:
        """Each row's weighted expected number of events."""
        # A trial step may overflow; Newton's method then rejects it.
        with np.errstate(over="ignore", invalid="ignore"):
            exposure = self._exposure(self.hazard, "tied_hazard")
            exposure *= self.risk
        return exposure

    @cached_property
    def second_moments(self) -> Floats:
        """X' diag(expected) X, which stands in for a running p × p sum."""
        return weighted_gram(self.likelihood.x, self.expected)

    @cached_property
    def information(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.second_moments - self._mean_squares


class DetailedSweep(Sweep):
    """A sweep that keeps its sums by slot; `sweep_events` defines them."""

    @property
    def total(self) -> Floats:
        """S0, the total risk."""
        return self._by_slot["total"]

    @property
    def mean(self) -> Floats:
        """The risk-weighted mean of x."""
        return self._by_slot["mean"]

    @property
    def variance(self) -> Floats:
        """The model-based variance of each hazard increment, at known coefficients."""
        return self._by_slot["variance"]

    def drift(self, slots: slice = slice(None)) -> Floats:
        """Minus the derivative of the hazard increments in the coefficients."""
        if self.likelihood.efron:
            return self._by_slot["drift"][slots]
        return self.hazard[slots, None] * self.mean[slots]

    @cached_property
    def events(self) -> Floats:
        """The total event weight."""
        return self.likelihood.sets.event_sums(self.likelihood.event)

    @cached_property
    def jumps(self) -> Floats:
        """By row: its influence on its own slot's increment, beyond −risk × variance."""
        likelihood = self.likelihood
        failed = np.flatnonzero(likelihood.event)
        slots = likelihood.sets.hi[failed] - 1
        jumps = np.zeros(len(self.risk))
        jumps[failed] = likelihood.event[failed] / self.events[slots] * self.hazard[slots]
        if likelihood.efron:
            jumps[failed] += self.risk[failed] * self._by_slot["tied_variance"][slots]
        return jumps

    def deviations(self) -> Floats:
        """By row: x − mean at its failure, the score's derivative in its event weight.

        Zero for rows outside `sets.fails`.
        """
        sets = self.likelihood.sets
        gaps = self.likelihood.x - self.mean.take(sets.hi - 1, axis=0, mode="clip")
        gaps[~sets.fails] = 0
        return gaps

    def score_residuals(self) -> Floats:
        """By row: the score's derivative when its event and risk weights grow by one factor."""
        likelihood = self.likelihood
        residuals = self._exposure(self.drift(), "tied_drift")
        sweep.finish_score_residuals(
            residuals,
            likelihood.x,
            self.risk,
            likelihood.event,
            self.expected,
            likelihood.sets.hi,
            self.mean,
        )
        return residuals


def weighted_gram(x: Floats, weights: Floats) -> Floats:
    """X' diag(weights) X for weights >= 0, in fixed chunks so that threads don't change it."""
    if len(x) <= _CHUNK_ROWS:
        return sweep.weighted_gram(x, weights)
    chunks = [slice(i, i + _CHUNK_ROWS) for i in range(0, len(x), _CHUNK_ROWS)]
    return np.sum(thread_map(lambda rows: sweep.weighted_gram(x[rows], weights[rows]), chunks), 0)
