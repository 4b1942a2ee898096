"""Each row's influence on the estimating equations, through the estimated weights too.

A row moves the censoring weights of the cases before and after it, so the rows are streamed in
time order, twice: once for the totals, and once for the influence.
"""

from __future__ import annotations

from collections.abc import Iterator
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
        step = block_rows(max(len(self._times), direction.width))
        self._groups = [
            [slice(begin, min(begin + step, last)) for begin in range(first, last, step)]
            for first, last in pairwise(sources.bounds.tolist())
            if last > first
        ]
        self._by_censoring = np.zeros((sources.censoring_slopes.shape[1], direction.width))
        self._by_sampling = np.zeros((sources.sampling_slopes.shape[1], direction.width))
        self._totals = [np.array([self._gather(rows) for rows in each]) for each in self._groups]

    def __iter__(self) -> Iterator[tuple[slice, Floats]]:
        sources = self._sources
        jacobian = np.vstack([self._by_censoring, self._by_sampling])
        for blocks, totals in zip(self._groups, self._totals, strict=True):
            zero = np.zeros((1, self._direction.width))
            later = np.vstack([zero, totals[:0:-1, 0]]).cumsum(axis=0)[::-1]
            earlier = np.vstack([zero, totals[:-1, 1]]).cumsum(axis=0)
            for block, before, after in zip(blocks, earlier, later, strict=True):
                rows = block.start + np.flatnonzero(self._cohort.weights[block])
                cases, by_log_g, own, _ = self._terms(rows)
                values = sources.stream.influence(
                    block, cases - block.start, by_log_g, before, after
                )
                values[slice(None) if len(rows) == len(values) else rows - block.start] += own
                if self._augmentation:
                    values += self._augmentation.influence(rows)
                if len(jacobian):
                    values += sources.loadings[block] @ jacobian
                yield block, values

    def _gather(self, block: slice) -> Floats:
        sources, cohort = self._sources, self._cohort
        wanted = cohort.weights[block] > 0
        if not (len(self._by_sampling) or self._augmentation):
            wanted &= cohort.jump[block] > 0
        rows = block.start + np.flatnonzero(wanted)
        cases, by_log_g, by_log_psi, residual = self._terms(rows)
        if self._augmentation:
            strata, x = cohort.strata[rows], cohort.x[rows]
            by_log_psi = self._augmentation.gather(rows, strata, x, residual)
        self._by_censoring += sources.censoring_slopes[cases].T @ by_log_g
        self._by_sampling += sources.sampling_slopes[rows].T @ by_log_psi
        return sources.stream.sums(block, cases - block.start, by_log_g)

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


def _scaled(cells: Floats, factor: Floats, rows: Ints | slice) -> Floats:
    if factor.size == 1 and factor.item() == 1:
        return cells
    return cells * (factor if len(factor) == 1 else factor[rows])
