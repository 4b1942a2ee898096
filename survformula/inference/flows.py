"""The influence on a vector that is multiplied by a matrix at each time.

A unit's influence u then follows a linear recursion, u(t) = u(t−) T(t) + r R(t) + jumps, in which
r holds its current risks. So the entries at which r changes or u jumps say everything, and no
units × times matrix is needed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from survformula._ext import flows, ordering
from survformula.arrays import Floats, Ints
from survformula.core.row_blocks import stacked
from survformula.inference.units import Uncertainty


@dataclass(frozen=True, eq=False)
class Entries:
    """At `times`, add `values` to some `columns` of the (u, r) of `units`."""

    times: Ints
    units: Ints
    columns: Ints
    values: Floats


@dataclass(frozen=True, eq=False)
class Flow:
    """`steps[t]` is T(t) above R(t). The entries `bounds[t]` to `bounds[t + 1]` follow step t."""

    size: int
    """The number of units."""
    steps: Floats
    bounds: Ints
    units: Ints
    values: Floats

    @classmethod
    def of(cls, size: int, steps: Floats, entries: Sequence[Entries]) -> Flow:
        none = np.empty(0, dtype=np.intp)
        times = np.concatenate([none, *(each.times for each in entries)])
        order, bounds = ordering.group_order(times, len(steps))
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        units, values = np.empty_like(order), np.zeros((len(order), steps.shape[1]))
        for each in entries:
            own, places = np.split(places, [len(each.times)])
            units[own], values[own[:, None], each.columns] = each.units, each.values
        return cls(size, steps, bounds, units, values)

    @property
    def nstates(self) -> int:
        return int(self.steps.shape[2])

    @property
    def times(self) -> Ints:
        """Each entry's."""
        return np.arange(len(self.steps)).repeat(np.diff(self.bounds))

    @cached_property
    def moments(self) -> Floats:
        """Σ u ⊗ u over the units, at each time."""
        return flows.moments(self, self.size)

    def sums_with(self, matrix: Floats) -> Floats:
        """Σ matrix[unit] ⊗ u: times × columns × states."""
        return flows.sums_with(self, np.ascontiguousarray(matrix))

    def take(self, positions: Ints) -> Flow:
        steps, values = flows.coarsen(self, np.ascontiguousarray(positions))
        bounds = np.append(0, self.bounds[positions + 1])
        return Flow(self.size, steps, bounds, self.units[: len(values)], values)

    def at(self, positions: Ints) -> tuple[Flow, Ints]:
        """A flow and positions in it that stand for `take`. Many are not worth a copy."""
        if 2 * len(positions) > len(self.steps) and not (np.diff(positions) < 0).any():
            return self, positions
        return self.take(positions), np.arange(len(positions))

    def beside(self, other: Flow) -> Flow:
        """Both as one flow, whose states are this one's and then the other's."""
        if (self.size, len(self.steps)) != (other.size, len(other.steps)):
            raise ValueError("the processes differ in their units or times")
        states, width = self.nstates + other.nstates, self.steps.shape[1] + other.steps.shape[1]
        steps, entries = np.zeros((len(self.steps), width, states)), []
        state, risk = 0, states
        for each in (self, other):
            own, risks = slice(state, state + each.nstates), each.steps.shape[1] - each.nstates
            places = np.r_[own, risk : risk + risks]
            steps[:, places, own] = each.steps
            entries.append(Entries(each.times, each.units, places, each.values))
            state, risk = own.stop, risk + risks
        return Flow.of(self.size, steps, entries)


@dataclass(frozen=True, eq=False)
class FlowProcess:
    """A `Process`: u(t) · reading(t)."""

    source: Flow
    positions: Ints
    """Those of the process's times in `source`."""
    reading: Floats
    """Times × states."""

    @classmethod
    def of(cls, flow: Flow, reading: Floats) -> FlowProcess:
        return cls(flow, np.arange(len(reading)), reading)

    @cached_property
    def flow(self) -> Flow:
        """With one step for each time."""
        whole = np.array_equal(self.positions, np.arange(len(self.source.steps)))
        return self.source if whole else self.source.take(self.positions)

    @property
    def size(self) -> int:
        return self.source.size

    @property
    def ntimes(self) -> int:
        return len(self.reading)

    def variance(self) -> Floats:
        def some(times: slice) -> Floats:
            reading, own = self.reading[times], moments.take(self.positions[times], axis=0)
            return np.maximum(np.einsum("ti,tij,tj->t", reading, own, reading), 0.0)

        moments = self.source.moments
        return stacked(some, self.ntimes, self.source.nstates**2)

    def covariance(self) -> Floats:
        """Times × times: thin a long process first."""
        entries, effects = self._entries(), self._effects()
        total: Floats = effects.T @ ((entries.T @ entries) @ effects)
        return (total + total.T) / 2

    def covariance_with(self, estimates: Uncertainty) -> Floats:
        if estimates.influence is None:
            return np.zeros((self.ntimes, len(estimates.covariance)))
        sums = self.source.sums_with(estimates.influence).take(self.positions, axis=0)
        return np.asarray(np.einsum("tqs,ts->tq", sums, self.reading))

    def dense(self) -> Floats:
        """Units × times, for a few times."""
        return np.asarray(self._entries() @ self._effects())

    def scaled(self, factor: Floats | float) -> FlowProcess:
        return replace(self, reading=self.reading * np.reshape(factor, (-1, 1)))

    def take(self, positions: Ints) -> FlowProcess:
        return FlowProcess(*self.source.at(self.positions[positions]), self.reading[positions])

    def __add__(self, other: FlowProcess) -> FlowProcess:
        return self.of(self.flow.beside(other.flow), np.hstack([self.reading, other.reading]))

    def summed(self, widths: Floats) -> FlowProcess:
        """Σ widths × the process, with one time. The sum is carried along as a further state."""
        flow = self.flow
        count, width, states = flow.steps.shape
        places = np.r_[:states, states + 1 : width + 1]
        steps = np.zeros((count + 1, width + 1, states + 1))
        steps[:-1, places, :states] = flow.steps
        steps[1:, :states, states] = widths[:, None] * self.reading
        steps[:, states, states] = 1
        values = np.insert(flow.values, states, 0.0, axis=1)
        longer = Flow(flow.size, steps, np.append(flow.bounds, len(values)), flow.units, values)
        return self.of(longer.take(np.array([count])), np.eye(states + 1)[[states]])

    def _entries(self) -> sparse.csr_array:
        """Units × (times · columns)."""
        shape = (self.size, self.ntimes * self.flow.steps.shape[1])
        entries = sparse.csr_array(flows.by_unit(self.flow, self.size), shape=shape)
        entries.sum_duplicates()
        return entries

    def _effects(self) -> Floats:
        """What an entry of one, by time and column, adds to the process at each time."""
        steps, states = self.flow.steps, self.flow.nstates
        effects = np.zeros((self.ntimes, steps.shape[1], self.ntimes))
        for t in reversed(range(self.ntimes)):
            if t + 1 < self.ntimes:
                effects[t] = steps[t + 1] @ effects[t + 1, :states]
                effects[t, states:] += effects[t + 1, states:]
            effects[t, :states, t] = self.reading[t]
        return effects.reshape(-1, self.ntimes)
