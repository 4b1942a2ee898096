"""Influence processes that cost a pass over the rows for each time, on long lists of times.

The covariance is exact at a few anchors. Between two anchors the process is taken to move as a
martingale does: linearly, plus a Brownian bridge on the clock that counts events.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.inference.blocks import BlockInfluence
from survformula.inference.paths import neighbours
from survformula.inference.units import Uncertainty

# Single events make a small fit's variance uneven, and it can afford more anchors.
_FEWEST_ANCHORS, _CELLS = 64, 1_000_000
_ALWAYS_EXACT = 200


@dataclass(frozen=True, eq=False)
class Source:
    """`factor` times a subject's curve, which moves only when `clock` does."""

    subject: Any
    clock: Ints
    factor: Floats

    def take(self, positions: Ints, factor: Floats | float = 1.0) -> Source:
        return Source(self.subject, self.clock[positions], self.factor[positions] * factor)


Exact: TypeAlias = Callable[[tuple[Source, ...]], BlockInfluence]
"""Gives the influence on a sum of sources, at all of their times."""


@dataclass(frozen=True, eq=False)
class _Anchors:
    size: int
    exact: Exact
    sources: tuple[Source, ...]
    most: int | None = None
    """For a sum of very many sources: the number of anchors."""
    _with: dict[Uncertainty, Floats] = field(default_factory=dict)

    @cached_property
    def clock(self) -> Floats:
        return np.sum([source.clock for source in self.sources], axis=0, dtype=float)

    @cached_property
    def positions(self) -> Ints:
        ticks, first = np.unique(self.clock, return_index=True)
        count = self.most or max(_FEWEST_ANCHORS, _CELLS // self.size)
        if len(ticks) <= (self.most or max(count, _ALWAYS_EXACT)):
            return first
        # The variance changes fastest, relatively, while few events have been seen.
        targets = ticks[0] + (ticks[-1] - ticks[0]) * np.linspace(0, 1, count) ** 2
        return first[np.unique(np.searchsorted(ticks, np.rint(targets)))]

    def influence(self) -> BlockInfluence:
        return self.exact(tuple(each.take(self.positions) for each in self.sources))

    @cached_property
    def covariance(self) -> Floats:
        return self.influence().covariance()

    def covariance_with(self, estimates: Uncertainty) -> Floats:
        if estimates not in self._with:
            self._with[estimates] = self.influence().covariance_with(estimates)
        return self._with[estimates]


@dataclass(frozen=True, eq=False)
class InterpolatedProcess:
    """A `Process`. Scaling and taking times reuse the one pass over the rows."""

    anchors: _Anchors
    positions: Ints
    factor: Floats

    @classmethod
    def of(
        cls, size: int, exact: Exact, sources: tuple[Source, ...], most: int | None = None
    ) -> InterpolatedProcess:
        count = len(sources[0].clock)
        return cls(_Anchors(size, exact, sources, most), np.arange(count), np.ones(count))

    @property
    def size(self) -> int:
        return self.anchors.size

    @property
    def ntimes(self) -> int:
        return len(self.positions)

    def scaled(self, factor: Floats | float) -> InterpolatedProcess:
        return replace(self, factor=self.factor * factor)

    def take(self, positions: Ints) -> InterpolatedProcess:
        return InterpolatedProcess(self.anchors, self.positions[positions], self.factor[positions])

    def __add__(self, other: InterpolatedProcess) -> InterpolatedProcess:
        return InterpolatedProcess.of(
            self.size, self.anchors.exact, self._sources() + other._sources(), self.anchors.most
        )

    def _sources(self) -> tuple[Source, ...]:
        return tuple(each.take(self.positions, self.factor) for each in self.anchors.sources)

    def dense(self) -> Floats:
        return self.anchors.exact(self._sources()).dense()

    def _places(self) -> tuple[Ints, Ints, Floats]:
        clock = self.anchors.clock
        return neighbours(clock[self.anchors.positions], clock[self.positions])

    def variance(self) -> Floats:
        (left, right, share), at_anchors = self._places(), np.diag(self.anchors.covariance)
        return ((1 - share) * at_anchors[left] + share * at_anchors[right]) * self.factor**2

    def covariance_with(self, estimates: Uncertainty) -> Floats:
        (left, right, share), at_anchors = self._places(), self.anchors.covariance_with(estimates)
        between = at_anchors[left] + share[:, None] * (at_anchors[right] - at_anchors[left])
        return between * self.factor[:, None]

    def covariance(self) -> Floats:
        (left, right, share), exact = self._places(), self.anchors.covariance
        rows = exact[left] + share[:, None] * (exact[right] - exact[left])
        total = rows[:, left] + share * (rows[:, right] - rows[:, left])
        increment = exact[left, left] + exact[right, right] - 2 * exact[left, right]
        bridge = np.minimum.outer(share, share) - np.outer(share, share)
        total += (left == left[:, None]) * bridge * increment
        return total * self.factor * self.factor[:, None]
