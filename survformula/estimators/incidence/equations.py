"""Lee's (2016) equations (2.3) and (2.4): the gradient of Σ_t Σ_i w_i (R_i(t) − F_i(t))² / 2.

With binomial weighting they are the gradient of `BinomialWeights.losses` instead.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.core.regression_fit import split_by_group
from survformula.estimators.incidence.cohort import Cohort, block_rows
from survformula.estimators.incidence.links import Link
from survformula.estimators.incidence.weighting import BinomialWeights
from survformula.parallel import thread_map

_BLOCKS_PER_JOB = 32


@dataclass(frozen=True, eq=False)
class Point:
    """A value for each parameter, on the internal scale; or a step or a gradient."""

    intercepts: Floats
    """Times × strata."""
    varying: Floats
    """Times × varying columns."""
    constant: Floats

    def __add__(self, other: Self) -> Self:
        return replace(
            self,
            intercepts=self.intercepts + other.intercepts,
            varying=self.varying + other.varying,
            constant=self.constant + other.constant,
        )

    def times(self, factor: float) -> Point:
        return Point(self.intercepts * factor, self.varying * factor, self.constant * factor)

    def at(self, positions: Ints | Bools) -> Point:
        return Point(self.intercepts[positions], self.varying[positions], self.constant)

    def predictors(self, strata: Ints, x: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """a = X'η(t), rows × times, and b = Z'γ + offset as one column."""
        p = self.varying.shape[1]
        a = self.intercepts.T
        if len(a) > 1:
            a = a[strata]
        if p:
            a = a + np.dot(x[:, :p], self.varying.T)
        return a, (x[:, p:] @ self.constant + offset)[:, None]


@dataclass(eq=False)
class Sums:
    """The loss, minus its gradient, and the blocks of its Hessian.

    Intercepts meet only themselves, and η at one time never meets η at another.
    """

    loss: float
    score: Point
    diagonal: Floats
    """Intercepts: times × strata."""
    cross: Floats
    """Intercepts with all columns: times × strata × columns."""
    varying: Floats
    """Varying columns with all columns: times × varying × columns."""
    constant: Floats
    """Constant columns with themselves."""


@dataclass(frozen=True, eq=False)
class Equations:
    cohort: Cohort
    link: Link
    excess: Floats | None = None
    """Under AIPW: the second moments that imputed columns lack, summed; columns × columns."""
    binomial: bool = False

    def evaluate(self, times: Floats, point: Point, *, observed: bool) -> Sums:
        """With the Gauss–Newton matrix, or the `observed` Hessian."""
        cohort, (count, p), q = self.cohort, point.varying.shape, len(point.constant)
        size = block_rows(max(count, p * (p + q))) * _BLOCKS_PER_JOB
        jobs = [
            (stratum, members[begin : begin + size])
            for stratum, members in enumerate(split_by_group(cohort.strata, cohort.nstrata))
            for begin in range(0, len(members), size)
        ]
        run = partial(self._job, times, point, observed, size // _BLOCKS_PER_JOB)
        # A trial step may overflow; the solver then rejects it.
        with np.errstate(over="ignore", invalid="ignore"):
            parts = thread_map(run, jobs) if len(cohort.x) > size else [run(job) for job in jobs]
            sums = Sums(
                0.0,
                point.times(0.0),
                np.zeros((count, cohort.nstrata)),
                np.zeros((count, cohort.nstrata, p + q)),
                np.zeros((count, p, p + q)),
                np.zeros((q, q)),
            )
            for (stratum, _), (loss, by_time, score, mixed, constant) in zip(
                jobs, parts, strict=True
            ):
                sums.loss += float(loss)
                sums.score.intercepts[:, stratum] += by_time[:, 0]
                sums.score.varying[:] += by_time[:, 1:]
                sums.score.constant[:] += score
                sums.diagonal[:, stratum] += mixed[:, 0, 0]
                sums.cross[:, stratum] += mixed[:, 0, 1:]
                sums.varying += mixed[:, 1:, 1:]
                sums.constant += constant
        if self.excess is not None:
            _add_excess(sums, self.excess, times, point)
        return sums

    def _job(
        self, times: Floats, point: Point, observed: bool, step: int, job: tuple[int, Ints]
    ) -> list[Floats]:
        stratum, rows = job
        own = replace(point, intercepts=point.intercepts[:, stratum : stratum + 1])
        blocks = (
            self._block(times, own, observed, rows[begin : begin + step])
            for begin in range(0, len(rows), step)
        )
        return [sum(parts[1:], parts[0]) for parts in zip(*blocks, strict=True)]

    def _block(self, times: Floats, point: Point, observed: bool, rows: Ints) -> list[Floats]:
        """One stratum's rows. Per-row factors go on the covariates, which are narrow."""
        cohort, link, p = self.cohort, self.link, self.cohort.nvarying
        x, weights = cohort.x[rows], cohort.weights[rows]
        u, by_a, by_b = link.combine(*point.predictors(rows, x, cohort.offset[rows]), times)
        incidence, slope, bend = link.shape(u)
        residual = cohort.responses(rows, times)
        residual -= incidence
        gain = slope
        if self.binomial:
            weighting = BinomialWeights.at(incidence, link)
            losses, gain = weighting.losses(residual), np.asarray(slope * weighting.weights)
            bend = np.asarray(bend + slope * weighting.log_slope())
        else:
            losses = np.einsum("it,it->i", residual, residual) / 2
        score = gain * residual
        curvature = gain * slope
        if observed:
            curvature -= score * bend
        mixed = curvature if link.logarithmic else curvature * by_b
        if observed and link.index == "a exp(b)":
            mixed -= score

        z, varying = x[:, p:], np.column_stack([np.ones(len(rows)), x[:, :p]]) * by_a
        weighted = varying * weights[:, None]
        blocks = [
            (cells.T @ (weighted[:, :, None] * columns[:, None]).reshape(len(rows), -1)).reshape(
                len(times), p + 1, -1
            )
            for cells, columns in ((curvature, varying), (mixed, z))
        ]
        return [
            weights @ losses,
            score.T @ weighted,
            (weights * _row_sums(score, by_b)) @ z,
            np.concatenate(blocks, axis=2),
            (z.T * (weights * _row_sums(mixed, by_b))) @ z,
        ]


def _row_sums(cells: Floats, factor: Floats) -> Floats:
    if len(factor) == 1:
        return cells @ np.broadcast_to(factor[0], cells.shape[1]).copy()
    return np.asarray(np.einsum("it,it->i", cells, factor))


def slopes_by_time(times: Floats, point: Point) -> Floats:
    """Under the identity link: the derivative of F in each column, times × columns."""
    return np.hstack([point.varying, np.outer(times, point.constant)])


def _add_excess(sums: Sums, excess: Floats, times: Floats, point: Point) -> None:
    p, slopes = point.varying.shape[1], slopes_by_time(times, point)
    pull = slopes @ excess
    sums.loss += float(np.sum(pull * slopes)) / 2
    sums.score.varying[:] -= pull[:, :p]
    sums.score.constant[:] -= times @ pull[:, p:]
    sums.varying[:, :, :p] += excess[:p, :p]
    sums.varying[:, :, p:] += excess[:p, p:] * times[:, None, None]
    sums.constant += excess[p:, p:] * (times @ times)
