"""Each row's influence on the estimating equations, through the estimated weights too.

A row moves the censoring weights of the cases before and after it, so the rows are streamed in
time order, twice: once for the totals, and once for the influence.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import pairwise

import numpy as np

from survformula._ext import group_sums
from survformula.arrays import Floats, Ints
from survformula.core.censoring import Censoring
from survformula.estimators.incidence.augmentation import Augmentation, MomentModel
from survformula.estimators.incidence.cohort import block_rows
from survformula.estimators.incidence.directions import Direction
from survformula.estimators.incidence.equations import Equations, slopes_by_time
from survformula.estimators.incidence.solver import Solution
from survformula.estimators.incidence.weighting import BinomialWeights
from survformula.parallel import thread_stream

_BLOCKS_PER_JOB = 8


class Sources:
    """The fit, and the models that made its weights.

    The equations' rows are copies of the cohort's, whose own rows estimate the censoring. Both
    are in the censoring's order. `slopes` are those of the copies' log weights in θ.
    """

    def __init__(
        self,
        equations: Equations,
        solution: Solution,
        censoring: Censoring,
        slopes: Floats | None,
        moments: MomentModel | None,
    ) -> None:
        self.equations, self.solution, self.moments = equations, solution, moments
        self.slopes = np.empty((len(equations.cohort.x), 0)) if slopes is None else slopes
        self.bounds, self.stream = censoring.sets.row_bounds, censoring.stream()
        self.censoring_influence, self.censoring_slopes = censoring.coefficient_terms()


class RowInfluence:
    """The influence along one direction. Iterating gives blocks of the cohort's rows and values.

    The mechanisms' weights are held fixed. `jacobian` is the derivative in their parameters.
    """

    def __init__(self, sources: Sources, direction: Direction) -> None:
        self._sources, self._direction = sources, direction
        self._cohort, solution = sources.equations.cohort, sources.solution
        self._times = solution.times[direction.positions]
        self._point = solution.point.at(direction.positions)
        self._augmentation = sources.moments and Augmentation(
            sources.moments, direction, self._times, slopes_by_time(self._times, self._point)
        )
        step = self._step = block_rows(max(len(self._times), direction.width))
        groups = [
            [slice(begin, min(begin + step, last)) for begin in range(first, last, step)]
            for first, last in pairwise(sources.bounds.tolist())
            if last > first
        ]
        self._blocks = [block for blocks in groups for block in blocks]
        totals = np.zeros((len(self._blocks), 2, direction.width))

        def gather(index: int) -> list[Floats]:
            totals[index], *sums = self._gather(self._blocks[index])
            return sums

        self._by_censoring, self.jacobian, *self._by_moments = self._add_up(gather)
        # By block: the totals of the blocks before it in its group, and of those after.
        self._earlier, self._later = np.zeros((2, len(self._blocks), direction.width))
        for first, last in pairwise(np.cumsum([0, *map(len, groups)]).tolist()):
            self._earlier[first + 1 : last] = totals[first : last - 1, 1].cumsum(axis=0)
            self._later[first : last - 1] = totals[last - 1 : first : -1, 0].cumsum(axis=0)[::-1]

    def __iter__(self) -> Iterator[tuple[slice, Floats]]:
        return map(self._values, range(len(self._blocks)))

    def total(self, function: Callable[[slice, Floats], Floats]) -> Floats:
        """The sum of `function(rows, values)` over the blocks."""
        return self._add_up(lambda index: [function(*self._values(index))])[0]

    def _add_up(self, function: Callable[[int], list[Floats]]) -> list[Floats]:
        """Sums over the blocks' indices. The jobs are fixed, so threads do not change the bits."""

        def run(job: range) -> list[Floats]:
            return reduce(_added, map(function, job))

        indices = range(len(self._blocks))
        # Many small groups make many blocks, but no work for a second thread.
        if self._sources.bounds[-1] <= _BLOCKS_PER_JOB * self._step:
            return run(indices)
        jobs = [indices[first : first + _BLOCKS_PER_JOB] for first in indices[::_BLOCKS_PER_JOB]]
        return reduce(_added, thread_stream(run, jobs))

    def _copies(self, block: slice) -> Ints:
        return np.arange(*np.searchsorted(self._cohort.owners, [block.start, block.stop]))

    def _values(self, index: int) -> tuple[slice, Floats]:
        sources, block, owners = self._sources, self._blocks[index], self._cohort.owners
        rows = self._copies(block)
        cases, by_log_g, own, _ = self._terms(rows)
        values = sources.stream.influence(
            block, owners[cases] - block.start, by_log_g, self._earlier[index], self._later[index]
        )
        group_sums.add_by_code(values, owners[rows] - block.start, np.ascontiguousarray(own))
        if self._augmentation:
            values += self._augmentation.influence(rows, *self._by_moments)
        if len(self._by_censoring):
            values += sources.censoring_influence[block] @ self._by_censoring
        return block, values

    def _gather(self, block: slice) -> list[Floats]:
        """The stream's sums; then the slopes in the censoring model, the mechanisms and AIPW's."""
        sources, cohort, rows = self._sources, self._cohort, self._copies(block)
        if not sources.slopes.size and not self._augmentation:
            rows = rows[cohort.jump[rows] > 0]
        cases, by_log_g, by_log_weight, residual = self._terms(rows)
        by_moments: list[Floats] = []
        if self._augmentation:
            strata, x = cohort.strata[rows], cohort.x[rows]
            by_log_weight, *by_moments = self._augmentation.gather(rows, strata, x, residual)
        return [
            sources.stream.sums(block, cohort.owners[cases] - block.start, by_log_g),
            sources.censoring_slopes[cohort.owners[cases]].T @ by_log_g,
            sources.slopes[rows].T @ by_log_weight,
            *by_moments,
        ]

    def _terms(self, rows: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        """The cases and their terms' slopes in log G; the rows' terms; and their residuals."""
        cohort, link, times = self._cohort, self._sources.equations.link, self._times
        x, strata = cohort.x[rows], cohort.strata[rows]
        u, by_a, by_b = link.combine(*self._point.predictors(strata, x, cohort.offset[rows]), times)
        incidence, slope, _ = link.shape(u)
        if self._sources.equations.binomial:
            slope = slope * BinomialWeights.at(incidence, link).weights
        slope = slope * cohort.weights[rows, None]
        response = cohort.responses(rows, times)
        residual = response - incidence

        def project(chosen: Ints | slice, cells: Floats) -> Floats:
            a, b = (_scaled(cells, factor, chosen) for factor in (by_a, by_b))
            return self._direction.project(strata[chosen], x[chosen], a, b)

        cases = np.flatnonzero(cohort.jump[rows])
        by_log_g = project(cases, -slope[cases] * response[cases])
        return rows[cases], by_log_g, project(slice(None), slope * residual), residual


def _added(first: list[Floats], second: list[Floats]) -> list[Floats]:
    return [a + b for a, b in zip(first, second, strict=True)]


def _scaled(cells: Floats, factor: Floats, rows: Ints | slice) -> Floats:
    if factor.size == 1 and factor.item() == 1:
        return cells
    return cells * (factor if len(factor) == 1 else factor[rows])
