"""The independent units of a fit, and the estimates whose influence on them is known.

Throughout, a row's *influence* on an estimate is the derivative in the logarithm of its
case weight. A unit's influence is the sum over its rows, and the robust covariance is the
sum over units of the outer products: the infinitesimal jackknife.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula._ext import pooling
from survformula.arrays import Floats, Ints
from survformula.core.cox import CoxFit


@dataclass(frozen=True, eq=False)
class Units:
    """Each row's cluster, or the row itself."""

    codes: Ints
    count: int
    clustered: bool

    @classmethod
    def of(cls, nobs: int, clusters: Ints | None = None, order: Ints | None = None) -> Units:
        """Units for rows taken in `order`, such as a `RiskSets.order`."""
        if clusters is None:
            return cls(np.arange(nobs), nobs, clustered=False)
        codes = clusters if order is None else clusters[order]
        return cls(codes, int(codes.max()) + 1, clustered=True)

    def pool(self, by_row: Floats) -> Floats:
        """Sum a rows × m matrix within units."""
        by_row = np.ascontiguousarray(by_row)
        return pooling.sum_by_code(self.codes, by_row, self.count) if self.clustered else by_row


@dataclass(frozen=True, eq=False)
class Parameters:
    """The uncertainty of a vector of estimates.

    `loadings` is each unit's influence on them. A model-based covariance has none, and such
    estimates count as uncorrelated with everything else.
    """

    covariance: Floats
    loadings: Floats | None = None

    @classmethod
    def robust(cls, influence: Floats, units: Units) -> Parameters:
        """From each row's influence, in the order of `units`."""
        loadings = units.pool(influence)
        return cls(loadings.T @ loadings, loadings)

    @classmethod
    def of_fit(cls, fit: CoxFit, units: Units) -> Parameters:
        """The same as `robust(fit.influence(), units)`, without holding every row's influence."""
        loadings = np.zeros((units.count, len(fit.params)))
        for rows, influence in fit.influence_blocks():
            pooling.add_by_code(loadings, units.codes[rows], influence)
        return cls(loadings.T @ loadings, loadings)

    def covariance_with(self, other: Parameters) -> Floats:
        if other is self:
            return self.covariance
        if self.loadings is None or other.loadings is None:
            return np.zeros((len(self.covariance), len(other.covariance)))
        return self.loadings.T @ other.loadings
