"""The sandwich covariance of γ, and of any linear function of η(t) and γ."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import starmap

import numpy as np

from survformula._ext import group_sums
from survformula.arrays import Floats, Ints
from survformula.estimators.incidence.directions import AtTimes, Profile
from survformula.estimators.incidence.influence import RowInfluence, Sources
from survformula.inference.blocks import covariance_of_blocks
from survformula.inference.units import Uncertainty, Units

# Cluster totals are held for this many numbers per row at a time, and the rows streamed again.
_CELLS_PER_ROW, _FEWEST_CELLS = 16, 1 << 22
# A small fit keeps the covariance of all its parameters, so that further curves cost nothing.
_JOINT_CELLS, _JOINT_PARAMETERS = 4_000_000, 1_000
_QUANTITIES_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Gradient:
    """Each row is one quantity's derivative in η at a grid position, and in γ."""

    positions: Ints
    intercepts: Floats
    varying: Floats
    constant: Floats

    @classmethod
    def of(cls, positions: Ints, matrix: Floats, nstrata: int, nvarying: int) -> Gradient:
        return cls(positions, *np.split(matrix, [nstrata, nstrata + nvarying], axis=1))

    @property
    def matrix(self) -> Floats:
        return np.hstack([self.intercepts, self.varying, self.constant])

    def like(self, positions: Ints, matrix: Floats) -> Gradient:
        return self.of(positions, matrix, self.intercepts.shape[1], self.varying.shape[1])


class Sandwich:
    """Gradients are on the internal scale. `units` are the cohort's, in the censoring's order."""

    def __init__(self, sources: Sources, units: Units, scale: Floats) -> None:
        """Internal constant coefficients are the user's times `scale`."""
        self._sources, self.units, self._scale = sources, units, scale
        elimination = sources.solution.elimination
        influence: Floats = np.empty((units.count, 0))
        if len(scale):
            blocks = RowInfluence(sources, Profile(elimination))
            inverse = elimination.constant_inverse / scale
            by_row = ((rows, values @ inverse) for rows, values in blocks)
            influence = units.pool_blocks(by_row, len(scale), blocks.jacobian @ inverse)
        self.constant = Uncertainty.of(influence)
        """That of γ, in the user's units."""

    def covariance(self, gradient: Gradient) -> Floats:
        count = len(self._sources.solution.times)
        each = gradient.intercepts.shape[1] + gradient.varying.shape[1]
        size, rows = count * each, np.arange(len(gradient.positions))
        small = each == 1 or size * len(self.units.codes) <= _JOINT_CELLS
        if not small or size > _JOINT_PARAMETERS:
            return self._streamed(gradient)
        by_time = np.zeros((len(rows), count, each))
        by_time[rows, gradient.positions] = gradient.matrix[:, :each]
        matrix = np.hstack([by_time.reshape(len(rows), size), gradient.constant])
        return matrix @ self._joint @ matrix.T

    def by_time(self, stratum: int, positions: Ints) -> Iterator[Floats]:
        """At each position, the covariance of a stratum's intercept, the rest of η, and γ."""
        point = self._sources.solution.point
        nstrata, p, q = point.intercepts.shape[1], point.varying.shape[1], len(point.constant)
        unit = np.zeros((1 + p + q, nstrata + p + q))
        unit[0, stratum], unit[1:, nstrata:] = 1, np.eye(p + q)
        step = max(_QUANTITIES_AT_ONCE // (1 + p), 1)
        for run in np.split(positions, range(step, len(positions), step)):
            matrix = np.vstack([np.tile(unit[: 1 + p], (len(run), 1)), unit[1 + p :]])
            at = np.append(run.repeat(1 + p), run[-1:].repeat(q))
            covariance = self.covariance(Gradient.of(at, matrix, nstrata, p))
            for first in range(0, len(at) - q, 1 + p):
                own = np.r_[first : first + 1 + p, len(at) - q : len(at)]
                yield covariance[np.ix_(own, own)]

    @cached_property
    def _joint(self) -> Floats:
        point = self._sources.solution.point
        (count, nstrata), p = point.intercepts.shape, point.varying.shape[1]
        each, q = nstrata + p, len(point.constant)
        unit = np.eye(each + q)
        positions = np.append(np.arange(count).repeat(each), np.zeros(q, dtype=np.intp))
        matrix = np.vstack([np.tile(unit[:each], (count, 1)), unit[each:]])
        return self._streamed(Gradient.of(positions, matrix, nstrata, p))

    def _streamed(self, gradient: Gradient) -> Floats:
        if self.units.pooled:
            zero = np.zeros((len(gradient.positions),) * 2)
            return sum((each.T @ each for each in self.influence(gradient)), zero)
        blocks, completed = self._parts(gradient)

        def square(rows: slice, values: Floats) -> Floats:
            values = completed(rows, values)
            return values.T @ values

        return blocks.total(square)

    def _parts(self, gradient: Gradient) -> tuple[RowInfluence, Callable[[slice, Floats], Floats]]:
        """The influence at a fixed γ and θ, and what adds theirs to a range of units' sums."""
        solution = self._sources.solution
        intercepts = gradient.intercepts * ~solution.empty[gradient.positions]
        sides = intercepts, gradient.varying, gradient.positions
        direction = AtTimes(gradient.positions, *solution.elimination.solve_by_time(*sides))
        # The derivatives in γ, as η follows it.
        slopes = ((gradient.constant - solution.elimination.carried(*sides)) * self._scale).T
        blocks, constant = RowInfluence(self._sources, direction), self.constant.influence
        assert constant is not None

        def completed(units: slice, sums: Floats) -> Floats:
            sums += constant[units] @ slopes
            return self.units.chained(sums, blocks.jacobian, units)

        return blocks, completed

    def influence(self, gradient: Gradient) -> Iterator[Floats]:
        """Blocks of units × quantities. Rows come in the cohort's order, clusters by code."""
        units, width = self.units, len(gradient.positions)
        blocks, completed = self._parts(gradient)
        if not units.pooled:
            yield from starmap(completed, blocks)
            return
        step = max(_FEWEST_CELLS, _CELLS_PER_ROW * len(units.codes)) // width
        for first in range(0, units.count, step):
            totals = np.zeros((min(step, units.count - first), width))
            for rows, values in blocks:
                codes = units.codes[rows] - first
                inside = (codes >= 0) & (codes < step)
                group_sums.add_by_code(totals, codes[inside], values[inside])
            yield completed(slice(first, first + step), totals)


@dataclass(frozen=True, eq=False)
class _Quantities:
    sandwich: Sandwich
    gradient: Gradient

    @cached_property
    def covariance(self) -> Floats:
        return self.sandwich.covariance(self.gradient)


@dataclass(frozen=True, eq=False)
class DeltaProcess:
    """A `Process` of chosen multiples of some quantities, whose covariance is found once."""

    quantities: _Quantities
    chosen: Ints
    factor: Floats

    @classmethod
    def of(cls, sandwich: Sandwich, gradient: Gradient) -> DeltaProcess:
        count = len(gradient.positions)
        return cls(_Quantities(sandwich, gradient), np.arange(count), np.ones(count))

    @property
    def size(self) -> int:
        return self.quantities.sandwich.units.count

    @property
    def ntimes(self) -> int:
        return len(self.chosen)

    def variance(self) -> Floats:
        return np.maximum(np.diag(self.quantities.covariance)[self.chosen], 0.0) * self.factor**2

    def covariance(self) -> Floats:
        chosen = self.quantities.covariance[np.ix_(self.chosen, self.chosen)]
        return chosen * self.factor * self.factor[:, None]

    def covariance_with(self, estimates: Uncertainty) -> Floats:
        return covariance_of_blocks(self._blocks(), self.ntimes, estimates)

    def dense(self) -> Floats:
        """Units × times, for a few times or a small fit."""
        return np.concatenate(list(self._blocks()))

    def _blocks(self) -> Iterator[Floats]:
        gradient = self.quantities.gradient
        chosen = gradient.like(gradient.positions[self.chosen], self._matrix())
        return self.quantities.sandwich.influence(chosen)

    def scaled(self, factor: Floats | float) -> DeltaProcess:
        return replace(self, factor=self.factor * factor)

    def take(self, positions: Ints) -> DeltaProcess:
        return replace(self, chosen=self.chosen[positions], factor=self.factor[positions])

    def __add__(self, other: DeltaProcess) -> DeltaProcess:
        gradient = self.quantities.gradient
        positions = gradient.positions[self.chosen]
        if not np.array_equal(positions, other.quantities.gradient.positions[other.chosen]):
            raise ValueError("the processes differ in their times")
        matrix = self._matrix() + other._matrix()
        return self.of(self.quantities.sandwich, gradient.like(positions, matrix))

    def _matrix(self) -> Floats:
        return self.quantities.gradient.matrix[self.chosen] * self.factor[:, None]
