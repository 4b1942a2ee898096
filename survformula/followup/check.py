"""`survcheck`: whether each subject's rows make one possible history."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Bools
from survformula.errors import SurvformulaError, warn
from survformula.followup.reading import read_histories, read_rows, two_sided
from survformula.formula import Design, parse
from survformula.formula.histories import Histories
from survformula.formula.notes import gathering
from survformula.formula.options import read_option
from survformula.formula.states import Transitions, trace_states
from survformula.formula.table import read_table
from survformula.formula.tokens import one_line
from survformula.options import checked_options
from survformula.report import Summary, Table, counted

_SHOWN = 10


class SurvcheckResults:
    """What `survcheck` found. Print it, or display it in a notebook.

    Attributes
    ----------
    ok : bool
        Whether no row has a problem.
    flags : pandas.Series
        The number of rows with each problem. An ``overlap`` starts before an earlier row of its
        subject has ended, and a ``gap`` after. A ``teleport`` starts in another state than the row
        before ended in, and a ``jump`` does so after a gap.
    problems : pandas.DataFrame
        Those rows, under the data's labels: ``id``, ``problem``, ``start``, ``stop``,
        ``from_state``, and the ``previous_stop`` and ``previous_state`` that they fail to continue.
    transitions : pandas.DataFrame
        The number of moves from each state (rows) to each state (columns). The column
        ``(censored)`` counts the subjects whose last row ends without a move.
    visits : pandas.DataFrame
        The number of subjects who entered each state (rows) 0, 1, 2, ... times (columns).
    from_state : pandas.Series
        The state in which each row starts.
    """

    def __init__(
        self, formula: str, design: Design, histories: Histories, moves: Transitions
    ) -> None:
        jumps = moves.jumps(histories)
        found = {
            "overlap": histories.overlaps,
            "gap": histories.gaps & ~jumps,
            "jump": jumps,
            "teleport": moves.teleports(histories),
        }
        self.flags = pd.Series({name: int(rows.sum()) for name, rows in found.items()}, name="rows")
        self.ok = not self.flags.any()
        self.problems = _problems(design, histories, moves, found)
        self.transitions = _transitions(histories, moves)
        self.visits = _visits(histories, moves)
        states = pd.Categorical.from_codes(moves.from_state, pd.Index(moves.states))
        self.from_state = pd.Series(states, index=design.index, name="from_state")

        self._warnings = [*design.warnings, *_messages(histories, moves, found)]
        self._facts = {
            "Formula": one_line(formula),
            "Outcome": design.response.reading.replace("causes", "states entered", 1),
            "Subjects": f"{histories.last.sum():,}",
            "Rows": f"{design.nobs:,}",
            "Transitions": f"{(moves.to_state >= 0).sum():,}",
        }
        if design.dropped:
            reasons = (f"{count:,} {reason}" for reason, count in design.dropped.items())
            self._facts["Rows dropped"] = ", ".join(reasons)
        problems = [counted(count, name) for name, count in self.flags.items() if count]
        self._facts["Problems"] = ", ".join(problems) or "none"

    def summary(self) -> Summary:
        """Return the counts, the first problems, and a warning that names each kind's subjects."""
        cut = f", the first {_SHOWN}" if len(self.problems) > _SHOWN else ""
        tables = [
            Table(self.transitions, "Transitions, from each row's state to each column's"),
            Table(self.visits.rename(columns=str), "Subjects, by their number of entries"),
            Table(self.problems.head(_SHOWN).iloc[:, :5], f"Rows with a problem{cut}"),
        ]
        return Summary("Check of follow-up", self._facts, tables, warnings=self._warnings)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@checked_options
def survcheck(
    formula: str, data: Any, id: Any = None, *, from_state: Any = None, censored: Hashable = 0
) -> SurvcheckResults:
    """Look for overlaps, gaps and impossible changes of state, and count the transitions.

    Parameters
    ----------
    formula : str
        A ``Surv``, ``Event`` or ``State`` response. With a right-hand side, rows that lack one of
        its terms are dropped first, as a fit would drop them.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns.
    id : str or array
        The subject of each row.
    from_state : str or array, optional
        The state in which each row starts. By default everyone starts in ``"entry"``, and stays in
        a state until the next transition. The event of a ``Surv`` is the state ``"event"``.
    censored : default 0
        The cause or state that marks a row without a transition.

    Returns
    -------
    SurvcheckResults
        Problems are reported there, and not raised.
    """
    formula = two_sided(formula, "1")
    if id is None:
        raise SurvformulaError(
            "survcheck needs id=, the column that says which rows belong to one subject."
        )
    design = read_rows(formula, data, censored=censored)
    table, left = read_table(data), parse(formula).left

    def trace(rows: Design, given: Any) -> tuple[Histories, Transitions]:
        histories = read_histories(rows, data, id)
        states = None if given is None else read_option("from_state", given, table)
        entered = ("event",) if left.kind == "Surv" else rows.response.causes
        return histories, trace_states(
            histories, rows.response.outcome, entered, states, rows.positions
        )

    if from_state is None and design.dropped and left.kind == "State":
        # As in a fit, a row that lacks a covariate still moves its subject on.
        whole = read_rows(f"{left.text} ~ 1", data, censored=censored)
        moves, codes = trace(whole, None)[1], np.full(len(table), -1)
        codes[whole.positions] = moves.from_state
        from_state = pd.Categorical.from_codes(codes, pd.Index(moves.states))
    with gathering() as notes:
        histories, moves = trace(design, from_state)
    for message in notes:
        warn(message)
    return SurvcheckResults(formula, design, histories, moves)


def _problems(
    design: Design, histories: Histories, moves: Transitions, found: dict[str, Bools]
) -> pd.DataFrame:
    kinds = np.select(list(found.values()), range(len(found)), -1)
    rows = histories.order[kinds[histories.order] >= 0]
    states = pd.Index(moves.states)
    columns = {
        "id": histories.labels[histories.subjects[rows]],
        "problem": np.array(list(found))[kinds[rows]],
        "start": histories.start[rows],
        "stop": histories.stop[rows],
        "previous_stop": histories.stop[histories.previous[rows]],
        "from_state": states[moves.from_state[rows]],
        "previous_state": states[moves.left_in[rows]],
    }
    return pd.DataFrame(columns, index=design.index[rows])


def _transitions(histories: Histories, moves: Transitions) -> pd.DataFrame:
    size = len(moves.states)
    counted_rows = (moves.to_state >= 0) | histories.last
    cells = moves.from_state * (size + 1) + moves.to_state % (size + 1)
    counts = np.bincount(cells[counted_rows], minlength=size * (size + 1)).reshape(size, -1)
    table = pd.DataFrame(
        counts,
        index=pd.Index(moves.states, name="from"),
        columns=pd.Index([*moves.states, "(censored)"], name="to"),
    )
    return table.loc[:, np.append(counts[:, :-1].any(axis=0), True)]


def _visits(histories: Histories, moves: Transitions) -> pd.DataFrame:
    present = histories.subjects[histories.last]
    moved = moves.to_state >= 0
    entries = {moves.states[k]: moves.to_state == k for k in np.unique(moves.to_state[moved])}
    counts = [
        np.bincount(histories.subjects[rows], minlength=len(histories.labels))[present]
        for rows in (*entries.values(), moved)
    ]
    table = np.array([np.bincount(each, minlength=counts[-1].max() + 1) for each in counts])
    seen = np.flatnonzero(table.any(axis=0))
    return pd.DataFrame(
        table[:, seen],
        index=pd.Index([*entries, "(any)"], name="state"),
        columns=pd.Index(seen, name="entries"),
    )


def _messages(histories: Histories, moves: Transitions, found: dict[str, Bools]) -> list[str]:
    wording = {
        "overlap": "Rows overlap in time for {}. That time is counted twice.",
        "gap": "There is a gap between rows for {}. The subject is not at risk during it.",
        "jump": "The state changes during a gap for {}.",
        "teleport": "The state changes between rows, without a transition, for {}.",
    }
    return [
        wording[kind].format(
            histories.name_pairs(rows)
            if kind in ("overlap", "gap")
            else moves.name_changes(histories, rows)
        )
        for kind, rows in found.items()
        if rows.any()
    ]
