"""Read follow-up times, and the status or cause."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from survformula import limits
from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula.columns import compact, kind_of, levels_in, name_rows, plain
from survformula.formula.design import UNKNOWN, Response
from survformula.formula.factors import find_level
from survformula.formula.notes import note
from survformula.formula.parser import LeftSide
from survformula.formula.text import is_plain_number, looks_numeric, not_numbers
from survformula.formula.variables import Rows, Variable

_ROUNDING = float(np.sqrt(np.finfo(float).eps))
_HASH_BITS = 20


def read_response(
    left: LeftSide,
    start: Variable | None,
    stop: Variable,
    outcome: Variable | None,
    rows: Rows,
    censored: Any,
) -> Response:
    entries, exits = _read_times(start, stop, rows)
    causes: tuple[Hashable, ...] = ()
    codes: Ints
    if outcome is None:
        codes, reading = np.ones(len(exits), dtype=np.intp), "every row is an event"
    elif left.kind == "Surv":
        codes, reading = _read_status(outcome, stop.name, rows)
    else:
        codes, causes, reading = _read_cause(outcome, rows, censored)
    read = frozenset(name for v in (start, stop, outcome) if v is not None for name in v.inputs)
    return Response(left.kind, left.text, stop.name, entries, exits, codes, causes, reading, read)


def _read_time(variable: Variable, rows: Rows) -> Floats:
    if kind_of(variable.column) == "flag":
        raise SurvformulaError(
            f"The time {variable.name!r} holds True and False. The time comes before the status."
        )
    times = variable.numbers(rows)
    if times.min() < 0:
        raise SurvformulaError(
            f"The time {variable.name!r} is negative in "
            f"{name_rows(variable.index[rows], times < 0)}. Check the dates behind it, and any "
            "code for missing values."
        )
    if times.max() > limits.MAX_TIME:
        raise SurvformulaError(
            f"The time {variable.name!r} is past the limit of {limits.MAX_TIME:g} in "
            f"{name_rows(variable.index[rows], times > limits.MAX_TIME)}. Is that a code for "
            "missing values?"
        )
    if len(times) > 10 and times[-1] > 0 and abs(times[:-1].sum() - times[-1]) < 1e-4 * times[-1]:
        note(
            f"The last value of {variable.name!r}, {times[-1]:g}, is the sum of the others. If "
            "that row holds a spreadsheet's totals, remove it: it is being fitted as a subject."
        )
    return times


def _read_times(start: Variable | None, stop: Variable, rows: Rows) -> tuple[Floats | None, Floats]:
    variables = [stop] if start is None else [start, stop]
    times = np.concatenate([_read_time(variable, rows) for variable in variables])
    whole = all(variable.column.dtype.kind in "iu" for variable in variables)
    if times.max() * _ROUNDING >= 1:
        before = times.copy()
        tie_near_times(times)
        if (moved := (before - times).max()) >= 1 and not (before % 1).any():
            note(
                f"The values of {stop.name!r} are so large that times up to {moved:g} apart count "
                "as tied, as in R. To keep them apart, subtract the time of origin."
            )
    elif not whole:
        tie_near_times(times)
    if start is None:
        return None, times
    entries, exits = np.split(times, 2)
    if (empty := entries >= exits).any():
        hint = ""
        if (_read_time(start, rows) < _read_time(stop, rows))[empty].any():
            hint = (
                " Times that differ only by rounding error count as equal, as in R; if the times "
                "are large, subtract their origin."
            )
        raise SurvformulaError(
            f"The start time {start.name!r} is not before the stop time {stop.name!r} in "
            f"{name_rows(stop.index[rows], empty)}. Each row needs start < stop: correct or "
            f"remove those rows.{hint}"
        )
    return entries, exits


def tie_near_times(times: Floats) -> None:
    """Give times that differ only by rounding error their least value, in place.

    This is the rule of R's `timefix`, except that its absolute tolerance shrinks when the times
    are tiny, where it would tie them all.
    """
    ordered = np.sort(times)
    steps = np.diff(ordered)
    rises = steps > 0
    mean = (ordered[0] + ordered[1:].sum(where=rises)) / (1 + np.count_nonzero(rises))
    near = np.flatnonzero(rises & (steps <= _ROUNDING * max(mean, min(1.0, 100 * mean))))
    if not len(near):
        return
    lower, upper = ordered[near], ordered[near + 1]
    opens_run = np.append(True, lower[1:] != upper[:-1])
    least = lower[opens_run][np.cumsum(opens_run) - 1]
    # Few times move, so a table of hashes rules out most of them before the exact search.
    marked = np.zeros(1 << _HASH_BITS, dtype=bool)
    marked[_hashed(upper)] = True
    suspects = np.flatnonzero(marked[_hashed(times)])
    found = pd.Index(upper).get_indexer(times[suspects])
    times[suspects[found >= 0]] = least[found[found >= 0]]


def _hashed(values: Floats) -> Ints:
    """Knuth's multiplicative hash of the values' bits."""
    mixed = values.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed >>= np.uint64(64 - _HASH_BITS)
    return mixed.view(np.int64)


def _read_status(status: Variable, time: str, rows: Rows) -> tuple[Ints, str]:
    """The coding is judged on the whole column, so that dropping rows cannot change it."""
    name, column = status.name, status.column
    codes, declared = levels_in(column)
    codes, present = compact(codes, len(declared))
    values = [declared[i] for i in present]
    if column.dtype.kind == "f":
        status.numbers(rows)  # Refuses a NaN that is not a missing value.
    if kind_of(column) == "flag":
        event, reading = 1, "True = event, False = censored"
    elif set(values) <= {0, 1}:
        event, reading = 1, "1 = event, 0 = censored"
    elif set(values) <= {1, 2}:
        event, reading = 2, "2 = event, 1 = censored"
    else:
        worded = any(isinstance(value, str) for value in values)
        if worded and looks_numeric(values):
            raise not_numbers(name, values, " A status must be 0/1, 1/2 or True/False.")
        hint = " First make any code for 'unknown' a missing value, or it will count as known."
        if len(values) > 10:
            hint = " Are the arguments in the right order?"
        raise SurvformulaError(
            f"The status {name!r} has the values {listing(values)}, but must be 0/1, 1/2 or "
            f"True/False. Say which is the event, as in Surv({time}, {name} == {values[-1]!r}), "
            f"or write Event({time}, {name}) for competing risks.{hint}"
        )
    outcomes = np.array([*(value == event for value in values), UNKNOWN], dtype=np.intp)
    return outcomes[codes[rows]], reading


def _read_cause(cause: Variable, rows: Rows, censored: Any) -> tuple[Ints, tuple[Any, ...], str]:
    name, column = cause.name, cause.column
    if not pd.api.types.is_scalar(censored) or (censored is not None and pd.isna(censored)):
        raise SurvformulaError(
            f"censored must be the one value of {name!r} that marks a censored row, not "
            f"{censored!r}. A missing cause means a failure of unknown cause."
        )
    if column.dtype.kind == "f":
        cause.numbers(rows)
    codes, levels = levels_in(column)
    numeric_text = kind_of(column) == "text" and looks_numeric(levels)
    if numeric_text and not all(is_plain_number(level) or level == censored for level in levels):
        raise not_numbers(name, levels, f" If they are labels, write factor({name}).")
    censoring = -1 if censored is None else find_level(plain(censored), levels)
    numbered = not any(isinstance(level, str) for level in [*levels, censored])
    if censoring < 0 and censored is not None and (not numbered or 0 in levels):
        raise SurvformulaError(
            f"The cause {name!r} has the values {listing(levels)}, and none is the censoring code "
            f"{censored!r}. Name it with censored=, or give censored=None if no row is censored."
            f"{suggestion(censored, levels)}"
        )
    codes = codes[rows]
    present = [i for i in compact(codes, len(levels))[1].tolist() if i != censoring]
    if len(present) > limits.MAX_CAUSES:
        raise SurvformulaError(
            f"The cause {name!r} has {len(present):,} different values, past the limit of "
            f"{limits.MAX_CAUSES}. The time comes first, as in Event(time, cause)."
        )
    outcomes = np.zeros(len(levels) + 1, dtype=np.intp)
    outcomes[present], outcomes[-1] = np.arange(1, len(present) + 1), UNKNOWN
    causes = tuple(levels[i] for i in present)
    said = f"{listing([levels[censoring]])} = censored" if censoring >= 0 else "no row is censored"
    return outcomes[codes], causes, f"causes {listing(causes)}; {said}" if causes else said
