"""The partial likelihood's information about the rows' linear predictors, as an operator.

That information is diag(expected) − M, with M = Σ_k d_k m_k m_kᵀ over the slots, where m_k holds
the rows' shares of the risk. A product with M takes one pass over the rows.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from survformula._ext import group_sums, shared_effects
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
        self.tied_rows, slot = failed[shares], slot[shares]
        starts = np.append(True, slot[1:] != slot[:-1])
        self._slots, self._place = slot[starts], np.cumsum(starts) - 1
        place, risk = self._place, sweep.risk
        count = np.bincount(place)[place]
        share = (np.arange(len(slot)) - np.flatnonzero(starts)[place]) / count
        leaving = sums_by(place, risk[self.tied_rows])[place]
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
        return sums, self._to_gradient(sums, lambda tied: z.take(tied, axis=0))

    def group_gradient(self, codes: Ints, effects: Floats) -> tuple[Floats, Floats | None]:
        """`hazard_gradient` along effects[codes], for groups × columns."""
        if len(self.sets.entering) or not effects.shape[1]:
            return self.hazard_gradient(effects.take(codes, axis=0))
        sums = self._grouped(codes, len(effects)).effect_sums(np.ascontiguousarray(effects))
        return sums, self._to_gradient(sums, lambda tied: effects.take(codes[tied], axis=0))

    def _to_gradient(self, sums: Floats, z_at: Callable[[Ints], Floats]) -> Floats | None:
        """Turn the slots' Σ risk × z into `hazard_gradient`. Returns what each tie spares."""
        if self.tied is None:
            sums *= self.variance[:, None]
            return None
        rows, slots = self.tied_rows, self._slots
        once, twice = (each[slots, None] for each in self.tied)
        tied = np.ascontiguousarray(z_at(rows) * self.sweep.risk[rows, None])
        leaving = group_sums.sum_by_code(self._place, tied, len(slots))
        spared: Floats = once * sums[slots] - twice * leaving
        sums *= self.variance[:, None]
        sums[slots] -= once * leaving
        return spared

    def _by_row(self, gradient: Floats, spared: Floats | None) -> Floats:
        """M z, from the `hazard_gradient` along z."""
        sums = self.sets.exposure(gradient)
        if spared is not None:
            group_sums.add_by_code(sums, self.tied_rows, (-spared).take(self._place, axis=0))
        sums *= self.sweep.risk[:, None]
        return sums

    def by_group(self, gradient: Floats, spared: Floats | None, codes: Ints, count: int) -> Floats:
        """Each group's sum of M z, from the `hazard_gradient` along z, which is overwritten."""
        if len(self.sets.entering) or not gradient.shape[1]:
            return group_sums.sum_by_code(codes, self._by_row(gradient, spared), count)
        sums = self._grouped(codes, count).exposure_sums(gradient)
        if spared is not None:
            rows = self.tied_rows
            group_sums.add_rows(sums, codes[rows], -self.sweep.risk[rows], spared, self._place)
        return sums

    def _grouped(self, codes: Ints, count: int) -> shared_effects.Rows:
        no_columns = np.empty((len(codes), 0))
        return shared_effects.Rows(self.sets, no_columns, codes, count, self.sweep.risk)

    def grouped_product(
        self, x: Floats, codes: Ints, coefficients: Floats, effects: Floats
    ) -> tuple[Floats, Floats]:
        """xᵀw and each group's sum of w = information × (x × coefficients + effects[codes])."""
        risk, expected = self.sweep.risk, self.sweep.expected
        if len(self.sets.entering):
            z: Floats = x @ coefficients + effects.take(codes)
            w = expected * z - self._by_row(*self.hazard_gradient(z[:, None]))[:, 0]
            return w @ x, sums_by(codes, w, len(effects))
        rows = shared_effects.Rows(self.sets, x, codes, len(effects), risk)
        z, gradient = rows.predictors(*map(np.ascontiguousarray, (coefficients, effects)))
        spared = self._to_gradient(gradient[:, None], lambda tied: z[tied, None])
        z *= expected
        if spared is not None:
            z[self.tied_rows] += risk[self.tied_rows] * spared[self._place, 0]
        return rows.residual_sums(z, gradient)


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
