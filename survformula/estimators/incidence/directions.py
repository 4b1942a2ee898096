"""Combinations of the estimating equations: each influence function is one of them.

A row's term in η(t)'s equations is X × `by_a`(t), and in γ's it is Z × Σ_t `by_b`(t).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.estimators.incidence.elimination import Elimination


class Direction(Protocol):
    @property
    def positions(self) -> Ints:
        """The grid positions at which it needs the rows' terms."""
        ...

    @property
    def width(self) -> int: ...

    def project(self, strata: Ints | None, x: Floats, by_a: Floats, by_b: Floats) -> Floats:
        """Rows × `width`. With no `strata` the intercept counts as zero; `x` may be one row."""
        ...


@dataclass(frozen=True, eq=False)
class AtTimes:
    """Each column combines η's equations at one time."""

    positions: Ints
    intercepts: Floats
    varying: Floats

    @property
    def width(self) -> int:
        return len(self.positions)

    def project(self, strata: Ints | None, x: Floats, by_a: Floats, by_b: Floats) -> Floats:
        p, single = self.varying.shape[1], self.intercepts.shape[1] == 1
        weights = np.dot(x[:, :p], self.varying.T) if p or strata is None else np.zeros((1, 1))
        if strata is not None:
            weights = weights + (self.intercepts.T if single else self.intercepts.T[strata])
        return by_a * weights


@dataclass(frozen=True, eq=False)
class Profile:
    """γ's equations with η(t) eliminated."""

    elimination: Elimination

    @property
    def positions(self) -> Ints:
        return np.arange(len(self.elimination.diagonal))

    @property
    def width(self) -> int:
        return len(self.elimination.constant_inverse)

    def project(self, strata: Ints | None, x: Floats, by_a: Floats, by_b: Floats) -> Floats:
        varying, intercepts = self.elimination.varying_response, self.elimination.intercept_response
        count, p, _ = varying.shape
        result = x[:, p:] * (by_b @ np.ones(count))[:, None]
        for j in range(p):
            result -= x[:, j, None] * (by_a @ varying[:, j])
        if strata is None:
            return result
        if intercepts.shape[1] == 1:
            return result - by_a @ intercepts[:, 0]
        return result - (by_a[:, None] @ intercepts.swapaxes(0, 1)[strata])[:, 0]
