"""Each row's influence on the estimating equations, through the estimated weights too.

A row moves the censoring weights of the cases before and after it, so the rows are streamed in
time order, twice: once for the totals, and once for the influence.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import pairwise

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.core.censoring import Censoring
from survformula.models.common.sampling import Sampling
from survformula.models.incidence.augmentation import Augmentation, MomentModel
from survformula.models.incidence.cohort import block_rows
from survformula.models.incidence.directions import Direction
from survformula.models.incidence.equations import Equations, slopes_by_time
from survformula.models.incidence.solver import Solution
from survformula.parallel import thread_map

_BLOCKS_PER_JOB = 16
# A job's result may be times × times, so only this many wait to be added up.
_JOBS_HELD = 8


class Sources:
    """The fit, and the models that made its weights. Rows are in the cohort's order."""

    def __init__(
        self,
        equations: Equations,
        solution: Solution,
        censoring: Censoring,
        sampling: Sampling | None,
        moments: MomentModel | None,
    ) -> None:
        self.equations, self.solution, self.moments = equations, solution, moments
        self.bounds, self.stream = censoring.sets.row_bounds, censoring.stream()
        self.loadings, self.censoring_slopes = censoring.coefficient_terms()
        """The rows' influence on the censoring model's coefficients, then the sampling model's."""
        self.sampling_slopes: Floats = np.empty((len(self.loadings), 0))
        if sampling is not None:
            loadings, self.sampling_slopes = map(censoring.sets.sort, sampling.parameter_terms())
            self.loadings = np.hstack([self.loadings, loadings])


class RowInfluence:
    """The influence along one direction. Iterating gives blocks of rows with their values."""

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

        by_censoring, by_sampling, *self._by_moments = self._add_up(gather)
        self._jacobian = np.vstack([by_censoring, by_sampling])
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
        if len(self._cohort.weights) <= _BLOCKS_PER_JOB * self._step:
            return run(indices)
        jobs = [indices[first : first + _BLOCKS_PER_JOB] for first in indices[::_BLOCKS_PER_JOB]]
        rounds = (jobs[first : first + _JOBS_HELD] for first in range(0, len(jobs), _JOBS_HELD))
        return reduce(_added, (sums for each in rounds for sums in thread_map(run, each)))

    def _values(self, index: int) -> tuple[slice, Floats]:
        sources, block = self._sources, self._blocks[index]
        rows = block.start + np.flatnonzero(self._cohort.weights[block])
        cases, by_log_g, own, _ = self._terms(rows)
        values = sources.stream.influence(
            block, cases - block.start, by_log_g, self._earlier[index], self._later[index]
        )
        values[slice(None) if len(rows) == len(values) else rows - block.start] += own
        if self._augmentation:
            values += self._augmentation.influence(rows, *self._by_moments)
        if len(self._jacobian):
            values += sources.loadings[block] @ self._jacobian
        return block, values

    def _gather(self, block: slice) -> list[Floats]:
        """The stream's sums; then the slopes in the censoring, sampling and covariate models."""
        sources, cohort = self._sources, self._cohort
        wanted = cohort.weights[block] > 0
        if not (sources.sampling_slopes.shape[1] or self._augmentation):
            wanted &= cohort.jump[block] > 0
        rows = block.start + np.flatnonzero(wanted)
        cases, by_log_g, by_log_psi, residual = self._terms(rows)
        by_moments: list[Floats] = []
        if self._augmentation:
            strata, x = cohort.strata[rows], cohort.x[rows]
            by_log_psi, *by_moments = self._augmentation.gather(rows, strata, x, residual)
        return [
            sources.stream.sums(block, cases - block.start, by_log_g),
            sources.censoring_slopes[cases].T @ by_log_g,
            sources.sampling_slopes[rows].T @ by_log_psi,
            *by_moments,
        ]

    def _terms(self, rows: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        """The cases and their terms' slopes in log G; the rows' terms; and their residuals."""
        cohort, link, times = self._cohort, self._sources.equations.link, self._times
        x, strata = cohort.x[rows], cohort.strata[rows]
        u, by_a, by_b = link.combine(*self._point.predictors(strata, x, cohort.offset[rows]), times)
        incidence, slope, _ = link.shape(u)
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
