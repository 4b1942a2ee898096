"""A subject's cumulative hazard: the generalised Breslow estimate (4.1), and its influence."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.estimators.time_varying.estimate import Estimate
from survformula.estimators.time_varying.shared_hazard import VaryingHazards
from survformula.estimators.time_varying.windows import Windows, blocks, relative_risk
from survformula.formula.design import Subjects
from survformula.inference.blocks import BlockInfluence
from survformula.inference.curves import Curve
from survformula.inference.interpolated_process import InterpolatedProcess, Source
from survformula.inference.paths import neighbours
from survformula.inference.units import Uncertainty


class Hazard:
    """Σ over grid points of the subject's relative risk there × that hat's share of dN/S0.

    `order` puts the design's columns in the sample's order. With `slot_weights`, which are not
    negative, it is the running sum of those times the hazard's increments.
    """

    def __init__(self, estimate: Estimate, order: Ints, slot_weights: Floats | None = None) -> None:
        self._estimate, self._order = estimate, order
        rows = estimate.sample.rows.holding(estimate.constants)
        if slot_weights is not None:
            event = rows.event * np.append(0.0, slot_weights)[rows.sets.hi]
            rows = replace(rows, event=event, slot_events=rows.slot_events * slot_weights)
        self._tables = rows.tables(Windows.hats(estimate.tuning.grid), estimate.path, baseline=True)

    def weighted(self, slot_weights: Floats) -> Hazard:
        return Hazard(self._estimate, self._order, slot_weights)

    def cumhaz(self, subjects: Subjects, times: Floats) -> Floats:
        """Times × subjects, for subjects of one stratum."""
        stratum, tables = int(subjects.strata[0]), self._tables
        ends, risks = self.ends(stratum, times), self._risks(subjects)[1]
        values = np.empty((len(times), risks.shape[1]))
        for part in blocks(len(times), len(risks)):
            values[part] = tables.read(tables.sums[:, 0], stratum, ends[part]) @ risks
        return values

    def parts(self, stratum: int, times: Floats) -> Floats:
        """At event times: the baseline's increments for the grid points before and after each."""
        tables, ends = self._tables, self.ends(stratum, times)
        grid, values = self._estimate.tuning.grid, np.empty((len(times), 2))
        sides = np.column_stack(neighbours(grid, times)[:2])
        for part in blocks(len(times), len(grid)):
            every = tables.read(tables.sums[:, -1], stratum, ends[part], running=False)
            values[part] = np.take_along_axis(every, sides[part], axis=1)
        values[sides[:, 0] == sides[:, 1], 1] = 0.0
        return values

    def curve(self, subject: Subjects, times: Floats) -> Curve:
        source = Source(subject, self.ends(int(subject.strata[0]), times), np.ones(len(times)))
        process = InterpolatedProcess.of(
            self._estimate.sample.units.count, self.influence, (source,)
        )
        return Curve(times, self.cumhaz(subject, times)[:, 0], process, "cumhaz")

    def shared(self, subjects: Subjects, uncertainty: Uncertainty) -> VaryingHazards:
        """`uncertainty` is that of the constant coefficients."""
        stratum, coded = int(subjects.strata[0]), self._risks(subjects)
        return VaryingHazards(self._estimate, self._tables, uncertainty, stratum, *coded)

    def ends(self, stratum: int, times: Floats) -> Ints:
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

    def influence(self, sources: tuple[Source, ...]) -> BlockInfluence:
        """Through the coefficients (4.4), and directly in each subject's own stratum (4.3)."""
        estimate, tables, q = self._estimate, self._tables, self._estimate.sample.nvarying
        gradient, by_stratum = np.zeros((1, 1, 1)), defaultdict(list)
        for source in sources:
            stratum, ((x,), risks) = int(source.subject.strata[0]), self._risks(source.subject)
            sums = tables.read(tables.sums[:, : len(x) + 1], stratum, source.clock)
            slopes = (sums[:, :, :1] * x - sums[:, :, 1:]) * risks
            gradient = gradient + slopes.transpose(1, 2, 0) * source.factor
            by_stratum[stratum].append(source)
        on_local = np.tensordot(estimate.tuning.correction.T, gradient[:, :q], 1)
        smooth = estimate.influence(on_local, gradient[:, q:].sum(axis=0))
        direct = {stratum: self._direct(stratum, own) for stratum, own in by_stratum.items()}

        def block(rows: Ints) -> Floats:
            values = smooth(rows)
            for stratum, martingale in direct.items():
                own = tables.rows.sets.rows(stratum)
                inside = np.flatnonzero((rows >= own.start) & (rows < own.stop))
                for part in blocks(len(inside), 4 * max(len(gradient), values.shape[1])):
                    values[inside[part]] += martingale(rows[inside[part]])
            return values

        return BlockInfluence(estimate.sample.units, gradient.shape[2], block)

    def _direct(self, stratum: int, sources: list[Source]) -> Callable[[Ints], Floats]:
        """∫ dM/S0 with the coefficients held fixed, as rows × times for rows of the stratum."""
        tables, rows, path = self._tables, self._tables.rows, self._estimate.path
        risks = np.hstack([self._risks(source.subject)[1] for source in sources])
        factors, ends = np.array([source.factor for source in sources]), sources[0].clock
        rates = tables.read(tables.extras[:, 0], stratum, ends).T * (risks @ factors)

        def martingale(chosen: Ints) -> Floats:
            own = relative_risk(rows.x[chosen, : path.shape[1]] @ path.T)
            own *= rows.base[chosen, None]
            running = own @ rates

            def compensator(at: Ints) -> Floats:
                return (own * tables.read(tables.extras[:, 0], stratum, at)) @ risks

            lo, hi = rows.sets.lo[chosen], rows.sets.hi[chosen]
            jump = tables.read(tables.extras[:, 1], stratum, hi, running=False) @ risks
            final = (rows.event[chosen, None] * jump - compensator(hi)) @ factors
            values = np.where(ends >= hi[:, None], final, -running)
            if rows.sets.start is not None:
                values += np.where(ends >= lo[:, None], compensator(lo) @ factors, running)
            return values

        return martingale
