"""Royston and Parmar's (2002) index: a natural cubic spline in log time, plus covariates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError
from survformula.estimators.parametric.indices import Index, Jet, Rows, extended
from survformula.formula.design import Response
from survformula.formula.intervals import typical_times

_GRID = 64
_BISECTIONS = 52
_Points = tuple[Rows, Floats]


@dataclass(frozen=True)
class Basis:
    """The paper's u and vⱼ(u) = (u − kⱼ)₊³ − λⱼ(u − k_min)₊³ − (1 − λⱼ)(u − k_max)₊³.

    Those are nearly collinear, so the functions given here are their orthonormal combinations.
    """

    knots: tuple[float, ...]
    """In log time, with the two boundary knots."""

    @property
    def size(self) -> int:
        return len(self.knots) - 1

    @cached_property
    def grid(self) -> Floats:
        """Log times from the first knot to the last, with as many in each piece."""
        steps = np.linspace(0, self.size, self.size * (_GRID // self.size + 4) + 1)
        return np.interp(steps, np.arange(len(self.knots)), self.knots)

    @cached_property
    def whitening(self) -> tuple[Floats, Floats]:
        """m and W, such that the functions are W(v − m)."""
        raw = self._raw(self.grid, slope=False)
        mean = raw.mean(axis=1)
        root = np.linalg.qr((raw.T - mean) / np.sqrt(len(self.grid)), mode="r")
        return mean, np.linalg.inv(root).T

    def _raw(self, u: Floats, slope: bool) -> Floats:
        low, *inner, high = self.knots
        # Past the last knot the cubes cancel, so the line is continued from there.
        within, raw = np.minimum(u, high), np.empty((self.size, *u.shape))
        raw[0], beyond = 1.0 if slope else u, u - within

        def piece(knot: float) -> Floats:
            past = np.maximum(within - knot, 0.0)
            return past * past * (3.0 if slope else past + 3 * beyond)

        first = piece(low)
        for j, knot in enumerate(inner, 1):
            raw[j] = piece(knot) - (high - knot) / (high - low) * first
        return raw

    def values(self, u: Floats) -> Floats:
        """Functions × the shape of `u`."""
        mean, matrix = self.whitening
        return np.tensordot(matrix, (self._raw(u, slope=False).T - mean).T, 1)

    def slopes(self, u: Floats) -> Floats:
        return np.tensordot(self.whitening[1], self._raw(u, slope=True), 1)


@dataclass(frozen=True)
class Spline(Index):
    """z = η + s(log t) + Σ xⱼ sⱼ(log t), with the sum over the columns inside tv().

    The sⱼ have `tv_df` of the functions of s, so the model does not depend on where xⱼ is zero.
    """

    basis: Basis
    tv_df: int
    varying: tuple[int, ...] = ()
    """Their rows of `Rows.x`."""
    varying_names: tuple[str, ...] = ()

    @cached_property
    def _tv_knots(self) -> Ints:
        """Their positions among the baseline's, evenly spread; but for the last."""
        return np.floor(np.arange(self.tv_df) * self.basis.size / self.tv_df + 0.5).astype(np.intp)

    @cached_property
    def tv_basis(self) -> Basis:
        return Basis(tuple(self.basis.knots[k] for k in (*self._tv_knots, -1)))

    @property
    def ancillary(self) -> tuple[str, ...]:
        varying = (f"gamma{k + 1}({name})" for name in self.varying_names for k in self._tv_knots)
        return (*(f"gamma{k}" for k in range(1, self.basis.size + 1)), *varying)

    def own(self, width: int) -> Ints:
        return np.append(0, np.arange(width, width + self.basis.size))

    def _sum(self, theta: Floats, rows: Rows, u: Floats, slope: bool) -> Floats:
        """The splines, or their derivatives in log time."""
        evaluate = Basis.slopes if slope else Basis.values
        baseline, varying = np.split(theta[len(rows.x) :], [self.basis.size])
        total = np.tensordot(baseline, evaluate(self.basis, u), 1)
        if self.varying:
            each = varying.reshape(len(self.varying), -1).T @ rows.x[list(self.varying)]
            total = total + sum(map(np.multiply, evaluate(self.tv_basis, u), each))
        return total

    def at(self, theta: Floats, rows: Rows, times: Floats) -> Floats:
        return rows.linear_predictor(theta) + self._sum(theta, rows, np.log(times), slope=False)

    def slope_at(self, theta: Floats, rows: Rows, times: Floats) -> Floats:
        return self._sum(theta, rows, np.log(times), slope=True) / times

    def time_at(self, theta: Floats, rows: Rows, z: Floats) -> Floats:
        target, grid = z - rows.linear_predictor(theta), self.basis.grid
        on_grid = self._sum(theta, rows, grid[:, None], slope=False)
        # The running maximum finds the first crossing, should the spline not be monotone.
        passed = np.sum([top < target for top in np.maximum.accumulate(on_grid)], axis=0)
        low, high = grid[np.maximum(passed - 1, 0)], grid[np.minimum(passed, len(grid) - 1)]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            short = self._sum(theta, rows, middle, slope=False) < target
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        # Outside the knots the spline is a line.
        slope = np.maximum(self._sum(theta, rows, high, slope=True), 0.0)
        further = (target - self._sum(theta, rows, high, slope=False)) / slope
        return np.exp(high + np.where((passed == 0) | (passed == len(grid)), further, 0.0))

    def prepare(self, rows: Rows, times: Floats) -> _Points:
        u = np.log(times)

        def columns(slope: bool) -> list[Floats]:
            evaluate = Basis.slopes if slope else Basis.values
            varying = evaluate(self.tv_basis, u) if self.varying else u
            return [evaluate(self.basis, u), *(rows.x[j] * varying for j in self.varying)]

        whole = Rows(np.vstack([rows.x, *columns(slope=False)]), rows.offset)
        return whole, np.vstack(columns(slope=True)) / times

    def jet(self, theta: Floats, points: _Points) -> Jet:
        return Jet(points[0].linear_predictor(theta), points[0].x)

    def slope_jet(self, theta: Floats, points: _Points) -> Jet:
        return Jet(theta[-len(points[1]) :] @ points[1], points[1])

    def to_user(self, linear: Floats) -> tuple[Floats, Floats]:
        """The coefficients of the paper's basis, as flexsurv reports them."""
        matrix = linear
        for j, basis in [(0, self.basis), *((j, self.tv_basis) for j in self.varying)]:
            (mean, whitening), first = basis.whitening, len(matrix)
            matrix = extended(matrix, linear[j, j] * whitening.T)
            matrix[: len(linear), first:] = -np.outer(linear[:, j], whitening @ mean)
            if j:  # Centring the column moved part of its spline into the baseline's.
                matrix[len(linear) + self._tv_knots, first:] = linear[0, j] * whitening.T
        return matrix, np.zeros(len(matrix))


def choose_knots(response: Response, counts: Floats | None, df: int) -> tuple[float, ...]:
    """Evenly spaced quantiles of the events' log times, from the least to the greatest.

    An interval counts as its middle, though the boundary knots take in its ends. Where ties would
    make two knots equal, the quantiles are those of the distinct times.
    """
    failed = response.failed
    times = np.log(typical_times(response, positive=True)[failed])
    ends = response.stop[failed]
    if response.lower is not None:
        ends = np.concatenate([ends, response.lower[failed & (response.lower > 0)]])
    shares = np.arange(1, df) / df
    low, high = np.log([ends.min(), ends.max()])
    inner = _quantiles(times, None if counts is None else counts[failed], shares)
    if not (np.diff([low, *inner, high]) > 0).all():
        distinct = np.unique(np.log(ends))
        if len(distinct) < 2:
            raise SurvformulaError(
                f"Every event is at, or before, the one time {ends[0]:g}, so a spline in time "
                "cannot be placed. Use dist='exponential'."
            )
        inner = np.quantile(distinct, shares)
    return tuple(map(float, (low, *inner, high)))


def _quantiles(values: Floats, counts: Floats | None, shares: Floats) -> Floats:
    """As if each value were repeated so many times."""
    if counts is None:
        return np.asarray(np.quantile(values, shares))
    order = np.argsort(values)
    reached, ranks = np.cumsum(counts[order]), shares * (counts.sum() - 1)
    below, above = (
        values[order[np.searchsorted(reached, rank, "right")]]
        for rank in (np.floor(ranks), np.ceil(ranks))
    )
    return np.asarray(below + ranks % 1 * (above - below))
