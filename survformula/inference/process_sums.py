"""The sum of any `Process` and a smooth function of estimates: φ_u(t) + Σ g(t) · L_u.

That covers a low-rank term, and a term with a value for each unit, which is
`Uncertainty.of(values)` with the gradient that carries it to each time.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.inference.influence import Influence, Process
from survformula.inference.units import Uncertainty


def plus(process: Process, gradients: Mapping[Uncertainty, Floats]) -> Process:
    """`gradients` holds g, times × estimates, for estimates on the same units as `process`."""
    smooth = Influence(process.size, process.ntimes, (), gradients)
    if isinstance(process, Influence):
        return process + smooth
    if isinstance(process, ProcessSum):
        return ProcessSum(process.base, process.smooth + smooth)
    return ProcessSum(process, smooth)


@dataclass(frozen=True, eq=False)
class ProcessSum:
    """A `Process`. `smooth` has gradients alone."""

    base: Process
    smooth: Influence

    @property
    def size(self) -> int:
        return self.base.size

    @property
    def ntimes(self) -> int:
        return self.base.ntimes

    def variance(self) -> Floats:
        total = self.base.variance() + self.smooth.variance()
        for estimates, gradient in self.smooth.gradients.items():
            total += 2 * np.einsum("tq,tq->t", gradient, self.base.covariance_with(estimates))
        return np.maximum(total, 0.0)

    def covariance(self) -> Floats:
        total = self.base.covariance() + self.smooth.covariance()
        for estimates, gradient in self.smooth.gradients.items():
            cross = gradient @ self.base.covariance_with(estimates).T
            total += cross + cross.T
        return total

    def covariance_with(self, estimates: Uncertainty) -> Floats:
        return self.base.covariance_with(estimates) + self.smooth.covariance_with(estimates)

    def dense(self) -> Floats:
        return self.base.dense() + self.smooth.dense()

    def scaled(self, factor: Floats | float) -> ProcessSum:
        return ProcessSum(self.base.scaled(factor), self.smooth.scaled(factor))

    def take(self, positions: Ints) -> ProcessSum:
        return ProcessSum(self.base.take(positions), self.smooth.take(positions))

    def __add__(self, other: ProcessSum) -> ProcessSum:
        return ProcessSum(self.base + other.base, self.smooth + other.smooth)
