"""Coefficients on a short grid of times, and curves that are linear in them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.inference.band_rules import BandRule
from survformula.inference.curves import Curve
from survformula.inference.hazards import cumulate
from survformula.inference.influence import Process
from survformula.inference.jackknife import LeftOut
from survformula.inference.units import Uncertainty

Operator = Callable[[int], Floats]
"""For a coefficient's position: the matrix that takes its path to a test's process."""


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A `Process` given by its covariance matrix, that of `weights` times some estimates.

    `influence(weights)` gives the units' influence on those sums.
    """

    size: int
    matrix: Floats
    weights: Floats
    influence: Callable[[Floats], Floats]

    @property
    def ntimes(self) -> int:
        return len(self.matrix)

    def variance(self) -> Floats:
        return np.maximum(np.diag(self.matrix), 0.0)

    def covariance(self) -> Floats:
        return self.matrix

    def covariance_with(self, estimates: Uncertainty) -> Floats:
        return Uncertainty(self.matrix, self.dense()).covariance_with(estimates)

    def dense(self) -> Floats:
        return self.influence(self.weights)

    def scaled(self, factor: Floats | float) -> Gaussian:
        column = np.reshape(factor, (-1, 1))
        return replace(self, matrix=self.matrix * factor * column, weights=self.weights * column)

    def take(self, positions: Ints) -> Gaussian:
        matrix = self.matrix[np.ix_(positions, positions)]
        return replace(self, matrix=matrix, weights=self.weights[positions])

    def __add__(self, other: Gaussian) -> Gaussian:
        raise TypeError("covariance matrices do not say how two processes vary together")


@dataclass(frozen=True, eq=False)
class Paths:
    """Estimates, times × coefficients, on an increasing grid. Outside it they are held.

    `covariance(contrasts)` takes k rows of weights on the coefficients. It returns the joint
    covariance of those k paths laid end to end, so it has k × times rows.
    """

    times: Floats
    estimate: Floats
    covariance: Callable[[Floats], Floats]
    size: int
    """The number of independent units."""
    interval: tuple[float, float]
    """Where bands and tests hold by default."""
    span: tuple[float, float]
    """Where the coefficients are defined."""
    influence: Callable[[Floats, Floats], Floats]
    """Takes contrasts and T rows of weights on their paths, to the units' influence, units × T."""
    rule: BandRule
    step: bool = False
    """Right-continuous steps between the grid's times, in place of straight lines."""
    inflation: float = 1.0
    """Multiplies critical values, to allow for a bandwidth that the data chose."""
    leverage: Callable[[Floats], float] | None = None
    """For a contrast: the factor by which units of high leverage make its sandwich too narrow."""
    jackknife: tuple[LeftOut, Floats] | None = None
    """The units left out, and for each how far `estimate` lies from its refit's."""

    def widening(self, contrast: Floats) -> float:
        return 1.0 if self.leverage is None else self.leverage(contrast)

    def reading(self, times: Floats) -> Floats:
        """The matrix that takes values on the grid to values at `times`."""
        left, right, share = neighbours(self.times, times, step=self.step)
        matrix, rows = np.zeros((len(times), len(self.times))), np.arange(len(times))
        matrix[rows, left] = 1 - share
        matrix[rows, right] += share
        return matrix

    def at(self, times: Floats) -> Floats:
        return interpolate(self.times, self.estimate, times, step=self.step)

    def integral(self, begin: float, times: Floats) -> Floats:
        """The matrix that takes values on the grid to their integrals from `begin` to `times`."""
        knots = np.union1d(self.times[self.times > begin], np.append(times, begin))
        pieces = self.reading((knots[1:] + knots[:-1]) / 2) * np.diff(knots)[:, None]
        return cumulate(pieces)[np.searchsorted(knots, times)]

    def influence_at_quartiles(self) -> Floats:
        """Units × (coefficients × 3): on each path, a quarter, half and three quarters along."""
        reading = self.reading(np.quantile(self.times, [0.25, 0.5, 0.75]))
        contrasts = np.eye(self.estimate.shape[1])
        return np.hstack([self.influence(contrast[None], reading) for contrast in contrasts])

    def within(self, first: float, last: float) -> Floats:
        """The ends of an interval, and the grid's times between them."""
        return np.union1d(self.times[(self.times > first) & (self.times < last)], [first, last])

    def curve(self, contrast: Floats, times: Floats, matrix: Floats) -> Curve:
        """`matrix` times a contrast's path."""
        process = self.process(contrast[None], matrix)
        estimate = matrix @ (self.estimate @ contrast)
        return Curve(
            times, estimate, process, "real", None, self.inflation, self.widening(contrast)
        )

    def process(self, contrasts: Floats, matrix: Floats) -> Process:
        """The uncertainty of `matrix` times the contrasts' paths, laid end to end."""
        influence = partial(self.influence, contrasts)
        covariance = matrix @ self.covariance(contrasts) @ matrix.T
        sandwich = Gaussian(self.size, covariance, matrix, influence)
        if self.jackknife is None:
            return sandwich
        left_out, changes = self.jackknife
        by_path = np.hstack([changes @ contrast for contrast in contrasts])
        unknown = np.isnan(by_path) @ np.abs(matrix.T) > 0
        summed = np.where(unknown, np.nan, np.nan_to_num(by_path) @ matrix.T)
        return left_out.process(sandwich, summed)


def neighbours(grid: Floats, times: Floats, *, step: bool = False) -> tuple[Ints, Ints, Floats]:
    """The grid positions on either side of each time, and the weight of the later one."""
    after = np.searchsorted(grid, times, side="right")
    left, right = np.maximum(after - 1, 0), np.minimum(after, len(grid) - 1)
    share = np.zeros(len(times))
    if not step:
        np.divide(times - grid[left], grid[right] - grid[left], out=share, where=right > left)
    return left, right, share


def interpolate(grid: Floats, values: Floats, times: Floats, *, step: bool = False) -> Floats:
    """The rows of `values` read at `times`, held constant outside the grid."""
    left, right, share = neighbours(grid, times, step=step)
    return values[left] + share[:, None] * (values[right] - values[left])
