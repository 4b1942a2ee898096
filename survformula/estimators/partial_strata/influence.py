"""The influence functions of θ = (β, γ), from linearising EM's fixed point.

At that point the paper's scores (3) are zero. They depend on θ directly, through the
posterior, and through the baselines, which `Chain` eliminates. θ is standardised throughout.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from survformula.arrays import Floats, Ints
from survformula.core import links
from survformula.core.partial_likelihood import weighted_gram
from survformula.estimators.partial_strata.binned import BinRun
from survformula.estimators.partial_strata.chain import Chain, not_identified
from survformula.estimators.partial_strata.em import EMSolution
from survformula.inference.units import Uncertainty, Units

_CELLS_AT_ONCE = 1 << 17
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class _Block:
    """Uncertainty that move each row's log odds of the strata along one direction.

    Each does so in proportion to its column of `features`. The maps take such a column to the
    changes in event weight and risk, by position and stratum.
    """

    span: slice
    features: Floats
    direction: Floats
    moved: Floats
    """Rows × strata: the change in weight × Q along the direction."""
    events: sparse.csc_array
    risks: sparse.csc_array

    def spans(self) -> Iterator[slice]:
        """Its parameters, a few at a time, which bounds the memory."""
        step = max(2, _CELLS_AT_ONCE // self.moved.size)
        for begin in range(self.span.start, self.span.stop, step):
            yield slice(begin, min(begin + step, self.span.stop))


class _Rows:
    """The rows of a run, and how θ moves them."""

    def __init__(self, fit: EMSolution, run: BinRun) -> None:
        sample, rows, size = fit.sample, run.rows, fit.sample.nstrata
        self._fit, self._rows, self._shares = fit, rows, fit.shares[rows]
        self.weighted = self._shares * sample.weights[rows, None]
        self.fails, self.risk = sample.sets.fails[rows, None], fit.risk[rows, None]
        self.positions = sample.sets.hi[rows] - run.positions.start
        self._shape = (int(run.bounds[-1]), size)
        cells = (self.positions[:, None] * size + np.arange(size)).ravel().astype(np.int32)
        self._pattern = cells, np.arange(0, len(cells) + 1, size, dtype=np.int32)

    def blocks(self) -> Iterator[_Block]:
        """β, and then γ for each group of the stratum model and each stratum but the first."""
        fit, sample, rows = self._fit, self._fit.sample, self._rows
        cumhaz = fit.estimate.cumhaz[sample.sets.hi[rows]]
        cumhaz *= -self.risk
        yield self._block(0, sample.covariates.x[rows], cumhaz, is_beta=True)
        first = sample.covariates.x.shape[1]
        for part in fit.stratum_model.parts.values():
            own = slice(*np.searchsorted(part.sample.rows, [rows.start, rows.stop]))
            features = members = part.sample.z.T[own]
            if len(members) < len(cumhaz):
                features = np.zeros((len(cumhaz), members.shape[1]))
                features[part.sample.rows[own] - rows.start] = members
            for direction in np.eye(sample.nstrata)[1:]:
                along = np.broadcast_to(direction, cumhaz.shape)
                yield self._block(first, features, along, is_beta=False)
                first += features.shape[1]

    def _block(self, first: int, features: Floats, direction: Floats, *, is_beta: bool) -> _Block:
        mean = np.einsum("ik,ik->i", self._shares, direction)
        moved = self.weighted * (direction - mean[:, None])
        return _Block(
            slice(first, first + features.shape[1]),
            features,
            direction,
            moved,
            self.to_positions(moved * self.fails),
            self.to_positions((moved + self.weighted if is_beta else moved) * self.risk),
        )

    def to_positions(self, values: Floats) -> sparse.csc_array:
        """The map that weighs a row's number by its `values` and adds it to its position."""
        shape = (self._shape[0] * self._shape[1], len(values))
        return sparse.csc_array((values.ravel(), *self._pattern), shape=shape)

    def changes(self, block: _Block, span: slice) -> tuple[Floats, Floats]:
        """The chain's e and f from a unit change in each of some of a block's parameters."""
        first = block.span.start
        columns = np.ascontiguousarray(block.features[:, span.start - first : span.stop - first])
        shape = (*self._shape, columns.shape[1])
        return (block.events @ columns).reshape(shape), (block.risks @ columns).reshape(shape)

    def every_change(self) -> Iterator[tuple[slice, Floats, Floats]]:
        for block in self.blocks():
            for span in block.spans():
                yield span, *self.changes(block, span)


class Linearisation:
    """Each unit's influence on θ, and the baselines' derivatives in θ."""

    def __init__(self, fit: EMSolution, units: Units) -> None:
        self.fit, self.units, self.chain = fit, units, Chain(fit)
        parts = fit.stratum_model.parts.values()
        self.unscale: Floats = block_diag(
            np.diag(1 / fit.sample.covariates.scale), *(part.unscale for part in parts)
        )
        """Takes θ to the user's units."""
        self.parameters = Uncertainty.robust(self._influence(), units)

    @property
    def covariance(self) -> Floats:
        """Of β and γ together, in the user's units."""
        covariance = self.unscale @ self.parameters.covariance @ self.unscale.T
        return (covariance + covariance.T) / 2

    @cached_property
    def runs(self) -> list[BinRun]:
        """Whatever has an entry for each position and parameter is made a run at a time."""
        return self.fit.sample.runs(_ROWS_AT_ONCE)

    def gradient(self, run: BinRun, wanted: Ints) -> Floats:
        """Positions × strata × θ: the cumulative baseline hazards' derivatives within a run."""
        gradient = np.empty((len(wanted), self.chain.size, len(self.unscale)))
        closings = self._closings
        for span, events, risks in _Rows(self.fit, run).every_change():
            response = self.chain.response(run, events, risks, closings[:, :, span])
            gradient[:, :, span] = response[wanted]
        return gradient

    @cached_property
    def _closings(self) -> Floats:
        arrivals = np.empty((self.chain.nbins, 2 * self.chain.size, len(self.unscale)))
        for run in self.runs:
            for span, events, risks in _Rows(self.fit, run).every_change():
                arrivals[run.bins, :, span] = self.chain.arrivals(run, events, risks)
        return self.chain.closings(arrivals)

    def own_arrivals(self) -> Floats:
        """Rows × 2K: the arrival from each row's own event and risk."""
        arrivals = np.empty((len(self.fit.risk), 2 * self.chain.size))
        for run in self.runs:
            rows = _Rows(self.fit, run)
            from_events, from_risks = self.chain.unit_arrivals(run)
            arrivals[run.rows] = np.einsum(
                "ik,ikj->ij", rows.weighted * rows.fails, from_events[rows.positions]
            ) + np.einsum("ik,ikj->ij", rows.weighted * rows.risk, from_risks[rows.positions])
        return arrivals

    def _influence(self) -> Floats:
        everyone = _Rows(self.fit, *self.fit.sample.runs(len(self.fit.risk)))
        blocks = list(everyone.blocks())
        scores, information = self._complete_data(blocks)
        own_events = everyone.to_positions(everyone.weighted * everyone.fails)
        own_risks = everyone.to_positions(everyone.weighted * everyone.risk)

        def through_baselines(block: _Block, span: slice) -> None:
            by_event, by_risk = self._score_slopes(*everyone.changes(block, span))
            scores[:, span] += own_events.T @ by_event + own_risks.T @ by_risk
            for other in blocks:
                by_row = other.events.T @ by_event + other.risks.T @ by_risk
                information[span, other.span] -= by_row.T @ other.features

        for block in blocks:
            for span in block.spans():
                through_baselines(block, span)
        try:
            inverse = np.linalg.inv(information)
        except np.linalg.LinAlgError:
            raise not_identified() from None
        if not np.isfinite(inverse).all():
            raise not_identified()
        for begin in range(0, len(scores), _ROWS_AT_ONCE):
            rows = slice(begin, begin + _ROWS_AT_ONCE)
            scores[rows] = scores[rows] @ inverse.T
        return scores

    def _score_slopes(self, on_h: Floats, on_x: Floats) -> tuple[Floats, Floats]:
        """The derivatives of some scores in the chain's e and f, by way of the baselines.

        Their derivatives in the baselines are the same parameters' own e and f, transposed.
        """
        on_h = self.fit.sample.by_bin(on_h) * self.chain.over_binned[:, :, None]
        by_event, by_risk = self.chain.slopes(np.negative(on_x, out=on_x), on_h)
        return by_event.reshape(-1, on_x.shape[2]), by_risk.reshape(-1, on_x.shape[2])

    def _complete_data(self, blocks: list[_Block]) -> tuple[Floats, Floats]:
        """The rows' scores, and minus their derivative in θ with the baselines held fixed."""
        fit, sample, regression = self.fit, self.fit.sample, self.fit.stratum_model
        expected = -sample.weights * np.einsum("ik,ik->i", fit.shares, blocks[0].direction)
        gaps = fit.shares.T[1:].copy()
        for part in regression.parts.values():
            odds = part.params.reshape(len(gaps), -1) @ part.sample.z
            gaps[:, part.sample.rows] -= links.probabilities("logit", odds)[1:]
        gaps *= sample.weights
        residuals = [
            sample.weights * sample.sets.fails - expected,
            *[*gaps] * len(regression.parts),
        ]
        information = block_diag(
            weighted_gram(sample.covariates.x, expected),
            *(part.likelihood.information for part in regression.parts.values()),
        )
        scores = np.empty((len(expected), len(information)))
        for block, residual in zip(blocks, residuals, strict=True):
            np.multiply(block.features, residual[:, None], out=scores[:, block.span])
            for other in blocks:
                lost = np.einsum("ik,ik->i", block.moved, other.direction)
                for begin in range(0, len(sample.unknown), _ROWS_AT_ONCE):
                    rows = sample.unknown[begin : begin + _ROWS_AT_ONCE]
                    weighted = block.features[rows].T * lost[rows]
                    information[block.span, other.span] -= weighted @ other.features[rows]
        return scores, information
