"""The independent units of a fit, and the chain rule through its estimated weights.

Throughout, a row's *influence* φ on an estimate is the derivative in the logarithm of its
case weight. The robust covariance is the sum over units of the outer products of their
influence: the infinitesimal jackknife.

Where the weights depend on estimated parameters θ, with s = ∂ log(weight)/∂θ by row and L the
units' influence on θ,

    a unit's influence = Σ φ over its rows + L · (sᵀφ).

`Units` is the one place where that is written, so an estimator that pools its rows' influence
through it allows for every auxiliary model.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survformula._ext import group_sums
from survformula.arrays import Floats, Ints
from survformula.core import row_blocks
from survformula.core.cox import CoxFit
from survformula.parallel import thread_map

_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Units:
    """The unit of each of an estimator's rows: its cluster, or its row of the cohort."""

    codes: Ints
    count: int
    pooled: bool
    """False where row i is unit i, so that there is nothing to sum."""
    order: Ints | None = None
    """Where the units are the cohort's rows in another order: the row of each."""
    slopes: Floats | None = None
    """s, rows × parameters."""
    auxiliary: Uncertainty | None = None
    """That of θ, with L."""

    @classmethod
    def of(cls, nobs: int, clusters: Ints | None = None, order: Ints | None = None) -> Units:
        """Units for rows taken in `order`, such as a `RiskSets.order`."""
        if clusters is None:
            return cls(np.arange(nobs), nobs, pooled=False, order=order)
        codes = clusters if order is None else clusters[order]
        return cls(codes, int(codes.max()) + 1, pooled=True)

    def take(self, rows: Ints) -> Units:
        """The same units, for some of the rows."""
        slopes = None if self.slopes is None else self.slopes.take(rows, axis=0)
        return replace(self, codes=self.codes[rows], pooled=True, slopes=slopes)

    def pool(self, by_row: Floats) -> Floats:
        """The units' influence, from that of the rows at fixed weights."""
        by_row = np.ascontiguousarray(by_row)
        sums = group_sums.sum_by_code(self.codes, by_row, self.count) if self.pooled else by_row
        return self.chained(sums, self.jacobian(by_row))

    def pool_blocks(
        self,
        blocks: Iterable[tuple[Ints | slice, Floats]],
        width: int,
        jacobian: Floats | None = None,
    ) -> Floats:
        """The same, from some rows and their influence at a time. Other rows have none.

        `jacobian` is for rows without slopes, where θ acts in another way.
        """
        sums = np.zeros((self.count, width))
        if jacobian is None:
            jacobian = self.jacobian(sums[:0], slice(0))
        for rows, influence in blocks:
            group_sums.add_by_code(sums, self.codes[rows], influence)
            if self.slopes is not None:
                jacobian = jacobian + self.jacobian(influence, rows)

        def chain(units: slice) -> None:
            sums[units] = self.chained(sums[units], jacobian, units)

        if len(jacobian):
            thread_map(chain, row_blocks.blocks(self.count, width))
        return sums

    def jacobian(self, by_row: Floats, rows: Ints | slice = _ALL) -> Floats:
        """sᵀφ over `rows`: the estimates' derivatives in θ, parameters × estimates."""
        return (
            np.empty((0, by_row.shape[1])) if self.slopes is None else self.slopes[rows].T @ by_row
        )

    def chained(self, sums: Floats, jacobian: Floats, units: slice = _ALL) -> Floats:
        """Σφ + L · jacobian, given Σφ for a range of `units` and the jacobian of all rows."""
        if not len(jacobian):
            return sums
        assert self.auxiliary is not None and self.auxiliary.influence is not None
        total = self.auxiliary.influence[units] @ jacobian
        total += sums
        return total


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The covariance of a vector of estimates, and each unit's influence on them.

    A model-based covariance has no `influence`, and such estimates count as uncorrelated with
    everything else.
    """

    covariance: Floats
    influence: Floats | None = None

    @classmethod
    def of(cls, influence: Floats) -> Uncertainty:
        """From each unit's influence."""
        influence = np.ascontiguousarray(influence)
        return cls(influence.T @ influence, influence)

    @classmethod
    def robust(cls, influence: Floats, units: Units) -> Uncertainty:
        """From each row's influence, in the order of `units`."""
        return cls.of(units.pool(influence))

    @classmethod
    def of_fit(cls, fit: CoxFit, units: Units) -> Uncertainty:
        """The same as `robust(fit.influence(), units)`, without holding every row's influence."""
        return cls.of(units.pool_blocks(fit.influence_blocks(), len(fit.params)))

    @property
    def has_influence(self) -> bool:
        return self.influence is not None

    def largest_shares(self) -> Floats:
        """For each estimate, the largest part of its variance that one unit has."""
        assert self.influence is not None
        variance = np.maximum(np.diag(self.covariance), np.finfo(float).tiny)
        return np.asarray(group_sums.summarise_squares(self.influence)[0] / variance)

    def mapped(self, matrix: Floats) -> Uncertainty:
        """That of `matrix` times the estimates."""
        covariance = matrix @ self.covariance @ matrix.T
        influence = None if self.influence is None else self.influence @ matrix.T
        return Uncertainty((covariance + covariance.T) / 2, influence)

    def covariance_with(self, other: Uncertainty) -> Floats:
        if other is self:
            return self.covariance
        if self.influence is None or other.influence is None:
            return np.zeros((len(self.covariance), len(other.covariance)))
        return self.influence.T @ other.influence


class Deferred(Uncertainty):
    """From each unit's influence, with a covariance that waits until a curve needs it."""

    def __init__(self, influence: Floats) -> None:
        object.__setattr__(self, "influence", np.ascontiguousarray(influence))

    @cached_property
    def covariance(self) -> Floats:  # type: ignore[override]
        assert self.influence is not None
        return self.influence.T @ self.influence
