"""The partial likelihood's information about the rows' linear predictors, as an operator.

That information is diag(expected) − M, with M = Σ_k d_k m_k m_kᵀ over the slots, where m_k holds
the rows' shares of the risk. A product with M takes one pass over the rows.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from survformula._ext import group_sums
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
        self.variance: Floats = sweep.hazard**2 / events
        if not sweep.likelihood.efron:
            return
        # Only the failures that share a slot need Efron's terms, and often they are few.
        failed = np.flatnonzero(sweep.likelihood.event > 0)
        slot = self.sets.hi[failed] - 1
        shares = np.bincount(slot)[slot] > 1
        self._rows, slot = failed[shares], slot[shares]
        starts = np.append(True, slot[1:] != slot[:-1])
        self._slots, self._place = slot[starts], np.cumsum(starts) - 1
        place, risk = self._place, sweep.risk
        count = np.bincount(place)[place]
        share = (np.arange(len(slot)) - np.flatnonzero(starts)[place]) / count
        leaving = sums_by(place, risk[self._rows])[place]
        terms = events[slot] / count / (self.sets.at_risk(risk)[slot] - share * leaving) ** 2
        self.variance[self._slots] = sums_by(place, terms)
        once, twice = (sums_by(slot, terms * share**power, len(events)) for power in (1, 2))
        self.tied = once, twice

    def hazard_gradient(self, z: Floats) -> tuple[Floats, Floats | None]:
        """Minus the increments' derivatives along each column of `z`; and what each tie spares."""
        risk = self.sweep.risk
        if z.shape[1] == 1 and not len(self.sets.entering):
            # Without delayed entry nothing is subtracted, so signed terms are safe.
            sums = self.sets.at_risk(risk * z[:, 0])[:, None]
        else:
            sums = self.sets.at_risk_sums(risk, z)[1]
        if self.tied is None:
            sums *= self.variance[:, None]
            return sums, None
        rows, slots = self._rows, self._slots
        once, twice = (each[slots, None] for each in self.tied)
        tied = np.ascontiguousarray(z.take(rows, axis=0) * risk[rows, None])
        leaving = group_sums.sum_by_code(self._place, tied, len(slots))
        spared = once * sums[slots] - twice * leaving
        sums *= self.variance[:, None]
        sums[slots] -= once * leaving
        return sums, spared

    def shared(self, z: Floats) -> Floats:
        """M z, for rows × columns."""
        gradient, spared = self.hazard_gradient(z)
        sums = self.sets.exposure(gradient)
        if spared is not None:
            group_sums.add_by_code(sums, self._rows, (-spared).take(self._place, axis=0))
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
