"""A large Cox fit's sandwich, where each row is a unit and so the influence is a second design."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from survformula._ext import group_sums
from survformula.arrays import Floats
from survformula.core.cox import CoxFit
from survformula.inference.units import Uncertainty
from survformula.parallel import single_threaded_blas


class RowUncertainty(Uncertainty):
    """The covariance is summed a chunk at a time. `influence` is found again if it is wanted."""

    _fit: CoxFit
    _largest_squares: Floats

    def __init__(self, fit: CoxFit) -> None:
        width = len(fit.params)
        covariance, largest = np.zeros((width, width)), np.zeros(width)
        for _, block in fit.influence_blocks():
            covariance += block.T @ block
            np.maximum(largest, group_sums.summarise_squares(block)[0], out=largest)
            del block  # Before the next is made.
        vars(self).update(covariance=covariance, _fit=fit, _largest_squares=largest)

    @cached_property
    def influence(self) -> Floats:  # type: ignore[override]
        influence = np.empty(self._fit.covariates.x.shape)
        with single_threaded_blas:
            for rows, block in self._fit.influence_blocks():
                influence[rows] = block
        return influence

    @property
    def has_influence(self) -> bool:
        return True

    def largest_shares(self) -> Floats:
        return self._largest_squares / np.maximum(self.covariance.diagonal(), np.finfo(float).tiny)
