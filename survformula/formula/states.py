"""Follow each subject from state to state."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from survformula import limits
from survformula.arrays import Bools, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import (
    codes_in,
    compact,
    find_level,
    kind_of,
    levels_in,
    name_rows,
    plain,
)
from survformula.formula.design import UNKNOWN, Response
from survformula.formula.histories import Histories
from survformula.formula.notes import note
from survformula.formula.parser import LeftSide
from survformula.formula.response import read_response
from survformula.formula.variables import ALL, Rows, Variable

ENTRY = "entry"
"""Everyone's first state, unless `from_state` says otherwise."""


@dataclass(frozen=True, eq=False)
class Transitions:
    """Each row's states, as positions in `states`."""

    states: tuple[Hashable, ...]
    """Those that no row enters come first."""
    from_state: Ints
    to_state: Ints
    """-1 where the row ends without a transition."""
    left_in: Ints
    """The state at the end of the subject's row before; in a first row, `from_state`."""

    def teleports(self, histories: Histories) -> Bools:
        """The rows that start in another state than the one that ended at that very time."""
        return (self.from_state != self.left_in) & ~histories.gaps & ~histories.overlaps

    def jumps(self, histories: Histories) -> Bools:
        """The rows that start, after a gap, in another state than the one before it."""
        return (self.from_state != self.left_in) & histories.gaps

    def name_changes(self, histories: Histories, where: Bools) -> str:
        """Name the subjects of some such rows, and show the first."""
        row = histories.order[where[histories.order].argmax()]
        old, new = (listing([self.states[s[row]]]) for s in (self.left_in, self.from_state))
        return f"{histories.name_pairs(where)}, which end in {old} and start in {new}"


def read_states(
    left: LeftSide,
    start: Variable | None,
    stop: Variable,
    to: Variable | None,
    rows: Rows,
    censored: Any,
    subjects: Variable | None,
    from_state: Variable | None,
) -> Response:
    """The `State` response in `rows`, which all have their times and subject.

    States are traced through the other rows too, since one that is dropped for a missing
    covariate still moves its subject on.
    """
    if subjects is None and start is not None:
        raise SurvformulaError(
            f"{left.text} needs id=, the column that says which rows belong to one subject."
        )
    known = np.ones(len(stop.index), dtype=bool)
    for variable in (start, stop, subjects):
        if variable is not None and variable.gaps is not None:
            known &= ~variable.gaps
    traced = ALL if known.all() else np.flatnonzero(known)
    response = read_response(left, start, stop, to, traced, censored)
    codes, labels = codes_in(subjects.column) if subjects else (np.arange(len(known)), stop.index)
    histories = Histories.of(codes[traced], labels, response.start, response.stop)
    if to is not None and (unknown := response.outcome == UNKNOWN).any():
        raise SurvformulaError(
            f"The state entered, {to.name!r}, is missing for {histories.name_subjects(unknown)}. "
            f"If such a row ends without a transition, give it the value of censored=, "
            f"{censored!r}; if its end is unknown, remove it and the subject's later rows."
        )
    histories.refuse_overlaps(
        "Correct the times, which survcheck lists."
        if start is not None
        else "A subject with several rows needs State(start, stop, to)."
    )
    declared: list[Hashable] = []
    if to is not None and kind_of(to.column) == "category":
        declared = levels_in(to.column)[1]
        censoring = -1 if censored is None else find_level(plain(censored), declared)
        declared = [level for k, level in enumerate(declared) if k != censoring]
    moves = trace_states(histories, response.outcome, response.causes, from_state, traced, declared)
    if from_state and (changes := moves.teleports(histories) | moves.jumps(histories)).any():
        raise SurvformulaError(
            "The state changes between rows, without a transition, for "
            f"{moves.name_changes(histories, changes)}. Correct {from_state.name!r}, or record the "
            "transition at the end of a row. survcheck lists all such rows."
        )
    if (gaps := histories.gaps).any():
        note(
            f"There is a gap between rows for {histories.name_pairs(gaps)}. The subject is not at "
            "risk during it, and is taken to return in the same state. survcheck lists the gaps."
        )
    response = replace(
        response,
        states=moves.states,
        from_state=moves.from_state,
        reading=response.reading.replace("causes", "states entered", 1),
        variables=response.variables | ({from_state.name} if from_state else set()),
    )
    return response if rows is ALL else response.take((np.cumsum(known) - 1)[rows])


def trace_states(
    histories: Histories,
    outcome: Ints,
    entered: Sequence[Hashable],
    given: Variable | None,
    rows: Rows,
    declared: Sequence[Hashable] = (),
) -> Transitions:
    """`outcome` is 0 or k for `entered[k - 1]`. `given` is the `from_state`, to read in `rows`.

    The `declared` categories are states even if they never occur, as in R.
    """
    codes: Ints = np.zeros(len(outcome), dtype=np.intp)
    levels: list[Hashable] = [ENTRY]
    if given is not None:
        codes, levels = _read_from_state(given, rows)
    states = (*(s for s in dict.fromkeys([*levels, *declared]) if s not in entered), *entered)
    from_state = np.array([states.index(level) for level in levels], dtype=np.intp)[codes]
    to_state = np.where(outcome > 0, outcome - 1 + len(states) - len(entered), -1)

    order = histories.order
    first, moved = histories.previous[order] < 0, np.roll(to_state[order], 1)
    known = np.where(moved >= 0, moved, np.roll(from_state[order], 1))
    known[first] = from_state[order[first]]
    if given is None:  # A state lasts through the rows that end without a transition.
        known = known[np.maximum.accumulate(np.arange(len(order)) * (first | (moved >= 0)))]
    left_in = np.empty_like(known)
    left_in[order] = known
    return Transitions(states, left_in if given is None else from_state, to_state, left_in)


def _read_from_state(given: Variable, rows: Rows) -> tuple[Ints, list[Hashable]]:
    codes, levels = levels_in(given.column)
    codes, present = compact(codes[rows], len(levels))
    if (codes < 0).any():
        raise SurvformulaError(
            f"The from_state {given.name!r} is missing in {name_rows(given.index[rows], codes < 0)}"
            ". Give every row the state in which it starts."
        )
    if len(present) > limits.MAX_CAUSES:
        raise SurvformulaError(
            f"The from_state {given.name!r} has {len(present):,} different values, past the limit "
            f"of {limits.MAX_CAUSES}. It holds the state in which each row starts."
        )
    return codes, [levels[i] for i in present]
