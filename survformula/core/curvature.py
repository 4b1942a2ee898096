"""The partial likelihood's information about the rows' linear predictors, as an operator.

That information is diag(expected) − M, with M = Σ_k d_k m_k m_kᵀ over the slots, where m_k holds
the rows' shares of the risk. A product with M takes one pass over the rows.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from survformula._ext import sweep as kernels
from survformula.arrays import Floats, Ints
from survformula.core.partial_likelihood import Sweep

_MOST_STEPS = 500


def sums_by(codes: Ints, values: Floats, count: int = 0) -> Floats:
    return np.asarray(np.bincount(codes, values, count), dtype=float)


class Curvature:
    """At one sweep. With the denominators D_l of `sweep_events`, `variance` is Σ 1/D_l² by slot.

    Under Efron's rule `tied` holds the same sum with a factor l/m, and with its square.
    """

    def __init__(self, sweep: Sweep, events: Floats) -> None:
        """`events` is the total event weight of each slot."""
        self.sweep, self.sets = sweep, sweep.likelihood.sets
        self.tied: tuple[Floats, Floats] | None = None
        if not sweep.likelihood.efron:
            self.variance: Floats = sweep.hazard**2 / events
            return
        failed = np.flatnonzero(sweep.likelihood.event)
        slot = self.sets.hi[failed] - 1
        count = np.bincount(slot)
        share = (np.arange(len(slot)) - (np.cumsum(count) - count)[slot]) / count[slot]
        leaving = sums_by(slot, sweep.risk[failed])
        denominator = self.sets.at_risk(sweep.risk)[slot] - share * leaving[slot]
        terms = (events / count)[slot] / denominator**2
        self.variance, once, twice = (sums_by(slot, terms * share**power) for power in range(3))
        self.tied = once, twice

    def hazard_gradient(self, z: Floats) -> tuple[Floats, Floats | None]:
        """Minus the increments' derivatives along each column of `z`; and what a tie is spared."""
        risk = self.sweep.risk
        if z.shape[1] == 1 and not len(self.sets.entering):
            # Without delayed entry nothing is subtracted, so signed terms are safe.
            sums = self.sets.at_risk(risk * z[:, 0])[:, None]
        else:
            sums = self.sets.at_risk_sums(risk, z)[1]
        if self.tied is None:
            sums *= self.variance[:, None]
            return sums, None
        once, twice = (each[:, None] for each in self.tied)
        leaving = self.sets.event_sums(z * risk[:, None])
        return self.variance[:, None] * sums - once * leaving, once * sums - twice * leaving

    def shared(self, z: Floats) -> Floats:
        """M z, for rows × columns."""
        gradient, spared = self.hazard_gradient(z)
        sums = self.sets.exposure(gradient)
        if spared is not None:
            kernels.spare_ties(sums, spared, self.sets.hi, self.sweep.likelihood.event)
        sums *= self.sweep.risk[:, None]
        return sums


def conjugate_gradients(
    times: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    target: Floats,
    tolerance: float,
) -> Floats:
    """Solve `times(x) = target` for each column, to a residual of this relative size."""
    solution, residual = np.zeros(target.shape), target.copy()
    direction = precondition(residual)
    size = np.einsum("ij,ij->j", residual, direction)
    enough = tolerance**2 * size
    for _ in range(_MOST_STEPS):
        if not (open_ := size > enough).any():
            break
        product = times(direction)
        bend = np.einsum("ij,ij->j", direction, product)
        open_ &= bend > 0
        length = np.divide(size, bend, out=np.zeros(len(size)), where=open_)
        solution += length * direction
        residual -= length * product
        scaled, previous = precondition(residual), size
        size = np.einsum("ij,ij->j", residual, scaled) * open_
        direction = scaled + np.divide(size, previous, out=length, where=open_) * direction
    return solution
