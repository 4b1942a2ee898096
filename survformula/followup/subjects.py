"""Read `tmerge`'s first table: who was followed, from when to when, and with what outcomes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.followup.frames import constant
from survformula.followup.times import Clock
from survformula.formula.columns import kind_of, levels_in, name_rows, plain
from survformula.formula.expression import Expression, column_expression, compile_expression
from survformula.formula.histories import name_subjects
from survformula.formula.options import read_option
from survformula.formula.scope import Scope
from survformula.formula.storage import check_identifiers
from survformula.formula.tokens import tokenize
from survformula.formula.variables import Variable, evaluate


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The rows to be split, in the table's order."""

    subjects: Ints
    """Positions in `labels`, which are in order of first appearance."""
    labels: pd.Index
    clock: Clock
    start: Floats
    stop: Floats
    read: tuple[Variable, ...]
    """The start, if there is one, and the stop."""

    @property
    def is_long(self) -> bool:
        """Whether some subject has several rows."""
        return len(self.labels) < len(self.subjects)


def read_follow_up(scope: Scope, id: str, start: Any, stop: Any, origin: Any) -> FollowUp:
    check_identifiers(id, scope.table.column(id))
    subjects, labels = pd.factorize(scope.table.column(id))
    labels = pd.Index(np.asarray(labels))
    if (unknown := subjects < 0).any():
        raise SurvformulaError(
            f"The id {id!r} is missing in {name_rows(scope.table.index, unknown)} of the data. Say "
            "whose rows they are, or remove them."
        )
    exits = _read(stop, "stop", scope)
    entries = None if start is None else _read(start, "start", scope)
    clock = Clock(exits.column if kind_of(exits.column) == "date" else None)
    if origin is not None:
        clock = Clock(_origins(_read(origin, "origin", scope), subjects, labels), from_origin=True)
    if clock.keeps_dates and entries is None:
        raise SurvformulaError(
            f"{exits.name!r} holds dates, so name the date on which follow-up begins: origin= "
            "gives rows in days since that date, and start= gives rows in dates."
        )
    read = (exits,) if entries is None else (entries, exits)
    times = [clock.read(variable, subjects) for variable in read]
    for variable, values in zip(read, times, strict=True):
        if (unknown := np.isnan(values)).any():
            raise SurvformulaError(
                f"{variable.name!r} bounds the follow-up, but is missing or infinite for "
                f"{name_subjects(labels[np.unique(subjects[unknown])])}. Fill it in, or remove "
                "those subjects."
            )
    begins = np.zeros(len(subjects)) if entries is None else times[0]
    return FollowUp(subjects, labels, clock, begins, times[-1], read)


def _read(given: Any, option: str, scope: Scope) -> Variable:
    """A column's name, an expression, a value for each row, or one for all."""
    if isinstance(given, str):
        is_name = given in scope.table
        given = column_expression(given) if is_name else compile_expression(tokenize(given))
    if isinstance(given, Expression):
        return evaluate(given, scope)
    if isinstance(given, Real) or pd.api.types.is_scalar(given):
        given = constant(given, len(scope.table)).array
    return read_option(option, given, scope.table)


def _origins(origin: Variable, subjects: Ints, labels: pd.Index) -> pd.Series:
    if kind_of(origin.column) != "date":
        raise SurvformulaError(
            f"origin must hold dates, and {origin.name!r} does not. Convert text with "
            "pd.to_datetime; times that are numbers need no origin."
        )
    own = origin.column.take(np.unique(subjects, return_index=True)[1]).reset_index(drop=True)
    if (wrong := np.asarray(own.array[subjects] != origin.column.array)).any():
        raise SurvformulaError(
            f"The origin {origin.name!r} is missing, or differs between rows, for "
            f"{name_subjects(labels[np.unique(subjects[wrong])])}. Give each subject one date."
        )
    return own.rename(origin.name)


def read_events(events: Any, memo: Mapping[str, Any], scope: Scope) -> dict[str, Any] | None:
    """The table's columns of events, with the value of each for none. None if nobody has said."""
    table, known = scope.table, memo.get("events")
    found = {name: value for name, value in (known or {}).items() if name in table}
    if events is None:
        added = [name for name in table.names if name not in memo.get("columns", ())]
        if known and added and (lost := [name for name in known if name not in table]):
            raise SurvformulaError(
                f"The data have lost the events {listing(lost)}, and gained {listing(added)}. Name "
                "the columns that hold events now with events=, or give events=[] if none is new."
            )
        return None if known is None else found
    events = [events] if isinstance(events, str) else events
    if not isinstance(events, Mapping | Sequence) or not all(isinstance(n, str) for n in events):
        raise SurvformulaError("events must be a column's name, or a list or dict of such names.")
    for name in events:
        column = table.column(name)
        if isinstance(events, Mapping):
            found[name] = plain(events[name])
        elif name not in found:
            found[name] = censoring_value(column, f"events={{{name!r}: ...}}")
    return found


def censoring_value(values: pd.Series, spelling: str) -> Any:
    """What stands for no event among `values`. Of labels, only the user can say."""
    kind = kind_of(values)
    if kind in ("number", "flag"):
        return False if kind == "flag" else 0
    levels = levels_in(values)[1]
    if not any(isinstance(level, str) for level in levels) and kind == "category":
        return 0
    if "censored" not in levels:
        raise SurvformulaError(
            f"The events {values.name!r} are labels: {listing(levels)}. Say which label, one of "
            f"those or a new one, marks a row without an event: {spelling}."
        )
    return "censored"
