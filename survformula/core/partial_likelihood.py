"""The partial likelihood with an event weight and a separate risk weight for each row."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from survformula._ext import sweep
from survformula.arrays import LARGEST_EXPONENT, Bools, Floats
from survformula.core.chunks import Chunk, after, before, each
from survformula.core.risksets import RiskSets
from survformula.parallel import thread_count, thread_map

_GRAM_ROWS = 65_536
_CHUNKS_AT_ONCE = 4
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
        self.chunks = sets.chunks
        self.efron = efron and any(_has_ties(chunk, event) for chunk in self.chunks)
        self.event_total = float(event.sum())
        self.event_x: Floats = event @ x
        self.event_offset = 0.0 if offset is None else float(event @ offset)

    @cached_property
    def idle(self) -> Bools:
        """The rows that are in no risk set."""
        return np.equal(self.sets.exposure(np.ones(len(self.sets.times))), 0)

    def shifted(self, offset: Floats) -> PartialLikelihood:
        """The same, with a further offset."""
        moved = copy.copy(self)
        moved.offset = offset if self.offset is None else self.offset + offset
        moved.event_offset += float(self.event @ offset)
        return moved

    def slot_arrays(self, count: int, detail: bool, *, wide: bool = True) -> dict[str, Floats]:
        """Room for the sums that `sweep_events` keeps for each of `count` slots.

        Unless `wide`, for the vectors alone.
        """
        if not detail and not self.efron:
            return {"hazard": np.zeros(count)}
        vectors = ["hazard", "total", "variance"] if detail else ["hazard"]
        matrices = ["mean"] if detail else []
        if self.efron:
            vectors += ["tied_hazard", "tied_variance"] if detail else ["tied_hazard"]
            matrices += ["hazard_gradient"] if detail else []
        arrays = {name: np.zeros(count) for name in vectors}
        return arrays | {name: np.zeros((count, self.x.shape[1])) for name in matrices if wide}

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
        sets, chunks = likelihood.sets, likelihood.chunks
        self.risk: Floats = np.empty(len(likelihood.x))
        self.shift = 0.0
        self._later = self._weigh_all(params)
        self._carried = sets.carried(self.risk, likelihood.x)
        self._by_slot = likelihood.slot_arrays(len(sets.times), detail, wide=len(chunks) == 1)
        self.hazard = self._by_slot["hazard"]
        if len(chunks) == 1:
            logs, means, self._mean_squares = self._sweep(chunks[0], self._by_slot)
        else:
            parts = each(lambda chunk: self._sweep(chunk, self._slots_of(chunk)), chunks)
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

    def _weigh_all(self, params: Floats) -> dict[Chunk, Floats]:
        """Fill in the risks and `shift`. Returns S1 and S0 of the rows that follow each chunk."""
        chunks = self.likelihood.chunks
        weighed = each(lambda chunk: self._weigh(chunk, params), chunks)
        if (largest := max([top for top, _ in weighed])) > LARGEST_EXPONENT:
            self.shift = largest - LARGEST_EXPONENT
            weighed = each(lambda chunk: self._weigh(chunk, params), chunks)
        return after(chunks, [totals for _, totals in weighed]) if len(chunks) > 1 else {}

    def _weigh(self, chunk: Chunk, params: Floats) -> tuple[float, Floats]:
        """Fill in the risks. Returns the largest η, and the sums that earlier chunks need."""
        likelihood, rows = self.likelihood, chunk.rows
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
        return largest, np.append(np.dot(risk, x), risk.sum()) if chunk.resumes else _NOTHING

    def _slots_of(self, chunk: Chunk) -> dict[str, Floats]:
        kept = {name: values[chunk.slots] for name, values in self._by_slot.items()}
        if not self._detail:
            return kept
        return self.likelihood.slot_arrays(len(chunk.sets.times), detail=True) | kept

    def _details(self, chunk: Chunk, *, spared: bool = False) -> dict[str, Floats]:
        """All of a chunk's sums by slot; with `spared`, Efron's `tied_hazard_gradient` too."""
        if "mean" in self._by_slot and not spared:
            return self._by_slot
        by_slot = self.likelihood.slot_arrays(len(chunk.sets.times), detail=True)
        if spared:
            by_slot["tied_hazard_gradient"] = np.zeros(by_slot["hazard_gradient"].shape)
        self._sweep(chunk, by_slot)
        return by_slot

    def _sweep(self, chunk: Chunk, by_slot: dict[str, Floats]) -> tuple[float, Floats, Floats]:
        likelihood, rows = self.likelihood, chunk.rows
        return sweep.sweep_events(
            chunk.sets,
            likelihood.x[rows],
            self.risk[rows],
            likelihood.event[rows],
            self._later.get(chunk),
            self._carried,
            by_slot,
        )

    @cached_property
    def _earlier_hazard(self) -> dict[Chunk, Floats]:
        chunks = self.likelihood.chunks
        return before(chunks, [self.hazard[chunk.slots].sum() for chunk in chunks[:-1]])

    def _expected(self, chunk: Chunk) -> Floats:
        rows, spared = chunk.rows, self._by_slot.get("tied_hazard")
        return sweep.expected_events(
            chunk.sets,
            self.hazard[chunk.slots],
            self.risk[rows],
            self.likelihood.event[rows],
            None if spared is None else spared[chunk.slots],
            float(self._earlier_hazard[chunk]) if chunk.resumes else 0.0,
            self._carried is not None,
        )

    @cached_property
    def expected(self) -> Floats:
        """Each row's weighted expected number of events."""
        return np.concatenate(each(self._expected, self.likelihood.chunks))

    @cached_property
    def second_moments(self) -> Floats:
        """X' diag(expected) X, which stands in for a running p × p sum."""
        x, chunks = self.likelihood.x, self.likelihood.chunks
        if len(chunks) == 1:
            return weighted_gram(x, self._expected(chunks[0]))
        grams = each(lambda chunk: weighted_gram(x[chunk.rows], self._expected(chunk)), chunks)
        # A trial step may overflow; Newton's method then rejects it.
        with np.errstate(over="ignore", invalid="ignore"):
            return sum(grams[1:], grams[0])

    @cached_property
    def information(self) -> Floats:
        moments = self.second_moments
        with np.errstate(invalid="ignore"):
            return moments - self._mean_squares

    def score_residuals(self) -> Floats:
        """By row: the score's derivative when its event and risk weights grow by one factor."""
        if len(self.likelihood.chunks) == 1:
            return next(self.score_blocks())[1]
        residuals = np.empty(self.likelihood.x.shape)
        for rows, block in self.score_blocks():
            residuals[rows] = block
        return residuals

    def score_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """`score_residuals` for one chunk after another, which takes little memory."""
        chunks, earlier = self.likelihood.chunks, _NOTHING
        at_once = min(thread_count(), _CHUNKS_AT_ONCE) if len(chunks) > 1 else 1
        for first in range(0, len(chunks), at_once):
            batch = chunks[first : first + at_once]
            for chunk, (block, hazard_gradient) in zip(
                batch, each(self._scores, batch), strict=True
            ):
                if chunk.resumes:
                    sweep.add_outer(block, self.risk[chunk.rows], earlier)
                earlier = earlier + hazard_gradient if chunk.resumes else hazard_gradient
                yield chunk.rows, block
            del block  # Before the next is made.

    def _scores(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """The residuals but for earlier chunks' `hazard_gradient`, and this chunk's sum of it."""
        likelihood, rows = self.likelihood, chunk.rows
        by_slot = self._details(chunk, spared=likelihood.efron)
        hazard_gradient = _hazard_gradient(by_slot)
        residuals = chunk.sets.exposure(hazard_gradient)
        if likelihood.efron:
            spared = by_slot["tied_hazard_gradient"]
            sweep.spare_ties(residuals, spared, chunk.sets.hi, likelihood.event[rows])
        sweep.finish_score_residuals(
            residuals,
            likelihood.x[rows],
            self.risk[rows],
            likelihood.event[rows],
            self._expected(chunk),
            chunk.sets.hi,
            by_slot["mean"],
        )
        return residuals, np.dot(np.ones(len(hazard_gradient)), hazard_gradient)


class DetailedSweep(Sweep):
    """A sweep that keeps its sums by slot; `sweep_events` defines them.

    Those with a column for each covariate are nearly as large as the design. Where there are
    several chunks, they are found again when they are wanted.
    """

    @property
    def total(self) -> Floats:
        """S0, the total risk."""
        return self._by_slot["total"]

    @cached_property
    def mean(self) -> Floats:
        """The risk-weighted mean of x."""
        if "mean" in self._by_slot:
            return self._by_slot["mean"]
        return self._collect(lambda by_slot: by_slot["mean"], slice(None))

    @property
    def variance(self) -> Floats:
        """The model-based variance of each hazard increment, at known coefficients."""
        return self._by_slot["variance"]

    def hazard_gradient(self, slots: slice = slice(None)) -> Floats:
        """Minus the derivative of the hazard increments in the coefficients, in a new array."""
        if "mean" in self._by_slot:
            return _hazard_gradient({n: v[slots] for n, v in self._by_slot.items()}).copy()
        return self._collect(_hazard_gradient, slots)

    def _collect(self, read: Callable[[dict[str, Floats]], Floats], slots: slice) -> Floats:
        first, last, _ = slots.indices(len(self.hazard))
        out = np.empty((last - first, self.likelihood.x.shape[1]))

        def fill(chunk: Chunk) -> None:
            own = chunk.slots
            begin, end = max(own.start, first), min(own.stop, last)
            values = read(self._details(chunk))
            out[begin - first : end - first] = values[begin - own.start : end - own.start]

        chunks = self.likelihood.chunks
        each(fill, [c for c in chunks if max(c.slots.start, first) < min(c.slots.stop, last)])
        return out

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


def _hazard_gradient(by_slot: dict[str, Floats]) -> Floats:
    if "hazard_gradient" in by_slot:
        return by_slot["hazard_gradient"]
    return by_slot["hazard"][:, None] * by_slot["mean"]


def _has_ties(chunk: Chunk, event: Floats) -> bool:
    slots = chunk.sets.hi.compress(event[chunk.rows] > 0)
    return bool(np.count_nonzero(slots[1:] == slots[:-1]))


def weighted_gram(x: Floats, weights: Floats) -> Floats:
    """X' diag(weights) X for weights >= 0, in fixed chunks so that threads don't change it."""
    if len(x) <= _GRAM_ROWS:
        return sweep.weighted_gram(x, weights)
    chunks = [slice(i, i + _GRAM_ROWS) for i in range(0, len(x), _GRAM_ROWS)]
    return np.sum(thread_map(lambda rows: sweep.weighted_gram(x[rows], weights[rows]), chunks), 0)
