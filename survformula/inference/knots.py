"""Influence processes that cost a pass over the rows for each time, on long lists of times.

The covariance is exact at a few knots. Between two knots the process is taken to move as a
martingale does: linearly, plus a Brownian bridge on the clock that counts events.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.inference.blocks import BlockInfluence
from survformula.inference.paths import neighbours
from survformula.inference.units import Units

Block: TypeAlias = Callable[[Ints], Floats]

_KNOTS = 64
_ALWAYS_EXACT = 200


@dataclass(frozen=True, eq=False)
class Source:
    """`factor` times a process that moves only when `clock` does.

    `at(positions)` gives the function that takes rows to their influence at those times.
    """

    clock: Ints
    at: Callable[[Ints], Block]
    factor: Floats


@dataclass(frozen=True, eq=False)
class _Knots:
    units: Units
    sources: tuple[Source, ...]

    @cached_property
    def clock(self) -> Floats:
        return np.sum([source.clock for source in self.sources], axis=0, dtype=float)

    @cached_property
    def positions(self) -> Ints:
        ticks, first = np.unique(self.clock, return_index=True)
        if len(ticks) <= _ALWAYS_EXACT:
            return first
        # The variance changes fastest, relatively, while few events have been seen.
        targets = ticks[0] + (ticks[-1] - ticks[0]) * np.linspace(0, 1, _KNOTS) ** 2
        return first[np.unique(np.searchsorted(ticks, np.rint(targets)))]

    @cached_property
    def covariance(self) -> Floats:
        return self.exact(self.positions).covariance()

    def exact(self, at: Ints) -> BlockInfluence:
        parts = [
            BlockInfluence(self.units, len(at), source.at(at)).scaled(source.factor[at])
            for source in self.sources
        ]
        return sum(parts[1:], parts[0])


@dataclass(frozen=True, eq=False)
class KnotProcess:
    """A `Process`. Scaling and taking times reuse the one pass over the rows."""

    knots: _Knots
    positions: Ints
    factor: Floats

    @classmethod
    def of(cls, units: Units, sources: tuple[Source, ...]) -> KnotProcess:
        count = len(sources[0].clock)
        return cls(_Knots(units, sources), np.arange(count), np.ones(count))

    @property
    def size(self) -> int:
        return self.knots.units.count

    @property
    def ntimes(self) -> int:
        return len(self.positions)

    def scaled(self, factor: Floats | float) -> KnotProcess:
        return replace(self, factor=self.factor * factor)

    def take(self, positions: Ints) -> KnotProcess:
        return KnotProcess(self.knots, self.positions[positions], self.factor[positions])

    def __add__(self, other: KnotProcess) -> KnotProcess:
        return KnotProcess.of(self.knots.units, self._sources() + other._sources())

    def __sub__(self, other: KnotProcess) -> KnotProcess:
        return self + other.scaled(-1.0)

    def _sources(self) -> tuple[Source, ...]:
        own = self.positions

        def moved(source: Source) -> Source:
            factor = source.factor[own] * self.factor
            return Source(source.clock[own], lambda positions: source.at(own[positions]), factor)

        return tuple(moved(source) for source in self.knots.sources)

    def dense(self) -> Floats:
        return self.knots.exact(self.positions).dense() * self.factor

    def _places(self) -> tuple[Ints, Ints, Floats]:
        clock = self.knots.clock
        return neighbours(clock[self.knots.positions], clock[self.positions])

    def variance(self) -> Floats:
        (left, right, share), at_knots = self._places(), np.diag(self.knots.covariance)
        return ((1 - share) * at_knots[left] + share * at_knots[right]) * self.factor**2

    def covariance(self) -> Floats:
        (left, right, share), exact = self._places(), self.knots.covariance
        rows = exact[left] + share[:, None] * (exact[right] - exact[left])
        total = rows[:, left] + share * (rows[:, right] - rows[:, left])
        increment = exact[left, left] + exact[right, right] - 2 * exact[left, right]
        bridge = np.minimum.outer(share, share) - np.outer(share, share)
        total += (left == left[:, None]) * bridge * increment
        return total * self.factor * self.factor[:, None]
