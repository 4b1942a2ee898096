"""Read the status or cause of every row, and notice codings that would be read wrongly.

A coding is judged on the whole column, and on its declared levels, so that neither dropping rows
nor taking a subset can change it.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survformula import limits
from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula.columns import compact, find_level, kind_of, levels_in, plain
from survformula.formula.design import UNKNOWN
from survformula.formula.direct import PlainVariable
from survformula.formula.notes import note
from survformula.formula.parser import LeftSide
from survformula.formula.text import is_plain_number, looks_numeric, not_numbers
from survformula.formula.variables import Rows, Variable

# `cens` is left out: in the data sets that have it, 1 is usually the event.
_CENSORING_FLAG = re.compile(r"(?<![a-z])(?:is)?(?:cnsr|censor(?:ed|ing)?)(?![a-z])")
_NEGATED = re.compile(r"(?<![a-z])(?:not?|non|un)(?![a-z])")
_CENSORING_LABEL = re.compile(
    r"(?:right.)?cens(?:or.*)?|alive|living|lost(?:.to.follow.?up)?|ltfu|no|none|no.event|event.free"
)
_EVENT_LABEL = re.compile(r"dead|death|died|deceased|event|fail(?:ed|ure)?|yes")
_UNKNOWN_CODES = (9, 99, 999, 9999)
_MOST_CODES = 10
_HEAP = 3
# What a value of the outcome is called, in short and in full, and what its row ends in.
_WORDS = {
    "Event": ("cause", "cause of failure", "failure"),
    "State": ("state", "state entered", "transition"),
}


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The status or cause in every row of the table."""

    codes: Ints
    """As `Response.outcome`. A cause found only in dropped rows comes after the `causes`."""
    reading: str
    causes: tuple[Hashable, ...] = ()


def rewritten(left: LeftSide, kind: str, outcome: str) -> str:
    """The user's own response, with another outcome."""
    times = [part.source for part in (left.start, left.stop) if part is not None]
    return f"{kind}({', '.join([*times, outcome])})"


def with_own_times(advice: str, left: LeftSide) -> str:
    """Put the user's own times in advice such as "write Event(time, cause)"."""
    return re.sub(r"\b(Surv|Event)\(time, ([^)]*)\)", lambda m: rewritten(left, m[1], m[2]), advice)


def as_competing_risks(left: LeftSide, source: str, values: Sequence[Hashable]) -> str:
    """Advice on an `Event` response, which names the censoring code if that is not 0."""
    response = rewritten(left, "Event", source)
    if find_level(0, values) >= 0:
        return response
    marks = [value for value in values if means_censored(value)]
    return f"{response} with censored={marks[0]!r}" if marks else f"{response} with censored="


def means_censored(label: Hashable) -> bool:
    return isinstance(label, str) and bool(_CENSORING_LABEL.fullmatch(label.strip().casefold()))


def _marks_censoring(variable: Variable) -> bool:
    """Whether the outcome is a column, as it stands, that is named like CDISC's CNSR."""
    expression = variable.recipe.expression
    if not any(stem in expression.source.casefold() for stem in ("cnsr", "censor")):
        return False
    recoded = re.search(r"[=!<>~-]|%in%|\bnot\b|ifelse|where|map", expression.source)
    if recoded and expression.code is not None:
        return False
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", expression.source).casefold()
    return bool(_CENSORING_FLAG.search(words)) and not _NEGATED.search(words)


def _odd_codes(values: Sequence[Any]) -> list[Any]:
    """Numbers that stand apart as codes for 'unknown' do: -1, or 9 after 1 and 2."""
    numbers = [value for value in values if isinstance(value, int | float)]
    usual = max((n for n in numbers if n not in _UNKNOWN_CODES), default=np.inf)
    return [n for n in numbers if n < 0 or (n in _UNKNOWN_CODES and n > 2 * usual)]


def read_outcomes(
    left: LeftSide, outcome: Variable, rows: Rows, censored: Any, times: Floats
) -> Outcomes:
    """`times` are those of the `rows` used."""
    if left.kind == "Surv":
        return _read_status(left, outcome, rows)
    return _read_cause(left, outcome, rows, censored, times)


def _read_status(left: LeftSide, status: Variable, rows: Rows) -> Outcomes:
    source, is_flag = status.recipe.expression.source, status.kind == "flag"
    outcomes = _zeros_and_ones(status)
    outcomes, event = (outcomes, 1) if outcomes is not None else _events(left, status, rows)
    reading = f"{event} = event, {event - 1} = censored"
    reading = "True = event, False = censored" if is_flag else reading
    if _marks_censoring(status):
        censoring, failing = ("TRUE", "FALSE") if is_flag else (event, event - 1)
        note(
            f"{status.name!r} is named like a censoring flag, but is read as {reading}. If "
            f"{censoring} marks a censored row, as in CDISC's CNSR, write "
            f"{rewritten(left, 'Surv', f'{source} == {failing}')}; if it marks an event, write "
            f"{source} == {censoring}."
        )
    return Outcomes(outcomes, reading)


def _zeros_and_ones(status: Variable) -> Ints | None:
    """A copy of the commonest status, which needs no search for its levels."""
    if status.dtype not in (np.int64, bool):
        return None
    values = status.array if isinstance(status, PlainVariable) else status.column.to_numpy()
    return values.astype(np.intp) if np.bitwise_or.reduce(values) in (0, 1) else None


def _events(left: LeftSide, status: Variable, rows: Rows) -> tuple[Ints, int]:
    """Each row's outcome, and the value that marks an event."""
    column = status.column
    codes, declared = levels_in(column)
    codes, present = compact(codes, len(declared))
    values = [declared[i] for i in present]
    if column.dtype.kind == "f":
        status.numbers(rows)  # Refuses a NaN that is not a missing value.
    zero_one, one_two = set(values) <= {0, 1}, set(values) <= {1, 2} and 0 not in declared
    if kind_of(column) == "flag" or (zero_one and not (one_two and 2 in declared)):
        event = 1
    elif one_two:
        event = 2
    else:
        raise _not_a_status(left, status, values, declared)
    outcomes = np.array([*(value == event for value in values), UNKNOWN], dtype=np.intp)
    return outcomes[codes], event


def _not_a_status(
    left: LeftSide, status: Variable, values: list[Hashable], declared: list[Hashable]
) -> SurvformulaError:
    name, source = status.name, status.recipe.expression.source
    if any(isinstance(value, str) for value in values) and looks_numeric(values):
        return not_numbers(name, values, " A status must be 0/1, 1/2 or True/False.")
    held = f"values {listing(values)}" if values == declared else f"levels {listing(declared)}"
    problem = f"The status {name!r} has the {held}, but must be 0/1, 1/2 or True/False."
    if _marks_censoring(status) and 0 in values:
        return SurvformulaError(
            f"{problem} If 0 is the event and the others are reasons for censoring, as in CDISC's "
            f"CNSR, write {rewritten(left, 'Surv', f'{source} == 0')}."
        )
    odd = _odd_codes(values)
    likely = [v for v in values if v != 0 and v not in odd and not means_censored(v)]
    likely = [v for v in likely if _EVENT_LABEL.fullmatch(str(v).casefold())] or likely
    example = f"{source} == {likely[-1]!r}" if likely else f"{source} == ..."
    hint = " First make any code for 'unknown' a missing value, or it will count as known."
    if len(values) > _MOST_CODES:
        hint = " Are the arguments in the right order?"
    elif left.start is not None:
        moves = as_competing_risks(left, source, declared).replace("Event", "State", 1)
        hint = f" For several states, write {moves}, and give id=.{hint}"
    return SurvformulaError(
        f"{problem} Say which is the event, as in {rewritten(left, 'Surv', example)}, or write "
        f"{as_competing_risks(left, source, declared)} for competing risks.{hint}"
    )


def _read_cause(
    left: LeftSide, cause: Variable, rows: Rows, censored: Any, times: Floats
) -> Outcomes:
    name, column = cause.name, cause.column
    word, _, ending = _WORDS[left.kind]
    if not pd.api.types.is_scalar(censored) or (censored is not None and pd.isna(censored)):
        gaps = " A missing cause means a failure of unknown cause." * (left.kind == "Event")
        raise SurvformulaError(
            f"censored must be the one value of {name!r} that marks a censored row, not "
            f"{censored!r}.{gaps}"
        )
    if column.dtype.kind == "f":
        cause.numbers(rows)
    codes, levels = levels_in(column)
    numeric_text = kind_of(column) == "text" and looks_numeric(levels)
    if numeric_text and not all(is_plain_number(level) or level == censored for level in levels):
        raise not_numbers(name, levels, f" If they are labels, write factor({name}).")
    censoring = -1 if censored is None else find_level(plain(censored), levels)
    unmarked = censoring < 0 and censored is not None
    absent = (
        f"The {word} {name!r} has the values {listing(levels)}, and none is the censoring code "
        f"{censored!r}"
    )
    remedy = "Name it with censored=, or give censored=None if no row is censored."
    if unmarked and (0 in levels or any(isinstance(level, str) for level in [*levels, censored])):
        raise SurvformulaError(f"{absent}. {remedy}{suggestion(censored, levels)}")
    present = [i for i in compact(codes[rows], len(levels))[1].tolist() if i != censoring]
    order = f"The time comes first, and the {word} last: is it {_swapped(left)}?"
    if len(present) > limits.MAX_CAUSES:
        raise SurvformulaError(
            f"The {word} {name!r} has {len(present):,} different values, past the limit of "
            f"{limits.MAX_CAUSES}. {order}"
        )
    causes = tuple(levels[i] for i in present)
    if kind_of(column) in ("number", "duration") and _looks_like_time(causes, times):
        note(
            f"The {word} {name!r} has {len(causes)} values ({listing(causes, 4)}), and looks more "
            f"like a time than {left.stop.name!r} does. {order} If not, write factor({name})."
        )
    elif unmarked and not _all_fail(name, causes, codes[rows][times == times.max()]):
        note(f"{absent}, so every row is read as a {ending}. {remedy}")
    else:
        _check_causes(left, cause, causes, censored)
    outcomes = np.full(len(levels) + 1, len(present) + 1, dtype=np.intp)
    outcomes[censoring], outcomes[present] = 0, np.arange(1, len(present) + 1)
    outcomes[-1] = UNKNOWN
    said = f"{listing([levels[censoring]])} = censored" if censoring >= 0 else "no row is censored"
    return Outcomes(
        outcomes[codes], f"causes {listing(causes)}; {said}" if causes else said, causes
    )


def _all_fail(name: str, causes: Sequence[Any], last: Ints) -> bool:
    """Whether a column without the censoring code plainly holds causes only.

    It is named so, counts from 1, and has no heap of one code at the `last` time, as the end of a
    study leaves.
    """
    heaped = len(last) >= _HEAP and np.ptp(last) == 0
    return "cause" in name.casefold() and causes == tuple(range(1, len(causes) + 1)) and not heaped


def _swapped(left: LeftSide) -> str:
    parts = (left.start, left.outcome, left.stop)
    return f"{left.kind}({', '.join(part.source for part in parts if part is not None)})"


def _looks_like_time(causes: Sequence[Any], times: Floats) -> bool:
    """Whether the causes outnumber the times, which are small whole numbers as codes are."""
    if len(causes) < 2 or times.max() > _MOST_CODES or (times % 1).any():
        return False
    distinct = len(np.unique(times))
    unlike_codes = len(causes) > _MOST_CODES // 2 or not all(isinstance(c, int) for c in causes)
    return len(causes) >= distinct and (unlike_codes or bool(times.min() == 0))


def _check_causes(left: LeftSide, cause: Variable, causes: Sequence[Any], censored: Any) -> None:
    """Warn of a cause that is probably a code for censoring or for 'unknown'."""
    source = cause.recipe.expression.source
    declared = kind_of(cause.column) == "category"
    word, full, _ = _WORDS[left.kind]
    if censored == 0 and _marks_censoring(cause) and not declared:
        note(
            f"{cause.name!r} is named like a censoring flag, but 0 is read as censored and the "
            f"rest as {word}s. If 0 is the event, as in CDISC's CNSR, write "
            f"{rewritten(left, 'Surv', f'{source} == 0')}; if not, write factor({source})."
        )
    elif marks := [label for label in causes if means_censored(label)]:
        test = f"{source} %in% c({listing(marks)})"
        remedy = f"give censored={marks[0]!r}"
        if censored is not None:
            labels = f"as.character({source})"
            merged = rewritten(left, left.kind, f"ifelse({test}, {str(censored)!r}, {labels})")
            remedy = f"write {merged}"
        note(
            f"{cause.name!r} has {listing(marks)} among its {full.replace(word, f'{word}s')}. If "
            f"such rows are censored, {remedy}; if not, rename the {word}."
        )
    elif not declared and (odd := _odd_codes(causes)):
        recoded = f"ifelse({source} %in% c({listing(odd)}), {censored or 0}, {source})"
        unknown = " if an unknown cause, replace it with NaN;" * (left.kind == "Event")
        note(
            f"Each of {listing(causes)} is fitted as a {full}. If {listing(odd)} in {cause.name!r} "
            f"marks a censored row, write {rewritten(left, left.kind, recoded)};{unknown} if a "
            f"{word}, write factor({source})."
        )
