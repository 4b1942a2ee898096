"""Influence processes: each unit's influence on a curve, without a units × times matrix."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from survformula._ext import group_sums, ordering
from survformula.arrays import Floats, Ints
from survformula.core.row_blocks import stacked
from survformula.inference.units import Uncertainty, Units

Gradients = dict[Uncertainty, Floats]
"""Some quantities' derivatives, quantities × q, in each set of estimated parameters."""


class Process(Protocol):
    """The uncertainty of a curve at a list of times: all that intervals and bands need."""

    @property
    def size(self) -> int:
        """The number of independent units."""
        ...

    @property
    def ntimes(self) -> int: ...
    def variance(self) -> Floats: ...
    def covariance(self) -> Floats: ...
    def covariance_with(self, estimates: Uncertainty) -> Floats:
        """Times × estimates, for any estimates on the same units."""
        ...

    def dense(self) -> Floats: ...
    def scaled(self, factor: Floats | float) -> Self: ...
    def take(self, positions: Ints) -> Self:
        """Keep the times at `positions`, which may repeat but never decrease."""
        ...

    def __add__(self, other: Self) -> Self: ...


@dataclass(frozen=True, eq=False)
class Steps:
    """basis(t) × the sum of the unit's entries that are on at time t.

    Entries `bounds[t]` to `bounds[t + 1]` switch at time t, and the last range after every
    time. They are on from the switch, or with `until` only before it.
    """

    bounds: Ints
    units: Ints
    values: Floats
    basis: Floats
    until: bool = False

    @classmethod
    def of(
        cls, switch: Ints, units: Ints, values: Floats, basis: Floats, *, until: bool = False
    ) -> Steps:
        """From entries in any order; `switch` runs from 0 to `len(basis)`."""
        order, bounds = ordering.group_order(switch, len(basis) + 1)
        if (switch[1:] < switch[:-1]).any():
            units, values = units[order], values[order]
        return cls(bounds, np.ascontiguousarray(units), np.ascontiguousarray(values), basis, until)

    def take(self, positions: Ints) -> Steps:
        bounds = np.concatenate([[0], self.bounds[positions + 1], self.bounds[-1:]])
        return replace(self, bounds=bounds, basis=self.basis[positions])

    def join(self, other: Steps) -> Steps | None:
        """The sum as one term, where there is such a term."""
        same = np.array_equal
        if self.until == other.until and same(self.bounds, other.bounds):
            if same(self.values, other.values) and same(self.units, other.units):
                return replace(self, basis=self.basis + other.basis)
            if same(self.basis, other.basis) and same(self.units, other.units):
                return replace(self, values=self.values + other.values)
        return None

    def matrix(self, size: int) -> sparse.csr_array:
        shape = (len(self.bounds) - 1, size)
        return sparse.csr_array((self.values, self.units, self.bounds), shape=shape)

    def accumulate(self, out: Floats, by_switch: Floats, factor: float = 1.0) -> None:
        """Turn rows by switch time into rows by time, and add `factor` times those to `out`."""
        by_switch = np.ascontiguousarray(by_switch)
        group_sums.add_running_sums(out, by_switch, factor * self.basis, self.until)


@dataclass(frozen=True, eq=False)
class Influence:
    """A sum of step processes and of smooth functions of estimated parameters.

    `gradients` holds the curve's derivative, times × q, in each set of parameters. Memory
    and time are linear in the rows and in the times.
    """

    size: int
    ntimes: int
    steps: tuple[Steps, ...] = ()
    gradients: Mapping[Uncertainty, Floats] = field(default_factory=dict)

    @classmethod
    def of_rows(cls, units: Units, steps: tuple[Steps, ...]) -> Influence:
        """`Units.pool` for steps whose entries name rows, and whose weights were held fixed."""
        gradients = {}
        if units.slopes is not None and units.auxiliary is not None:
            gradients[units.auxiliary] = _sum_with(steps, units.slopes)
        if units.pooled:
            steps = tuple(replace(term, units=units.codes[term.units]) for term in steps)
        return cls(units.count, len(steps[0].basis), steps, gradients)

    @classmethod
    def joined(cls, parts: Sequence[Influence]) -> Influence:
        """Their sum, with the step terms left as they are."""
        if len({(part.size, part.ntimes) for part in parts}) > 1:
            raise ValueError("the processes differ in their units or times")
        gradients: Gradients = {}
        for part in parts:
            add_gradients(gradients, part.gradients)
        steps = tuple(term for part in parts for term in part.steps)
        return cls(parts[0].size, parts[0].ntimes, steps, gradients)

    def __add__(self, other: Influence) -> Influence:
        return self.joined([self, other])._merged()

    def scaled(self, factor: Floats | float) -> Influence:
        column = np.reshape(factor, (-1, 1))
        return replace(
            self,
            steps=tuple(replace(term, basis=term.basis * factor) for term in self.steps),
            gradients={key: gradient * column for key, gradient in self.gradients.items()},
        )

    def take(self, positions: Ints) -> Influence:
        if (np.diff(positions) < 0).any():
            raise ValueError("the positions must not decrease")
        return Influence(
            self.size,
            len(positions),
            tuple(term.take(positions) for term in self.steps),
            {key: gradient[positions] for key, gradient in self.gradients.items()},
        )

    def _merged(self) -> Influence:
        """Join step terms that differ only in their values, or only in their basis."""
        kept: list[Steps] = []
        for term in self.steps:
            for i, other in enumerate(kept):
                if (joined := other.join(term)) is not None:
                    kept[i] = joined
                    break
            else:
                kept.append(term)
        return replace(self, steps=tuple(kept))

    def variance(self) -> Floats:
        total = np.zeros(self.ntimes)
        for i, a in enumerate(self.steps):
            for b in self.steps[i:]:
                products = group_sums.step_products(a, b, self.size)
                total += (1 if b is a else 2) * a.basis * products * b.basis
        smooth = list(self.gradients.items())
        for i, (parameters, gradient) in enumerate(smooth):
            if self.steps and (units := parameters.influence) is not None:
                for a in self.steps:
                    total += 2 * a.basis * group_sums.step_covariance_along(a, units, gradient)
            total += _row_products(gradient, gradient, *_covariance_factors(parameters))
            for other, partner in smooth[:i]:
                if (between := other.covariance_with(parameters)).any():
                    total += _row_products(gradient, partner, 2 * between)
        return np.maximum(total, 0.0)

    def covariance(self) -> Floats:
        """Times × times: thin a long process first."""
        total = np.zeros((self.ntimes, self.ntimes))
        for i, a in enumerate(self.steps):
            by_unit = a.matrix(self.size).tocsc()
            # Each pair once: making the total symmetric gives half of it to the other order.
            partners = np.zeros((self.ntimes, self.ntimes + 1))
            for b in self.steps[i:]:
                pairs = group_sums.switch_products(b, by_unit.data, by_unit.indices, by_unit.indptr)
                b.accumulate(partners, pairs, 1.0 if b is a else 2.0)
            a.accumulate(total, partners.T)
            del by_unit  # Before the next is made.
        for parameters, gradient in self.gradients.items():
            total += gradient @ self.covariance_with(parameters, step_factor=2.0).T
        return (total + total.T) / 2

    def covariance_with(self, estimates: Uncertainty, *, step_factor: float = 1.0) -> Floats:
        """Times × estimates; `step_factor` multiplies the step processes' part."""
        if estimates.influence is not None and self.steps:
            total = _sum_with(self.steps, estimates.influence, step_factor)
        else:
            total = np.zeros((self.ntimes, len(estimates.covariance)))
        for other, gradient in self.gradients.items():
            if other is estimates:
                total += reduce(np.matmul, _covariance_factors(estimates), gradient)
            else:
                total += gradient @ other.covariance_with(estimates)
        return total

    def dense(self) -> Floats:
        """Units × times, for a few times or a small fit. Every parameter needs its influence."""
        total = np.zeros((self.ntimes, self.size))
        for term in self.steps:
            term.accumulate(total, term.matrix(self.size).toarray())
        for parameters, gradient in self.gradients.items():
            if parameters.influence is None:
                raise ValueError("a model-based covariance has no influence functions")
            total += gradient @ parameters.influence.T
        return total.T


def add_gradients(total: Gradients, more: Mapping[Uncertainty, Floats]) -> Gradients:
    """Change `total`, but none of its arrays."""
    for key, gradient in more.items():
        total[key] = total[key] + gradient if key in total else gradient
    return total


def _sum_with(steps: tuple[Steps, ...], matrix: Floats, factor: float = 1.0) -> Floats:
    """At each time, Σ_u φ_u(t) × matrix[u]."""

    def one(term: Steps) -> Floats:
        sums = group_sums.step_covariance(term, matrix)
        sums *= factor * term.basis[:, None]
        return sums

    return reduce(operator.iadd, map(one, steps))


def _row_products(left: Floats, right: Floats, *factors: Floats) -> Floats:
    """Each row of `left` times the same row of `right @ factors`."""

    def some(rows: slice) -> Floats:
        return np.einsum("tq,tq->t", left[rows], reduce(np.matmul, factors, right[rows]))

    return stacked(some, *left.shape)


def _covariance_factors(parameters: Uncertainty) -> tuple[Floats, ...]:
    """The covariance itself; or its two square roots, where it has lost its digits.

    That happens to the intercept and slope of a covariate that lies far from zero.
    """
    covariance, influence = parameters.covariance, parameters.influence
    if influence is not None and len(covariance) > 1 and np.isfinite(covariance).all():
        spread = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
        if np.linalg.eigvalsh(covariance / spread / spread[:, None])[0] < 1e-8:
            root = np.asarray(np.linalg.qr(influence, mode="r"))
            return root.T, root
    return (covariance,)
