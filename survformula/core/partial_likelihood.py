"""The partial likelihood with an event weight and a separate risk weight for each row."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from survformula._ext import sweep
from survformula.arrays import LARGEST_EXPONENT, Bools, Floats
from survformula.core.pieces import Piece, after, before, each
from survformula.core.risksets import RiskSets
from survformula.parallel import thread_map

_CHUNK_ROWS = 65_536
_PIECES_AT_ONCE = 4
_NOTHING: Floats = np.empty(0)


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
        self.pieces = sets.pieces
        self.efron = efron and any(
            (np.diff(piece.sets.hi[event[piece.rows] > 0]) == 0).any() for piece in self.pieces
        )
        self.event_total = float(event.sum())
        self.event_x: Floats = event @ x
        self.event_offset = 0.0 if offset is None else float(event @ offset)

    @cached_property
    def idle(self) -> Bools:
        """The rows that are in no risk set."""
        return np.equal(self.sets.exposure(np.ones(len(self.sets.times))), 0)

    def slot_arrays(self, count: int, detail: bool) -> dict[str, Floats]:
        """Room for the sums that `sweep_events` keeps for each of `count` slots."""
        vectors = ["hazard", "total", "variance"] if detail else ["hazard"]
        matrices = ["mean"] if detail else []
        if self.efron:
            vectors += ["tied_hazard", "tied_variance"] if detail else ["tied_hazard"]
            matrices += ["drift"] if detail else []
        arrays = {name: np.zeros(count) for name in vectors}
        return arrays | {name: np.zeros((count, self.x.shape[1])) for name in matrices}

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
        self.likelihood, self._detail = likelihood, detail
        sets, pieces = likelihood.sets, likelihood.pieces
        self.risk: Floats = np.empty(len(likelihood.x))
        self.shift = 0.0
        largest, totals = zip(*each(lambda piece: self._weigh(piece, params), pieces), strict=True)
        if max(largest) > LARGEST_EXPONENT:
            self.shift = max(largest) - LARGEST_EXPONENT
            totals = tuple(each(lambda piece: self._weigh(piece, params)[1], pieces))
        self._later = after(pieces, totals)
        self._carried = sets.carried(self.risk, likelihood.x)
        self._by_slot = likelihood.slot_arrays(len(sets.times), detail)
        self.hazard = self._by_slot["hazard"]
        parts = each(lambda piece: self._sweep(piece, self._slots_of(piece)), pieces)
        logs, means, self._mean_squares = (
            sum(part[1:], part[0]) for part in zip(*parts, strict=True)
        )
        self.loglik: float = (
            float(likelihood.event_x @ params)
            + likelihood.event_offset
            - self.shift * likelihood.event_total
            - logs
        )
        self.score: Floats = likelihood.event_x - means

    def _weigh(self, piece: Piece, params: Floats) -> tuple[float, Floats]:
        """Fill in the risks. Returns the largest η, and the sums that earlier pieces need."""
        likelihood, rows = self.likelihood, piece.rows
        x = likelihood.x[rows]
        risk = np.matmul(x, params, out=self.risk[rows])
        if likelihood.offset is not None:
            risk += likelihood.offset[rows]
        largest = float(risk.max())
        if largest > LARGEST_EXPONENT:
            # A row that is never at risk must not push the others' risks into underflow.
            risk[likelihood.idle[rows]] = -np.inf
            largest = float(risk.max())
        if largest > LARGEST_EXPONENT and not self.shift:
            return largest, _NOTHING
        if self.shift:
            risk -= self.shift
        np.exp(risk, out=risk)
        if likelihood.weights is not None:
            risk *= likelihood.weights[rows]
        return largest, np.append(risk @ x, risk.sum()) if piece.resumes else _NOTHING

    def _slots_of(self, piece: Piece) -> dict[str, Floats]:
        return {name: values[piece.slots] for name, values in self._by_slot.items()}

    def _sweep(self, piece: Piece, by_slot: dict[str, Floats]) -> tuple[float, Floats, Floats]:
        likelihood, rows = self.likelihood, piece.rows
        return sweep.sweep_events(
            piece.sets,
            likelihood.x[rows],
            self.risk[rows],
            likelihood.event[rows],
            self._later.get(piece),
            self._carried,
            by_slot,
        )

    def _exposure(self, piece: Piece, by_slot: Floats, spared: Floats | None) -> Floats:
        """For each row, the sum of a matrix over the piece's slots, less what a tie spares it."""
        sums = piece.sets.exposure(by_slot)
        if spared is not None:
            sweep.spare_ties(sums, spared, piece.sets.hi, self.likelihood.event[piece.rows])
        return sums

    @cached_property
    def _earlier_hazard(self) -> dict[Piece, Floats]:
        pieces = self.likelihood.pieces
        return before(pieces, [self.hazard[piece.slots].sum() for piece in pieces[:-1]])

    def _expected(self, piece: Piece) -> Floats:
        spared = self._by_slot["tied_hazard"][piece.slots, None] if self.likelihood.efron else None
        # A trial step may overflow; Newton's method then rejects it.
        with np.errstate(over="ignore", invalid="ignore"):
            exposure = self._exposure(piece, self.hazard[piece.slots, None], spared)[:, 0]
            if piece.resumes:
                exposure += self._earlier_hazard[piece]
            exposure *= self.risk[piece.rows]
        return exposure

    @cached_property
    def expected(self) -> Floats:
        """Each row's weighted expected number of events."""
        return np.concatenate(each(self._expected, self.likelihood.pieces))

    @cached_property
    def second_moments(self) -> Floats:
        """X' diag(expected) X, which stands in for a running p × p sum."""
        x = self.likelihood.x
        grams = each(
            lambda piece: weighted_gram(x[piece.rows], self._expected(piece)),
            self.likelihood.pieces,
        )
        with np.errstate(over="ignore", invalid="ignore"):
            return sum(grams[1:], grams[0])

    @cached_property
    def information(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.second_moments - self._mean_squares

    def score_residuals(self) -> Floats:
        """By row: the score's derivative when its event and risk weights grow by one factor."""
        if len(self.likelihood.pieces) == 1:
            return next(self.score_blocks())[1]
        residuals = np.empty(self.likelihood.x.shape)
        for rows, block in self.score_blocks():
            residuals[rows] = block
        return residuals

    def score_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """`score_residuals` for one piece after another, which takes little memory."""
        pieces, earlier = self.likelihood.pieces, _NOTHING
        for first in range(0, len(pieces), _PIECES_AT_ONCE):
            batch = pieces[first : first + _PIECES_AT_ONCE]
            for piece, (block, drift) in zip(batch, each(self._scores, batch), strict=True):
                if piece.resumes:
                    block += np.outer(self.risk[piece.rows], earlier)
                earlier = earlier + drift if piece.resumes else drift
                yield piece.rows, block

    def _scores(self, piece: Piece) -> tuple[Floats, Floats]:
        """The residuals but for the drift in earlier pieces, and this piece's total drift."""
        likelihood, rows = self.likelihood, piece.rows
        if self._detail and not likelihood.efron:
            by_slot = self._slots_of(piece)
        else:
            by_slot = likelihood.slot_arrays(len(piece.sets.times), detail=True)
            if likelihood.efron:
                by_slot["tied_drift"] = np.zeros(by_slot["drift"].shape)
            self._sweep(piece, by_slot)
        mean = by_slot["mean"]
        drift = by_slot["drift"] if likelihood.efron else by_slot["hazard"][:, None] * mean
        residuals = self._exposure(piece, drift, by_slot.get("tied_drift"))
        sweep.finish_score_residuals(
            residuals,
            likelihood.x[rows],
            self.risk[rows],
            likelihood.event[rows],
            self._expected(piece),
            piece.sets.hi,
            mean,
        )
        return residuals, np.ones(len(drift)) @ drift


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


def weighted_gram(x: Floats, weights: Floats) -> Floats:
    """X' diag(weights) X for weights >= 0, in fixed chunks so that threads don't change it."""
    if len(x) <= _CHUNK_ROWS:
        return sweep.weighted_gram(x, weights)
    chunks = [slice(i, i + _CHUNK_ROWS) for i in range(0, len(x), _CHUNK_ROWS)]
    return np.sum(thread_map(lambda rows: sweep.weighted_gram(x[rows], weights[rows]), chunks), 0)
