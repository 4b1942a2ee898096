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

_COLUMNS_AT_ONCE = 4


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

    @cached_property
    def gradient(self) -> Floats:
        """Positions × strata × θ: the derivatives of the cumulative baseline hazards."""
        gradient = np.empty((*self.fit.estimate.hazard.shape, len(self.unscale)))
        for span, events, risks in self._changes(self._blocks()):
            gradient[:, :, span] = self.chain.response(events, risks)
        return gradient

    def _influence(self) -> Floats:
        fit, sample, chain, blocks = self.fit, self.fit.sample, self.chain, self._blocks()
        scores, information = self._complete_data(blocks)
        weighted = fit.shares * sample.weights[:, None]
        own_events = self._to_positions(weighted * sample.sets.fails[:, None])
        own_risks = self._to_positions(weighted * fit.risk[:, None])
        for span, events, risks in self._changes(blocks):
            # The scores' derivatives in the baselines are these same changes, transposed.
            on_h = sample.by_bin(events) * chain.over_binned[:, :, None]
            by_event, by_risk = (
                slopes.reshape(-1, slopes.shape[2]) for slopes in chain.slopes(-risks, on_h)
            )
            scores[:, span] += own_events.T @ by_event + own_risks.T @ by_risk
            for block in blocks:
                by_row = block.events.T @ by_event + block.risks.T @ by_risk
                information[span, block.span] -= by_row.T @ block.features
        try:
            inverse = np.linalg.inv(information)
        except np.linalg.LinAlgError:
            raise not_identified() from None
        if not np.isfinite(inverse).all():
            raise not_identified()
        return scores @ inverse.T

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
            features = block.features[sample.unknown]
            for other in blocks:
                lost = np.einsum("ik,ik->i", block.moved, other.direction)[sample.unknown]
                information[block.span, other.span] -= (features.T * lost) @ other.features[
                    sample.unknown
                ]
        return scores, information

    def _blocks(self) -> list[_Block]:
        """β, and then γ for each group of the stratum model and each stratum but the first."""
        fit, sample = self.fit, self.fit.sample
        cumhaz = fit.estimate.hazard.cumsum(axis=0)[sample.sets.hi]
        blocks = [self._block(0, sample.covariates.x, -fit.risk[:, None] * cumhaz, is_beta=True)]
        for part in fit.stratum_model.parts.values():
            features = np.zeros((len(fit.risk), len(part.sample.z)))
            features[part.sample.rows] = part.sample.z.T
            for direction in np.eye(sample.nstrata)[1:]:
                along = np.broadcast_to(direction, fit.shares.shape)
                blocks.append(self._block(blocks[-1].span.stop, features, along, is_beta=False))
        return blocks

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

    def _changes(self, blocks: list[_Block]) -> Iterator[tuple[slice, Floats, Floats]]:
        """The chain's e and f for a few parameters at a time, which bounds the memory."""
        shape = self.fit.estimate.hazard.shape
        for block in blocks:
            for begin in range(0, block.features.shape[1], _COLUMNS_AT_ONCE):
                columns = np.ascontiguousarray(block.features[:, begin : begin + _COLUMNS_AT_ONCE])
                first, count = block.span.start + begin, columns.shape[1]
                yield (
                    slice(first, first + count),
                    (block.events @ columns).reshape(*shape, count),
                    (block.risks @ columns).reshape(*shape, count),
                )
