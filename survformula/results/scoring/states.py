"""Multi-state histories as outcomes to score: is the subject in a state at a time?

A subject is censored unless it reaches a final state, so the weights are those of competing risks.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import find_level
from survformula.formula.design import Design


@dataclass(frozen=True, eq=False)
class Stays:
    first_rows: Ints
    """By subject."""
    first_state: NDArray[np.object_]
    """By subject."""
    final: bool
    """Whether nobody leaves the state that is scored."""
    subject: Ints
    """By row spent in that state, as are `start` and `stop`."""
    start: Floats
    stop: Floats

    def at(self, time: float) -> Bools:
        """The subjects seen in the state just after `time`."""
        within = (self.start <= time) & (time < self.stop)
        return np.bincount(self.subject[within], minlength=len(self.first_rows)) > 0

    def take(self, kept: Bools) -> Stays:
        rows = kept[self.subject]
        subject = (np.cumsum(kept) - 1)[self.subject[rows]]
        by_subject = self.first_rows[kept], self.first_state[kept]
        return Stays(*by_subject, self.final, subject, self.start[rows], self.stop[rows])


def by_subject(
    design: Design, final_states: tuple[Hashable, ...], state: Hashable
) -> tuple[Design, Stays]:
    """Each subject's first row, with the time and cause of its arrival in a final state."""
    response, states = design.response, design.response.states
    assert response.from_state is not None
    subject = np.arange(design.nobs) if design.ids is None else design.ids.codes
    start = np.zeros(design.nobs) if response.start is None else response.start
    order = np.lexsort((response.stop, subject))
    opens = np.diff(subject[order], prepend=-1) > 0
    first, last = order[opens], order[np.roll(opens, -1)]
    if (start[order] != np.where(opens, 0, np.roll(response.stop[order], 1))).any():
        raise SurvformulaError(
            "Scores need each subject to be followed from time 0 without a break, but some enter "
            "late or have a gap between rows. survcheck lists the gaps."
        )
    ends = np.array([find_level(each, final_states) >= 0 for each in states])
    if (left := np.unique(response.from_state[ends[response.from_state]])).size:
        raise SurvformulaError(
            f"Some rows start in {listing(states[k] for k in left)}, which nobody left in the "
            "fitted data. Remove the rows that follow a final state."
        )
    position, to = find_level(state, states), response.to_state[last]
    if position < 0:
        raise SurvformulaError(
            f"Nobody in the new data is in the state {listing([state])}, so there is nothing to "
            f"score. They are read as: {response.reading}."
        )
    rows = np.flatnonzero(response.from_state == position)
    labels = np.array([*states, None], dtype=object)[response.from_state[first]]
    stays = Stays(first, labels, ends[position], subject[rows], start[rows], response.stop[rows])
    arrival = replace(
        response.take(last),
        kind="Event",
        start=None,
        outcome=np.where((to >= 0) & ends[to], to + 1, 0),
        causes=states,
    )
    design = design.take(first)
    clusters = None if design.nclusters == design.nobs else design.clusters
    return replace(design, response=arrival, clusters=clusters), stays
