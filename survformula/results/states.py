"""What the curves and the model of a `State` response both report."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from survformula.arrays import Floats
from survformula.estimators.fit import Quantity
from survformula.formula.design import Response
from survformula.formula.transitions import find_state, observed_transitions, transition_counts
from survformula.report import Table, plots
from survformula.results.band import Look
from survformula.results.mechanisms import MechanismReports

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PROBABILITY = "Probability in state"


def state_look(quantity: Quantity, response: Response) -> Look:
    state = "" if quantity.cause is None else f" {response.states[quantity.cause]}"
    return Look(PROBABILITY + state, response.time_name)


class StateReports(MechanismReports):
    """The states, and the transitions between them."""

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states. Those that no row enters come first."""
        return self._design.response.states

    @property
    def transitions(self) -> pd.DataFrame:
        """The transitions that occur, with their unweighted counts: columns from, to, events."""
        response, states = self._design.response, self.states
        counts = transition_counts(response)
        rows = [(states[a], states[b], counts[a, b]) for a, b in observed_transitions(response)]
        return pd.DataFrame(rows, columns=["from", "to", "events"])

    def plot_transitions(self, ax: Axes | None = None) -> Axes:
        """Draw each state as a box and each transition as a counted arrow; return the axes."""
        counts = transition_counts(self._design.response)
        return plots.plot_transitions(pd.DataFrame(counts, self.states, self.states), ax=ax)

    def _transition_table(self) -> Table:
        return Table(self.transitions.set_index(["from", "to"]), "Transitions")

    def _stack(
        self, times: Floats, values: Floats, order: Sequence[Hashable] | None, ax: Axes | None
    ) -> Axes:
        """`values` is times × states. By default the final states lie at the bottom."""
        if order is None:
            shown = plots.state_order(transition_counts(self._design.response))[::-1]
        else:
            several = [order] if pd.api.types.is_scalar(order) else order
            shown = [find_state(self.states, state) for state in several]
        frame = pd.DataFrame(values[:, shown], times, [self.states[k] for k in shown])
        xlabel = self._design.response.time_name
        ax = plots.plot_stacked(frame, xlabel=xlabel, ylabel=PROBABILITY, ax=ax)
        ax.set_ylim(0, 1)
        return ax
