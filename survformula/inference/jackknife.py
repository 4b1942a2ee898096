"""The jackknife: a unit's influence replaced by the real change when it is left out.

The sandwich is too small where a few units have high leverage, since each pulls the fit towards
itself. With G units, the influence φ of each that was refitted becomes

    √((G − 1)/G) · (estimate − estimate without the unit),

and the others keep theirs. With all refitted, that is CV₃ of MacKinnon, Nielsen and Webb (2023).
Intervals take Student's t, with Satterthwaite's degrees of freedom from the same influences.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.inference.influence import Process
from survformula.inference.units import Uncertainty

_NORMAL_KURTOSIS = 3.0
# A smaller share of a variance is rounding error, or a solver's tolerance.
_NO_SHARE = 1e-12
# What is left where one unit holds the whole variance, and the estimate below is zero.
_FEWEST_DF = 2


def satterthwaite(squares: Floats, size: int, rest: Floats | float = 0.0) -> Floats:
    """2(EV)²/var(V) for each column's V = Σ φ², and less than the units that have a part in it.

    `squares` holds φ² for some of the `size` units, and `rest` the sum for the others, whose φ
    are taken to be normal.
    """
    spread, count = _relative_variance(squares, size, rest)
    return _degrees(spread, np.where(count > 0, count, size))


def pooled_satterthwaite(squares: Floats) -> tuple[float, int]:
    """One figure for all columns of every unit's φ², and the number of units behind it."""
    spread, count = _relative_variance(squares, len(squares), 0.0)
    mean, most = spread.sum() / max(np.count_nonzero(count), 1), count.max() or len(squares)
    return float(_degrees(mean, np.asarray(most))), int(most)


def _relative_variance(squares: Floats, size: int, rest: Floats | float) -> tuple[Floats, Ints]:
    """An unbiased estimate of var(V), over V²; and the units that have a part in V.

    The clusters of one arm have none in the other arm's curve, and must not count for it.
    """
    total = squares.sum(axis=0) + rest
    over = np.divide(1, total, out=np.zeros(len(total)), where=total > 0)
    shares, others = squares * over, size - len(squares)
    count = np.count_nonzero(shares > _NO_SHARE, axis=0) + others * (rest * over > _NO_SHARE)
    fourth = np.einsum("uk,uk->k", shares, shares)
    fourth += _NORMAL_KURTOSIS * (rest * over) ** 2 / max(others, _NORMAL_KURTOSIS)
    return np.maximum(count * fourth - 1, 0.0) / np.maximum(count - 1, 1), count


def _degrees(spread: Floats, count: Ints) -> Floats:
    """V² overstates (EV)² by var(V), which takes two from 2V²/var(V)."""
    most = np.maximum(count - 1, 1)
    return np.asarray(np.minimum(np.maximum(2 / np.maximum(spread, 1e-300) - 2, _FEWEST_DF), most))


@dataclass(frozen=True, eq=False)
class LeftOut:
    """The units that were refitted, among `size`."""

    units: Ints
    size: int

    @cached_property
    def _indicators(self) -> Uncertainty:
        """A process's covariance with these is those units' influence."""
        influence = np.zeros((self.size, len(self.units)))
        influence[self.units, np.arange(len(self.units))] = 1.0
        return Uncertainty(np.eye(len(self.units)), influence)

    def _replaced(self, linear: Floats, changes: Floats) -> Floats:
        """Where a refit has no value, the unit keeps its influence."""
        return np.where(np.isfinite(changes), changes * np.sqrt(1 - 1 / self.size), linear)

    def uncertainty(self, sandwich: Uncertainty, changes: Floats) -> Uncertainty:
        """`changes`, refits × estimates, holds each estimate less its refitted value."""
        assert sandwich.influence is not None
        influence = sandwich.influence.copy()
        influence[self.units] = self._replaced(influence[self.units], changes)
        return Uncertainty.of(influence)

    def process(self, sandwich: Process, changes: Floats) -> Jackknifed:
        """The same for a curve."""
        linear = sandwich.covariance_with(self._indicators).T
        return Jackknifed(sandwich, self, linear, self._replaced(linear, changes))


@dataclass(frozen=True, eq=False)
class Jackknifed:
    """A `Process`: `base`, in which the refitted units' influence `linear` has become `real`."""

    base: Process
    left_out: LeftOut
    linear: Floats
    """Refits × times, like `real`."""
    real: Floats

    @property
    def size(self) -> int:
        return self.base.size

    @property
    def ntimes(self) -> int:
        return self.base.ntimes

    @cached_property
    def _rest(self) -> Floats:
        """The variance from the units that were not refitted."""
        if len(self.real) == self.size:
            return np.zeros(self.ntimes)
        return np.asarray(np.maximum(self.base.variance() - (self.linear**2).sum(axis=0), 0.0))

    def variance(self) -> Floats:
        return np.asarray(self._rest + (self.real**2).sum(axis=0))

    def df(self) -> Floats:
        return satterthwaite(self.real**2, self.size, self._rest)

    def covariance(self) -> Floats:
        total = self.real.T @ self.real
        if len(self.real) < self.size:
            total += self.base.covariance() - self.linear.T @ self.linear
        return total

    def covariance_with(self, estimates: Uncertainty) -> Floats:
        total = self.base.covariance_with(estimates)
        if estimates.influence is None:
            return total
        return total + (self.real - self.linear).T @ estimates.influence[self.left_out.units]

    def dense(self) -> Floats:
        if len(self.real) == self.size:
            return self.real
        influence = np.array(self.base.dense())
        influence[self.left_out.units] = self.real
        return influence

    def scaled(self, factor: Floats | float) -> Jackknifed:
        base = self.base.scaled(factor)
        return replace(self, base=base, linear=self.linear * factor, real=self.real * factor)

    def take(self, positions: Ints) -> Jackknifed:
        linear, real = self.linear[:, positions], self.real[:, positions]
        return replace(self, base=self.base.take(positions), linear=linear, real=real)

    def __add__(self, other: Jackknifed) -> Jackknifed:
        linear, real = self.linear + other.linear, self.real + other.real
        return replace(self, base=self.base + other.base, linear=linear, real=real)


def pointwise_df(process: Process) -> Floats:
    """The degrees of freedom at each time: infinite, for the normal, unless jackknifed."""
    return process.df() if isinstance(process, Jackknifed) else np.full(process.ntimes, np.inf)
