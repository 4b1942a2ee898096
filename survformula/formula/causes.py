"""Naming one of several competing causes, and counting the failures of each."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula.design import UNKNOWN, Response

_FAILURES_PER_COEFFICIENT = 5


def find_cause(response: Response, cause: object) -> int:
    """The position of `cause` in `response.causes`; its rows have the outcome position + 1.

    A number matches its own text, so 1, 1.0 and "1" are alike.
    """
    causes = response.causes
    if isinstance(cause, np.generic):
        cause = cause.item()
    if cause is None or not pd.api.types.is_scalar(cause) or pd.isna(cause):
        given = "" if cause is None else f", not {cause!r}"
        example = f", as in cause={causes[0]!r}" if causes else ""
        raise SurvformulaError(f"Name one cause{example}{given}. {holdings(response)}")
    exact = [k for k, each in enumerate(causes) if each == cause]
    alike = [k for k, each in enumerate(causes) if _plain(each) == _plain(cause)]
    if exact or len(alike) == 1:
        return (exact or alike)[0]
    hint = suggestion(cause, causes) if isinstance(cause, str) else ""
    raise SurvformulaError(
        f"The cause {cause!r} does not occur among the failures.{hint} {holdings(response)}"
    )


def check_own_cause(response: Response, cause: object, own: int, model: str = "model") -> None:
    """Refuse to predict any cause but the one at position `own`. None stands for that one."""
    if cause is not None and find_cause(response, cause) != own:
        raise SurvformulaError(
            f"This {model} is for cause {listing([response.causes[own]])}. Fit another with "
            f"cause={cause!r}."
        )


def cause_counts(response: Response) -> list[int]:
    """The number of rows known to end in each cause, unweighted."""
    counts = np.bincount(response.outcome - UNKNOWN, minlength=len(response.causes) + 2)
    return [int(count) for count in counts[2:]]


def check_failures(response: Response, causes: Iterable[int], size: int, source: str) -> None:
    """Refuse a cause, given by position, with no more known failures than coefficients."""
    if rare := _fewer_than(size + 1, response, causes):
        raise SurvformulaError(
            f"There are too few known failures of cause {listing(rare)}: a cause needs at least "
            f"{size + 1}, one more than its coefficients in {source}. {holdings(response)} "
            "Merge a rare cause with another, or use fewer terms."
        )


def sparse_notes(response: Response, causes: Iterable[int], size: int) -> list[str]:
    """For a summary: the causes with few failures for their `size` coefficients."""
    sparse = _fewer_than(_FAILURES_PER_COEFFICIENT * size, response, causes)
    note = (
        f"There are fewer than {_FAILURES_PER_COEFFICIENT} known failures per coefficient for "
        f"cause {listing(sparse)}, so those intervals and p-values are rough."
    )
    return [note] if sparse else []


def _fewer_than(least: int, response: Response, causes: Iterable[int]) -> list[Hashable]:
    counts = cause_counts(response)
    return [response.causes[k] for k in causes if counts[k] < least]


def events_fact(response: Response) -> str:
    """For a summary's "Events": "12 (cause 1: 5; cause 2: 4; unknown cause: 3)"."""
    return f"{np.count_nonzero(response.outcome):,} ({_breakdown(response)})"


def holdings(response: Response) -> str:
    """A sentence, for messages, on what the data hold."""
    failures = np.count_nonzero(response.outcome)
    detail = f" ({_breakdown(response)})" if failures else ""
    censored = len(response.outcome) - failures
    return f"Of the rows used, {censored:,} are censored and {failures:,} fail{detail}."


def _breakdown(response: Response) -> str:
    counts = zip(response.causes, cause_counts(response), strict=True)
    parts = [f"cause {listing([cause])}: {count:,}" for cause, count in counts]
    if unknown := np.count_nonzero(response.outcome == UNKNOWN):
        parts.append(f"unknown cause: {unknown:,}")
    return "; ".join(parts)


def _plain(value: Hashable) -> Hashable:
    try:
        return float(str(value))
    except ValueError:
        return str(value)
