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

from survformula.arrays import Floats
from survformula.core.partial_likelihood import weighted_gram
from survformula.inference.units import Parameters, Units
from survformula.limits import check_result_size
from survformula.models.partial_strata.chain import Chain, not_identified
from survformula.models.partial_strata.em import PartialStrataFit

_CELLS_AT_ONCE = 1 << 17
_ROWS_AT_ONCE = 8192


@dataclass(frozen=True, eq=False)
class _Block:
    """Parameters that move each row's log odds of the strata along one direction.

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


class Linearisation:
    """Each unit's influence on θ, and the baselines' derivatives in θ."""

    def __init__(self, fit: PartialStrataFit, units: Units) -> None:
        self.fit, self.units, self.chain = fit, units, Chain(fit)
        parts = fit.stratum_model.parts.values()
        self.unscale: Floats = block_diag(
            np.diag(1 / fit.sample.covariates.scale), *(part.unscale for part in parts)
        )
        """Takes θ to the user's units."""
        check_result_size(
            len(fit.risk) * len(self.unscale),
            "The standard errors",
            "Use fewer strata, or fewer terms in stratum_model.",
        )
        self.parameters = Parameters.robust(self._influence(), units)

    @property
    def covariance(self) -> Floats:
        """Of β and γ together, in the user's units."""
        covariance = self.unscale @ self.parameters.covariance @ self.unscale.T
        return (covariance + covariance.T) / 2

    def gradient(self) -> Floats:
        """Positions × strata × θ: the derivatives of the cumulative baseline hazards."""
        gradient = np.empty((*self.fit.estimate.hazard.shape, len(self.unscale)))
        for block in self._blocks():
            for span in block.spans():
                gradient[:, :, span] = self.chain.response(*self._changes(block, span))
        return gradient

    def _influence(self) -> Floats:
        fit, sample, blocks = self.fit, self.fit.sample, list(self._blocks())
        scores, information = self._complete_data(blocks)
        own_events = self._to_positions(fit.shares * (sample.weights * sample.sets.fails)[:, None])
        own_risks = self._to_positions(fit.shares * (sample.weights * fit.risk)[:, None])

        def through_baselines(block: _Block, span: slice) -> None:
            by_event, by_risk = self._score_slopes(block, span)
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

    def _score_slopes(self, block: _Block, span: slice) -> tuple[Floats, Floats]:
        """The derivatives of some scores in the chain's e and f, by way of the baselines.

        Their derivatives in the baselines are the same parameters' own e and f, transposed.
        """
        on_h, on_x = self._changes(block, span)
        on_h = self.fit.sample.by_bin(on_h) * self.chain.over_binned[:, :, None]
        by_event, by_risk = self.chain.slopes(np.negative(on_x, out=on_x), on_h)
        return by_event.reshape(-1, on_x.shape[2]), by_risk.reshape(-1, on_x.shape[2])

    def _complete_data(self, blocks: list[_Block]) -> tuple[Floats, Floats]:
        """The rows' scores, and minus their derivative in θ with the baselines held fixed."""
        fit, sample, regression = self.fit, self.fit.sample, self.fit.stratum_model
        expected = -sample.weights * np.einsum("ik,ik->i", fit.shares, blocks[0].direction)
        gaps = (fit.shares - regression.probabilities()).T[1:] * sample.weights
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

    def _blocks(self) -> Iterator[_Block]:
        """β, and then γ for each group of the stratum model and each stratum but the first."""
        fit, sample = self.fit, self.fit.sample
        cumhaz = fit.estimate.hazard.cumsum(axis=0)[sample.sets.hi]
        cumhaz *= -fit.risk[:, None]
        yield self._block(0, sample.covariates.x, cumhaz, is_beta=True)
        first = sample.covariates.x.shape[1]
        for part in fit.stratum_model.parts.values():
            features = part.sample.z.T
            if len(features) < len(fit.risk):
                features = np.zeros((len(fit.risk), features.shape[1]))
                features[part.sample.rows] = part.sample.z.T
            for direction in np.eye(sample.nstrata)[1:]:
                along = np.broadcast_to(direction, fit.shares.shape)
                yield self._block(first, features, along, is_beta=False)
                first += features.shape[1]

    def _block(self, first: int, features: Floats, direction: Floats, *, is_beta: bool) -> _Block:
        fit, sample = self.fit, self.fit.sample
        weighted = fit.shares * sample.weights[:, None]
        moved = weighted * (direction - np.einsum("ik,ik->i", fit.shares, direction)[:, None])
        return _Block(
            slice(first, first + features.shape[1]),
            features,
            direction,
            moved,
            self._to_positions(moved * sample.sets.fails[:, None]),
            self._to_positions((moved + weighted if is_beta else moved) * fit.risk[:, None]),
        )

    def _to_positions(self, values: Floats) -> sparse.csc_array:
        """The map that weighs a row's number by its `values` and adds it to its position."""
        shape = (self.fit.estimate.hazard.size, len(values))
        return sparse.csc_array((values.ravel(), *self._pattern), shape=shape)

    @cached_property
    def _pattern(self) -> tuple[np.ndarray, np.ndarray]:
        positions, size = self.fit.sample.sets.hi, self.chain.size
        cells = (positions[:, None] * size + np.arange(size)).ravel()
        return cells.astype(np.int32), np.arange(0, len(cells) + 1, size, dtype=np.int32)

    def _changes(self, block: _Block, span: slice) -> tuple[Floats, Floats]:
        """The chain's e and f from a unit change in each of some of a block's parameters."""
        first = block.span.start
        columns = np.ascontiguousarray(block.features[:, span.start - first : span.stop - first])
        shape = (*self.fit.estimate.hazard.shape, columns.shape[1])
        return (block.events @ columns).reshape(shape), (block.risks @ columns).reshape(shape)
