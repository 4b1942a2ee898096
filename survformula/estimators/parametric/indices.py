"""How the index z depends on time and on a subject, with its derivatives in the parameters.

An index sees one stratum. Its parameters θ are those of the linear predictor, one for each row
of `Rows.x`, and then its ancillary ones. All are on an internal scale, on which a change of one
is a large change.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.estimators.parametric.distributions import log1mexp

EARLIEST = 1e-100
"""Stands for time zero, where the logarithm would be infinite."""


class Rows(NamedTuple):
    """Subjects on the internal scale."""

    x: Floats
    """Columns × subjects, starting with ones if there is an intercept."""
    offset: Floats

    def take(self, rows: Ints | slice) -> Rows:
        return Rows(self.x[:, rows], self.offset[rows])

    def linear_predictor(self, theta: Floats) -> Floats:
        return theta[: len(self.x)] @ self.x + self.offset


@dataclass(frozen=True, eq=False)
class Jet:
    """A function of θ at some points, to second order."""

    value: Floats
    gradient: Floats
    """Parameters × points, for the last so many parameters: it is zero in the others."""
    curvature: Callable[[Floats], Floats] | None = None
    """Σ cᵢ ∂²valueᵢ/∂θ² for given c, in the same parameters. None for a linear function."""


class Index:
    """`at` and `slope_at` take times that broadcast against the subjects; the jets, one each."""

    direction: ClassVar[int] = 1
    """The sign of the change in z as the linear predictor rises."""

    @property
    def ancillary(self) -> tuple[str, ...]:
        """The names of the parameters that follow the linear predictor's."""
        raise NotImplementedError

    def own(self, width: int) -> Ints:
        """The parameters that each stratum has for itself, given the rows of `Rows.x`."""
        raise NotImplementedError

    def at(self, theta: Floats, rows: Rows, times: Floats) -> Floats:
        raise NotImplementedError

    def slope_at(self, theta: Floats, rows: Rows, times: Floats) -> Floats:
        """∂z/∂t."""
        raise NotImplementedError

    def time_at(self, theta: Floats, rows: Rows, z: Floats) -> Floats:
        """The first time at which the index reaches `z`; infinite if it never does."""
        raise NotImplementedError

    def prepare(self, rows: Rows, times: Floats) -> Any:
        """The points as `jet` and `slope_jet` take them, with all that does not depend on θ."""
        return rows, times

    def jet(self, theta: Floats, points: Any) -> Jet:
        raise NotImplementedError

    def slope_jet(self, theta: Floats, points: Any) -> Jet:
        raise NotImplementedError

    def to_user(self, linear: Floats) -> tuple[Floats, Floats]:
        """A and b such that Aθ + b is in the user's units. `linear` undoes the columns' scaling."""
        raise NotImplementedError


@dataclass(frozen=True)
class LocationScale(Index):
    """z = (y − η)/σ, where y is time or its logarithm: the accelerated failure time model.

    Internally y is measured from `origin` in multiples of `unit`, which is σ if that is `fixed`.
    """

    log_time: bool
    origin: float
    unit: float
    fixed: bool
    direction: ClassVar[int] = -1

    @property
    def ancillary(self) -> tuple[str, ...]:
        return () if self.fixed else ("log(scale)",)

    def own(self, width: int) -> Ints:
        return np.arange(width, width + len(self.ancillary))

    def _precision(self, theta: Floats) -> float:
        return 1.0 if self.fixed else float(np.exp(-theta[-1]))

    def scale(self, theta: Floats) -> float:
        """σ, in the user's units."""
        return self.unit / self._precision(theta)

    def _y(self, rows: Rows, times: Floats) -> Floats:
        return ((np.log(times) if self.log_time else times) - self.origin - rows.offset) / self.unit

    def at(self, theta: Floats, rows: Rows, times: Floats) -> Floats:
        return (self._y(rows, times) - theta[: len(rows.x)] @ rows.x) * self._precision(theta)

    def slope_at(self, theta: Floats, rows: Rows, times: Floats) -> Floats:
        return (
            self._precision(theta) / self.unit / (times if self.log_time else np.ones_like(times))
        )

    def time_at(self, theta: Floats, rows: Rows, z: Floats) -> Floats:
        internal = theta[: len(rows.x)] @ rows.x + z / self._precision(theta)
        y = self.origin + rows.offset + self.unit * internal
        return np.exp(y) if self.log_time else y

    def prepare(self, rows: Rows, times: Floats) -> tuple[Rows, Floats, Floats]:
        return rows, times, self._y(rows, times)

    def jet(self, theta: Floats, points: tuple[Rows, Floats, Floats]) -> Jet:
        (x, _), _, y = points
        gradient = np.empty((len(theta), len(y)))
        np.multiply(x, -self._precision(theta), out=gradient[: len(x)])
        z = (y - theta[: len(x)] @ x) * self._precision(theta)
        if self.fixed:
            return Jet(z, gradient)
        np.negative(z, out=gradient[-1])

        def curvature(c: Floats) -> Floats:
            # Everything is proportional to 1/σ, and linear in the other parameters.
            second = np.zeros((len(theta), len(theta)))
            second[-1] = second[:, -1] = -(gradient @ c)
            return second

        return Jet(z, gradient, curvature)

    def slope_jet(self, theta: Floats, points: tuple[Rows, Floats, Floats]) -> Jet:
        slope = self.slope_at(theta, *points[:2])
        if self.fixed:
            return Jet(slope, np.empty((0, len(slope))))
        return Jet(slope, -slope[None], lambda c: np.array([[c @ slope]]))

    def to_user(self, linear: Floats) -> tuple[Floats, Floats]:
        matrix = extended(self.unit * linear, np.eye(len(self.ancillary)))
        shift = np.zeros(len(matrix))
        shift[:1] = self.origin  # Zero without an intercept.
        shift[len(linear) :] = np.log(self.unit)
        return matrix, shift


@dataclass(frozen=True)
class Gompertz(Index):
    """The log cumulative hazard, z = η + log((exp(at) − 1)/a), with time in multiples of `unit`."""

    unit: float

    @property
    def ancillary(self) -> tuple[str, ...]:
        return ("shape",)

    def own(self, width: int) -> Ints:
        return np.array([0, width])

    def at(self, theta: Floats, rows: Rows, times: Floats) -> Floats:
        time = times / self.unit
        return rows.linear_predictor(theta) + (np.log(time) + _log_exprel(theta[-1] * time))

    def slope_at(self, theta: Floats, rows: Rows, times: Floats) -> Floats:
        return np.exp(-_log_exprel(-theta[-1] * times / self.unit)) / times

    def time_at(self, theta: Floats, rows: Rows, z: Floats) -> Floats:
        flat = np.exp(z - rows.linear_predictor(theta))
        v = np.maximum(theta[-1] * flat, -1.0)
        return self.unit * flat * np.where(v == 0, 1.0, np.log1p(v) / v)

    def jet(self, theta: Floats, points: tuple[Rows, Floats]) -> Jet:
        rows, times = points
        time = times / self.unit
        first, second = _log_exprel_derivatives(theta[-1] * time)

        def curvature(c: Floats) -> Floats:
            return extended(np.zeros((len(rows.x),) * 2), np.array([[c @ (time * time * second)]]))

        return Jet(self.at(theta, rows, times), np.vstack([rows.x, time * first]), curvature)

    def slope_jet(self, theta: Floats, points: tuple[Rows, Floats]) -> Jet:
        slope, time = self.slope_at(theta, *points), points[1] / self.unit
        first, second = _log_exprel_derivatives(-theta[-1] * time)
        bend = slope * time * time * (first * first - second)
        return Jet(slope, (slope * time * first)[None], lambda c: np.array([[c @ bend]]))

    def to_user(self, linear: Floats) -> tuple[Floats, Floats]:
        shift = np.zeros(len(linear) + 1)
        shift[0] = -np.log(self.unit)
        return extended(linear, np.array([[1 / self.unit]])), shift


def extended(first: Floats, second: Floats) -> Floats:
    """A block-diagonal matrix of two square ones."""
    size = len(first)
    matrix = np.zeros((size + len(second),) * 2)
    matrix[:size, :size], matrix[size:, size:] = first, second
    return matrix


def _log_exprel(v: Floats) -> Floats:
    """log((eᵛ − 1)/v)."""
    size = np.abs(v)
    direct = np.maximum(v, 0.0) + log1mexp(-size) - np.log(size)
    return np.where(size < 1e-3, v / 2 + v * v / 24, direct)


def _log_exprel_derivatives(v: Floats) -> tuple[Floats, Floats]:
    small, square = np.abs(v) < 0.02, v * v
    first = np.where(small, 0.5 + v * (1 / 12 - square / 720), -1 / np.expm1(-v) - 1 / v)
    second = np.where(small, 1 / 12 - square / 240, 1 / square - 0.25 / np.sinh(v / 2) ** 2)
    return first, second
