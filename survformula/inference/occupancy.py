"""The probability of being in each state, from the hazards of the transitions.

p(t) = p(0) Π T(u) over the event times u ≤ t, where T = I + dA (Aalen and Johansen 1978) or
exp(dA), and dA holds the hazards' increments with rows that add to zero. The influence is by the
delta method, so it needs no Markov assumption (Glidden 2002).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survformula._ext import flows
from survformula.arrays import Floats, Ints
from survformula.core.row_blocks import stacked
from survformula.inference.curves import Curve
from survformula.inference.flows import Entries, Flow, FlowProcess
from survformula.inference.hazards import Form, Increments, positions
from survformula.inference.process_sums import plus
from survformula.inference.shared_hazards import Function, Slopes
from survformula.inference.units import Uncertainty, Units
from survformula.limits import check_result_size

Transition = tuple[int, int]
"""The positions of the state left and the state entered."""

_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Start:
    """The probabilities just before `time`; if estimated, with the influence of some `rows`."""

    time: float
    probabilities: Floats
    rows: Ints | None = None
    influence: Floats | None = None


class Occupancy:
    """The estimates. They need only the increments `hazards` of each transition at its `times`."""

    def __init__(
        self,
        transitions: Sequence[Transition],
        times: Sequence[Floats],
        hazards: Sequence[Floats],
        start: Start,
        form: Form,
    ) -> None:
        self.transitions, self.start, self.form = transitions, start, form
        self.nstates = states = len(start.probabilities)
        self.times = np.unique(np.concatenate([[], *times]))
        cells = (len(self.times) + 1) * states * (states + len(transitions))
        check_result_size(cells, "The state probabilities", "Merge states, or round the times.")
        self.after = [positions(self.times, own) for own in times]
        """For each transition, the position that follows each of its slots."""
        self.live = [own >= start.time for own in times]
        self.rates = np.zeros((len(self.times) + 1, states, states))
        for j, (left, entered) in enumerate(transitions):
            if left != entered:
                self.rates[self.after[j], left, entered] += hazards[j] * self.live[j]
                self.rates[self.after[j], left, left] -= hazards[j] * self.live[j]
        if form == "product-limit":
            self.steps = self.rates + np.eye(states)
        else:
            flows.exponentiate(steps := self.rates.copy())
            self.steps = steps
        self.steps[self.steps < _ROUNDING * np.eye(states)] = 0.0
        first = np.zeros(1, dtype=np.intp)
        entry = Entries(first, first, np.arange(states), start.probabilities[None])
        found = Flow.of(1, self.steps, [entry]).sums_with(np.ones((1, 1)))[:, 0]
        self.probabilities = found / found.sum(axis=1, keepdims=True)
        """Positions × states."""

    def at(self, times: Floats) -> Floats:
        """Times × states."""
        return self.probabilities[positions(self.times, times)]

    def slopes(self, j: int) -> Floats:
        """Slots × states: the derivative of p just after each slot in transition j's increment."""
        (left, entered), after, states = self.transitions[j], self.after[j], self.nstates
        direction = np.zeros((states, states))
        direction[left, entered] += 1
        direction[left, left] -= 1
        before = self.probabilities[after - 1] * self.live[j][:, None]
        if self.form == "product-limit":
            return before @ direction

        def some(slots: slice) -> Floats:
            # The corner of exp([[A, E], [0, A]]) is exp(A)'s derivative along E (Van Loan 1978).
            rates = self.rates[after[slots]]
            blocks = np.zeros((len(rates), 2 * states, 2 * states))
            blocks[:, :states, :states] = blocks[:, states:, states:] = rates
            blocks[:, :states, states:] = direction
            flows.exponentiate(blocks)
            return np.asarray(np.einsum("tr,trs->ts", before[slots], blocks[:, :states, states:]))

        return stacked(some, len(after), 4 * states**2)


class OccupancyInfluence:
    """The uncertainty of an `Occupancy`, from that of each transition's increments.

    The rows of `occupancy.start` are among those of `units`.
    """

    def __init__(self, occupancy: Occupancy, hazards: Sequence[Increments], units: Units) -> None:
        self.occupancy, self.hazards, self.units = occupancy, hazards, units

    def curves(self, times: Floats, states: list[int]) -> list[Curve]:
        """The probabilities of some states, at increasing `times`."""
        where, estimates = positions(self.occupancy.times, times), self.occupancy.at(times)
        direct, smooth = self._flows
        (flow, kept), sums = direct.at(where), dict[Uncertainty, Floats]()
        for key, whole, matrix in smooth:
            part, own_times = whole.at(where)
            found = part.sums_with(matrix)[:, :, states].take(own_times, axis=0)
            sums[key] = sums.get(key, 0.0) + found
        curves = []
        for i, state in enumerate(states):
            # A probability of exactly 0 or 1 has no influence, but for rounding.
            factor = 1.0 * (estimates[:, [state]] % 1 > 0)
            own = FlowProcess(flow, kept, factor * np.eye(flow.nstates)[state])
            gradients = {key: each[:, :, i] * factor for key, each in sums.items()}
            curves.append(Curve(times, estimates[:, state], plus(own, gradients), "incidence"))
        return curves

    @cached_property
    def _flows(self) -> tuple[Flow, list[tuple[Uncertainty, Flow, Floats]]]:
        """The units' own flow; and flows whose sums with a matrix are gradients in parameters."""
        occupancy, start = self.occupancy, self.occupancy.start
        count, states = len(occupancy.steps), np.arange(occupancy.nstates)
        steps = np.zeros((count, len(states) + len(self.hazards), len(states)))
        steps[:, states] = occupancy.steps
        by_row: list[tuple[Units, list[Entries]]] = []
        smooth = []
        if start.rows is not None and start.influence is not None:
            first = np.zeros_like(start.rows)
            by_row.append((self.units, [Entries(first, start.rows, states, start.influence)]))
        for j, hazard in enumerate(self.hazards):
            slopes, after, term = occupancy.slopes(j), occupancy.after[j], hazard.martingale
            for key, gradient in hazard.gradients.items():
                entry = Entries(after, np.arange(len(after)), states, slopes)
                smooth.append((key, Flow.of(len(after), occupancy.steps, [entry]), gradient))
            slopes = slopes * np.reshape(hazard.factor, (-1, 1))
            failed = np.flatnonzero(term.jump)
            slot = term.hi[failed] - 1
            jumps = term.jump[failed, None] * slopes[slot]
            entries = [Entries(after[slot], term.rows[failed], states, jumps)]
            if term.risk is not None and term.rate is not None:
                column = np.array([len(states) + j])
                steps[after, column[0]] = -term.rate[:, None] * slopes
                lo = np.zeros_like(term.hi) if term.lo is None else term.lo
                seen = np.flatnonzero(lo < term.hi)
                rows, risk = term.rows[seen], term.risk[seen, None]
                entries.append(Entries(after[lo[seen]] - 1, rows, column, risk))
                entries.append(Entries(after[term.hi[seen] - 1], rows, column, -risk))
            by_row.append((term.units, entries))
        pooled = []
        for units, entries in by_row:
            pooled += [Entries(e.times, units.codes[e.units], e.columns, e.values) for e in entries]
            if units.slopes is not None and units.auxiliary is not None:
                part = Flow.of(len(units.slopes), steps, entries)
                smooth.append((units.auxiliary, part, units.slopes))
        return Flow.of(self.units.count, steps, pooled), smooth


def state_at_end(
    transitions: Sequence[Transition], start: Start, state: int, units: Units
) -> Function:
    """The probability of `state` after all the increments, in the exponential form."""
    left, entered = np.array(transitions, dtype=np.intp).T.copy()
    estimated = []
    if start.rows is not None and start.influence is not None:
        estimated = [Uncertainty.robust(start.influence, units.take(start.rows))]

    def at_end(increments: Sequence[Floats]) -> Slopes:
        slopes = np.array([each.T for each in increments], order="C")
        in_start = flows.state_slopes(slopes, left, entered, start.probabilities, state)
        weights = [each.T for each in slopes]
        return Slopes(in_start @ start.probabilities, weights, dict.fromkeys(estimated, in_start))

    return at_end
