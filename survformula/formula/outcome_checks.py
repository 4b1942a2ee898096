"""Warn where the outcome finds its way into the terms, or into the choice of rows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import listing
from survformula.formula.columns import levels_in
from survformula.formula.design import UNKNOWN, Response
from survformula.formula.notes import note
from survformula.formula.outcomes import as_competing_risks, means_censored, rewritten
from survformula.formula.parser import LeftSide
from survformula.formula.rows import count_rows
from survformula.formula.variables import Variable

# Shares of rows kept differ plainly if both chance (p < 0.001) and a small effect are ruled out.
_LEAST_Z = 3.3
_LEAST_RATIO = 1.2
_MOST_CAUSES = 20


def is_origin(name: str, text: str) -> bool:
    """Whether a column is only ever subtracted, as the entry is in `Surv(exit - entry, status)`."""
    signs = re.findall(rf"(-?)\s*(?:[\w.]*\()*`?(?<![\w.]){re.escape(name)}(?!\w)", text)
    return bool(signs) and all(signs)


def _columns(variable: Variable | None) -> set[str]:
    return set() if variable is None else variable.columns_read


def check_outcome_in_terms(
    start: Variable | None,
    stop: Variable,
    outcome: Variable | None,
    response: Response,
    terms: Iterable[Variable],
) -> None:
    """Warn of a term, stratum or group that is not known until follow-up ends.

    Of `entry + years` or `cause == copy`, one part may well be known at entry, so a term must read
    them all. Of `pmin(relapse, death)` or `relapsed | died`, any part gives the outcome away.
    """
    suspects = {*stop.inputs, *(outcome.inputs if outcome else ())}
    if not (terms := [each for each in terms if not suspects.isdisjoint(each.inputs)]):
        return
    entry = _columns(start) | {name for name in _columns(stop) if is_origin(name, stop.name)}
    timing = _columns(stop) - entry
    parts = [("the time", timing, not re.search(r"[+*/]", stop.name) or "min" in stop.name)]
    if outcome is not None:
        either = bool(re.search(r"[|+]|\bor\b|max", outcome.name))
        parts.append(("the outcome", _columns(outcome) - entry - timing, either))
    for term in terms:
        for role, columns, any_will_do in parts:
            read = columns & _columns(term)
            if not read or not (any_will_do or read == columns):
                continue
            if term.values.ndim == 1 and term.column.nunique() < 2:
                continue
            if role == "the time" and _is_split_at_events(response):
                continue
            subject = "" if term.name in read else f"{term.name} reads "
            note(
                f"{subject}{listing(sorted(read))}{', which' if subject else ''} is on both sides "
                f"of the formula: it gives {role} in {response.text}. What is known only when "
                "follow-up ends cannot predict it, so the estimates and tests are not valid. For "
                "an effect of x that changes with time, write tv(x); for a covariate that changes, "
                "use (start, stop) rows."
            )
            break


def _is_split_at_events(response: Response) -> bool:
    """Whether no event falls inside a row, so that a row's stop is the time of its risk set."""
    if response.start is None:
        return False
    events = np.unique(response.stop[response.outcome != 0])
    inside = np.searchsorted(events, response.stop) - np.searchsorted(
        events, response.start, "right"
    )
    return not inside.any()


def check_dropped_events(
    left: LeftSide,
    outcomes: Ints,
    used: Ints,
    weights: Floats | None,
    lacking: Bools,
    names: Sequence[str],
) -> None:
    """Warn if the rows dropped for `lacking` a value end otherwise than those `used`.

    It is quiet if the `weights` of the rows used make up for them.
    """
    assert left.outcome is not None
    size = outcomes.max() + 1

    def count(codes: Ints, weights: Floats | None = None) -> Any:
        return np.bincount(codes - UNKNOWN, weights, size + 1)[1:]

    stayed, gone = count(outcomes[used]), count(outcomes[lacking])
    totals = stayed + gone
    if np.count_nonzero(totals) < 2:
        return
    own = totals > 0
    sizes = np.array([totals, totals.sum() - totals])[:, own]

    def shares(kept: Floats) -> Floats:
        """The lower and the higher of each outcome's share kept and the other outcomes'."""
        return np.sort(np.array([kept, kept.sum() - kept])[:, own] / sizes, axis=0)

    (low, high), (lighter, heavier) = shares(stayed), shares(count(outcomes[used], weights))
    share = stayed.sum() / totals.sum()
    se = np.sqrt(share * (1 - share) * (1 / sizes).sum(axis=0))
    large = (high > _LEAST_RATIO * low) & (heavier > _LEAST_RATIO * lighter)
    if (large & (high - low > _LEAST_Z * se)).any():
        causes = "" if size < 3 else f" ({_shares(gone[1:], totals[1:])} by cause)"
        note(
            f"The {count_rows(int(lacking.sum()))} dropped for a missing {listing(names, 4)} hold "
            f"{gone[1:].sum():,} of the {totals[1:].sum():,} events{causes} and {gone[0]:,} of the "
            f"{totals[0]:,} censored rows. Dropping rows by their outcome biases the fit. To "
            "weight the complete rows instead, as for a case-cohort sample, give "
            f"sampling_model={f'~ 1 | {_as_group(left.outcome.source)}'!r}."
        )


def _shares(parts: Ints, wholes: Ints) -> str:
    return ", ".join(f"{p / w:.0%}" for p, w in zip(parts, wholes, strict=True) if w)


def _as_group(source: str) -> str:
    return source if re.fullmatch(r"[\w.]+|`[^`]+`", source) else f"I({source})"


def unknown_cause_advice(left: LeftSide, status: Variable | None) -> str | None:
    """Advice for a status that is missing because a cause is, as in `Surv(t, cause == 2)`.

    A row of unknown cause is known to have failed, so it is no random draw from the rows of known
    status, as `event_model=` assumes. None for a status that shows no sign of this.
    """
    if status is None or status.gaps is None or left.kind != "Surv":
        return None
    name, gaps = next(status.blame())
    if name not in _columns(status):
        return None
    source = name if name.replace(".", "_").isidentifier() else f"`{name}`"
    codes, values = levels_in(status.inputs[name])
    if _all_failed(status, name, gaps):
        route = (
            "make one column of the cause, with 0 for a censored row, and write "
            f"{rewritten(left, 'Event', 'that_column')} with"
        )
    elif not 2 < len(values) <= _MOST_CAUSES or name in _columns_of_time(left):
        return None
    elif (test := _any_failure(status, codes, values)) is not None:
        known = rewritten(left, "Surv", f"is.na({source}) | {source} != {test!r}")
        return (
            f"If a missing {name!r} is a failure of unknown cause, those rows are events: write "
            f"{known}. Neither dropping them nor event_model= is valid then."
        )
    else:
        route = f"write {as_competing_risks(left, source, values)} and"
    return (
        f"If a missing {name!r} is a failure of unknown cause, dropping those rows biases the "
        f"hazard, and so does a model for the status: {route} cause_model='~ ...'."
    )


def _columns_of_time(left: LeftSide) -> set[str]:
    return {reference.name for reference in left.stop.references}


def _any_failure(status: Variable, codes: Ints, values: list[object]) -> object:
    """The censoring code, if the status counts every other value as an event."""
    results, _ = levels_in(status.column)
    spared = np.unique(codes[(results == 0) & (codes >= 0)])
    if len(spared) == 1 and (values[spared[0]] == 0 or means_censored(values[spared[0]])):
        return values[spared[0]]
    return None


def _all_failed(status: Variable, name: str, gaps: Bools) -> bool:
    """Whether another column, as in `died & cause == 2`, says that the rows at `gaps` failed."""
    results, levels = levels_in(status.column)
    failed = gaps | (results == len(levels) - 1)
    for other in _columns(status) - {name}:
        codes, values = levels_in(status.inputs[other])
        if len(values) == 2 and np.ptp(codes[failed]) == 0 and codes[failed][0] == 1:
            return True
    return False
