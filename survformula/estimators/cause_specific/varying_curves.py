"""Curves from the time-varying hazards of all the causes: F_j(t) = Σ S(u−) dΛ_j(u).

The influence on any of them is a sum of the influences on hazards, some with weighted
increments. Each term is a `Source` whose subject is a pair: the hazard, and the subject.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.estimators.cause_specific.incidence import bounded, check_steps, while_surviving
from survformula.estimators.time_varying.fit import TimeVaryingFit
from survformula.estimators.time_varying.hazard import Hazard
from survformula.estimators.time_varying.shared_hazard import VaryingHazards
from survformula.formula.design import Subjects
from survformula.inference.blocks import BlockInfluence
from survformula.inference.curves import Curve
from survformula.inference.hazards import Form, incidence_from, incidence_slopes, positions
from survformula.inference.interpolated_process import InterpolatedProcess, Source
from survformula.inference.shared_hazards import runs
from survformula.parallel import progress_bar

_BLOCK_CELLS = 1 << 21


class Hazards:
    """Those of `fits`, which have the same rows in the same order. No cause means all of them."""

    def __init__(self, fits: Sequence[TimeVaryingFit]) -> None:
        self._each, self._size = [fit.hazard for fit in fits], fits[0].units.count
        self._sets = [fit.estimate.sample.rows.sets for fit in fits]
        assert all(np.array_equal(sets.order, self._sets[0].order) for sets in self._sets)

    def cumhaz(self, subjects: Subjects, times: Floats, cause: int | None) -> Floats:
        first, *others = self._chosen(cause)
        values = first.cumhaz(subjects, times)
        for hazard in others:
            values += hazard.cumhaz(subjects, times)
        return values

    def curve(self, subject: Subjects, times: Floats, cause: int | None) -> Curve:
        ones = np.ones(len(times))
        sources = [_source(hazard, subject, times, ones) for hazard in self._chosen(cause)]
        estimate = self.cumhaz(subject, times, cause)[:, 0]
        return Curve(times, estimate, self._process(sources), "cumhaz")

    def incidences(self, subjects: Subjects, times: Floats, cause: int, form: Form) -> Floats:
        """A block of subjects at a time, since each needs its hazards at every event time."""
        moves, count = self._event_times(subjects, times), len(subjects.index)
        values, where = np.empty((len(times), count)), positions(moves, times)
        step = max(1, _BLOCK_CELLS // len(moves))
        for first in progress_bar(range(0, count, step), description="Predicting"):
            rows = np.arange(first, min(first + step, count))
            own, total = self._increments(subjects.take(rows), moves, cause)
            check_steps(total[:2])
            values[:, rows] = incidence_from(own, total, form)[where]
        return bounded(values, form)

    def incidence_curve(self, subject: Subjects, times: Floats, cause: int, form: Form) -> Curve:
        moves, stratum = self._event_times(subject, times), int(subject.strata[0])
        own, total = (each[:, 0] for each in self._increments(subject, moves, cause))
        incidence, _, by_own, by_other = incidence_slopes(own, total, form)
        where = positions(moves, times)
        read = while_surviving(total, where)
        until, sources = moves[read - 1], []
        for k, (hazard, sets) in enumerate(zip(self._each, self._sets, strict=True)):
            slots, weights = sets.slots(stratum), np.zeros(len(sets.times))
            direct = by_own if k == cause else by_other
            weights[slots] = direct[positions(moves, sets.times[slots]) - 1]
            # In either form, the slope of log survival in an increment is −1.
            sources.append(_source(hazard, subject, until, -incidence[read]))
            sources.append(_source(hazard.weighted(weights), subject, until, np.ones(len(until))))
        return Curve(times, bounded(incidence[where], form), self._process(sources), "incidence")

    def _chosen(self, cause: int | None) -> list[Hazard]:
        return self._each if cause is None else [self._each[cause]]

    def _event_times(self, subjects: Subjects, times: Floats) -> Floats:
        """Those of any cause in the subjects' stratum, up to the last of `times`, after −∞."""
        own = [sets.times[sets.slots(int(subjects.strata[0]))] for sets in self._sets]
        moves = np.unique(np.concatenate([[-np.inf], *own]))
        return moves[moves <= times[-1]]

    def _increments(self, subjects: Subjects, moves: Floats, cause: int) -> tuple[Floats, Floats]:
        """Times × subjects, for the cause and for all together."""
        each = [np.diff(hazard.cumhaz(subjects, moves), axis=0, prepend=0) for hazard in self._each]
        return each[cause], np.sum(each, axis=0)

    def _process(self, sources: list[Source]) -> InterpolatedProcess:
        return InterpolatedProcess.of(self._size, _influence, tuple(sources))


def incidence_totals(
    hazards: Sequence[VaryingHazards], weights: Floats, cause: int, form: Form
) -> list[Floats]:
    """For each cause, the `totals` of that part of an incidence's slope which is for all times."""
    moves = np.unique(np.concatenate([each.times for each in hazards]))
    places = [np.searchsorted(moves, each.times) for each in hazards]

    def totals(rows: Ints) -> list[Floats]:
        increments = np.zeros((len(hazards), len(rows), len(moves))).transpose(0, 2, 1)
        for own, hazard, slots in zip(increments, hazards, places, strict=True):
            own[slots] = hazard.base @ hazard.risks[:, rows]
        *_, by_own, by_other = incidence_slopes(increments[cause], increments.sum(axis=0), form)
        return [
            hazard.totals((by_own if k == cause else by_other)[slots], weights[rows], rows)
            for k, (hazard, slots) in enumerate(zip(hazards, places, strict=True))
        ]

    parts = map(totals, runs(np.arange(len(weights)), max(_BLOCK_CELLS // (len(moves) + 1), 4)))
    return reduce(lambda a, b: list(map(np.add, a, b)), parts)


def _source(hazard: Hazard, subject: Subjects, times: Floats, factor: Floats) -> Source:
    return Source((hazard, subject), hazard.ends(int(subject.strata[0]), times), factor)


def _influence(sources: tuple[Source, ...]) -> BlockInfluence:
    by_hazard: dict[Hazard, list[Source]] = defaultdict(list)
    for source in sources:
        hazard, subject = source.subject
        by_hazard[hazard].append(replace(source, subject=subject))
    return summed([hazard.influence(tuple(own)) for hazard, own in by_hazard.items()])


def summed(parts: Sequence[BlockInfluence]) -> BlockInfluence:
    """The influence on the sum of curves, from fits with the same rows in the same order."""

    def block(rows: Ints) -> Floats:
        values = parts[0].block(rows)
        for part in parts[1:]:
            values += part.block(rows)
        return values

    return replace(parts[0], block=block)
