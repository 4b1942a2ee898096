"""A subject's cumulative hazard: the generalised Breslow estimate (4.1), and its influence."""

from __future__ import annotations

from functools import partial

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.formula.design import Subjects
from survformula.inference.curves import Curve
from survformula.inference.knots import Block, KnotProcess, Source
from survformula.models.time_varying.estimate import Estimate
from survformula.models.time_varying.windows import Windows, blocks, relative_risk


class Hazard:
    """Σ over grid points of the subject's relative risk there × that hat's share of dN/S0.

    `order` puts the design's columns in the sample's order.
    """

    def __init__(self, estimate: Estimate, order: Ints) -> None:
        self._estimate, self._order = estimate, order
        rows = estimate.sample.rows.holding(estimate.constants)
        self._tables = rows.tables(Windows.hats(estimate.tuning.grid), estimate.path, baseline=True)

    def cumhaz(self, subjects: Subjects, times: Floats) -> Floats:
        """Times × subjects, for subjects of one stratum."""
        stratum, tables = int(subjects.strata[0]), self._tables
        ends, risks = self._ends(stratum, times), self._risks(subjects)[1]
        values = np.empty((len(times), risks.shape[1]))
        for part in blocks(len(times), len(risks)):
            values[part] = tables.read(tables.sums[:, 0], stratum, ends[part]) @ risks
        return values

    def curve(self, subject: Subjects, times: Floats) -> Curve:
        stratum = int(subject.strata[0])
        ends = self._ends(stratum, times)
        source = Source(ends, partial(self._influence, subject, ends), np.ones(len(times)))
        process = KnotProcess.of(self._estimate.sample.units, (source,))
        return Curve(times, self.cumhaz(subject, times)[:, 0], process, "cumhaz")

    def _ends(self, stratum: int, times: Floats) -> Ints:
        sets = self._tables.rows.sets
        slots = sets.slots(stratum)
        return slots.start + np.searchsorted(sets.times[slots], times, side="right")

    def _risks(self, subjects: Subjects) -> tuple[Floats, Floats]:
        """Standardised covariates, and relative risks as grid × subjects."""
        estimate, q = self._estimate, self._estimate.sample.nvarying
        x, offset = estimate.sample.covariates.standardise(
            subjects.x[:, self._order], subjects.offset, subjects.strata
        )
        return x, relative_risk(estimate.path @ x[:, :q].T + x[:, q:] @ estimate.constants + offset)

    def _influence(self, subject: Subjects, every_end: Ints, positions: Ints) -> Block:
        estimate, tables, ends = self._estimate, self._tables, every_end[positions]
        stratum, q = int(subject.strata[0]), estimate.sample.nvarying
        (x,), risks = self._risks(subject)
        sums = tables.read(tables.sums[:, : len(x) + 1], stratum, ends)
        gradient = ((sums[:, :, :1] * x - sums[:, :, 1:]) * risks).transpose(1, 2, 0)
        on_local = np.tensordot(estimate.tuning.correction.T, gradient[:, :q], 1)
        smooth = estimate.influence(on_local, gradient[:, q:].sum(axis=0))
        own, width = tables.rows.sets.rows(stratum), len(risks) + len(ends)
        rates = tables.read(tables.extras[:, 0], stratum, ends).T

        def block(rows: Ints) -> Floats:
            values = smooth(rows)
            inside = np.flatnonzero((rows >= own.start) & (rows < own.stop))
            for part in blocks(len(inside), width):
                chosen = rows[inside[part]]
                values[inside[part]] += self._martingale(chosen, stratum, risks[:, 0], ends, rates)
            return values

        return block

    def _martingale(
        self, chosen: Ints, stratum: int, risks: Floats, ends: Ints, rates: Floats
    ) -> Floats:
        """Rows' influence with the coefficients held fixed: ∫ dM/S0 (4.3), rows × times."""
        tables, rows, path = self._tables, self._tables.rows, self._estimate.path
        own = relative_risk(rows.x[chosen, : path.shape[1]] @ path.T)
        own *= rows.base[chosen, None] * risks
        running = own @ rates

        def compensator(at: Ints) -> Floats:
            return np.einsum("ig,ig->i", own, tables.read(tables.extras[:, 0], stratum, at))

        lo, hi = rows.sets.lo[chosen], rows.sets.hi[chosen]
        jump = tables.read(tables.extras[:, 1], stratum, hi, running=False) @ risks
        final = rows.event[chosen] * jump - compensator(hi)
        values = np.where(ends >= hi[:, None], final[:, None], -running)
        if rows.sets.start is not None:
            values += np.where(ends >= lo[:, None], compensator(lo)[:, None], running)
        return values
