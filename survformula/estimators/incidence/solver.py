"""Gauss–Newton and then Newton steps, leaving out the times that have no finite solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Bools, Floats
from survformula.estimators.incidence.elimination import Elimination
from survformula.estimators.incidence.equations import Equations, Point, Sums
from survformula.estimators.incidence.links import VANISHING

_GAUSS_NEWTON_STEPS, _NEAR = 10, 0.2
_LONGEST_STEP = 3.0
_HALVINGS = 25
_ROUNDING = 1e-13
_HIGHEST_START = 0.95
# Towards an infinite solution the curvature collapses while the steps keep their size.
_COLLAPSE, _MOVING = 1e10, 1e-3
# With fewer steps than this, a time that has not settled is not to blame.
_PATIENCE = 20


@dataclass(frozen=True, eq=False)
class Solution:
    times: Floats
    """The times that were solved; there may be none."""
    point: Point
    empty: Bools
    """Times × strata: no case yet, so that on a log scale the intercept is minus infinity."""
    elimination: Elimination
    iterations: int
    converged: bool
    infinite: Bools
    """By column: the coefficients that ran away, at a time left out or for good."""


def solve(equations: Equations, times: Floats, maxiter: int, tol: float) -> Solution:
    return _Solver(equations, times, maxiter, tol).run()


class _Solver:
    def __init__(self, equations: Equations, times: Floats, maxiter: int, tol: float) -> None:
        self.equations, self.times, self.maxiter, self.tol = equations, times, maxiter, tol
        cohort, link = equations.cohort, equations.link
        self.p, width = cohort.nvarying, cohort.x.shape[1]
        marginal = cohort.marginal(times)
        self.empty = (marginal <= 0) & link.logarithmic
        start = link.inverse(np.where(self.empty, 0.5, np.minimum(marginal, _HIGHEST_START)))
        self.point = Point(
            np.where(self.empty, VANISHING, start),
            np.zeros((len(times), self.p)),
            np.zeros(width - self.p),
        )
        # How far a unit step in a coefficient moves the rows that inform it most.
        squares = (column * column for column in cohort.x.T)
        self.reach = np.array([np.sqrt(each @ each / each.sum()) for each in squares])
        self.linear = self.observed = link.name == "identity" and not equations.binomial
        self.sums = equations.evaluate(times, self.point, observed=self.observed)
        self.infinite = np.zeros(width, dtype=bool)

    def run(self) -> Solution:
        first = Elimination(self.sums, self.empty)
        if self.linear:
            own, shared = first.steps(self.sums.score)
            self.point = self.point + own + shared
            return self._solution(first, 1, converged=first.definite)
        diagonal, variance = first.diagonal, _diagonals(first.inverse)
        iterations = since_cut = 0
        stuck = False
        while True:
            current = Elimination(self.sums, self.empty)
            own, shared = current.steps(self.sums.score)
            by_time, overall = self._lengths(own), self._length(shared)
            if self.observed and max(by_time.max(), overall) <= 10 * self.tol:
                self.point = self.point + own + shared
                return self._solution(current, iterations, converged=True)

            growth = np.diag(current.constant_inverse) / np.diag(first.constant_inverse)
            if overall > _MOVING and (growth > _COLLAPSE).any():
                self.infinite[self.p :] = growth > np.sqrt(_COLLAPSE)
                return self._solution(current, iterations, converged=False)
            growth = _diagonals(current.inverse) / variance
            lost = (growth > _COLLAPSE).any(axis=1)
            lost |= (current.diagonal * _COLLAPSE < diagonal).any(axis=1)
            lost &= by_time > _MOVING
            if not lost.any() and (stuck or since_cut >= self.maxiter):
                lost = by_time > max(_MOVING * by_time.max(), 10 * self.tol)
                patient = stuck or since_cut >= _PATIENCE
                if not (patient and overall < 10 * _MOVING and 0 < lost.mean() <= 0.5):
                    return self._solution(current, iterations, converged=False)
            if lost.any():
                self.infinite[: self.p] |= (growth[lost] > np.sqrt(_COLLAPSE)).any(axis=0)
                self.times, self.point = self.times[~lost], self.point.at(~lost)
                self.empty, diagonal, variance = self.empty[~lost], diagonal[~lost], variance[~lost]
                if not len(self.times):
                    return self._solution(current, iterations, converged=False)
                self.sums, since_cut, stuck = self._evaluate(self.point), 0, False
                continue

            near = max(by_time.max(), overall) < _NEAR
            self.observed |= near or iterations >= _GAUSS_NEWTON_STEPS
            stuck = not self._move(own, shared, by_time, overall)
            iterations, since_cut = iterations + 1, since_cut + 1

    def _move(self, own: Point, shared: Point, by_time: Floats, overall: float) -> bool:
        """Shorten each time's step by itself, so that one wild time does not stall the rest."""
        point, reach = self.point, self.reach
        longest = np.maximum(_LONGEST_STEP, np.abs(point.varying) @ reach[: self.p])
        share = (longest / np.maximum(longest, by_time))[:, None]
        limit = max(_LONGEST_STEP, self._length(point))
        step = Point(own.intercepts * share, own.varying * share, own.constant)
        step += shared.times(limit / max(limit, overall))
        for halvings in range(_HALVINGS):
            trial = point + step.times(0.5**halvings)
            sums = self._evaluate(trial)
            if _finite(sums) and sums.loss <= self.sums.loss + _ROUNDING * abs(self.sums.loss):
                self.point, self.sums = trial, sums
                return True
        self.sums = self._evaluate(point)
        return False

    def _evaluate(self, point: Point) -> Sums:
        return self.equations.evaluate(self.times, point, observed=self.observed)

    def _lengths(self, step: Point) -> Floats:
        moved = np.abs(step.intercepts).max(axis=1) + np.abs(step.varying) @ self.reach[: self.p]
        return np.asarray(moved)

    def _length(self, step: Point) -> float:
        span = self.times[-1] if self.equations.link.index == "a + b t" else 1.0
        return float(span * np.abs(step.constant) @ self.reach[self.p :])

    def _solution(self, last: Elimination, iterations: int, *, converged: bool) -> Solution:
        return Solution(
            self.times, self.point, self.empty, last, iterations, converged, self.infinite
        )


def _diagonals(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=1, axis2=2)


def _finite(sums: Sums) -> bool:
    parts = (sums.loss, sums.diagonal, sums.cross, sums.varying, sums.constant)
    return all(np.isfinite(part).all() for part in parts)
