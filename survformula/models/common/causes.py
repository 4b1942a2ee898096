"""Naming one of several competing causes, and counting the failures of each."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula.design import UNKNOWN, Response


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


def cause_counts(response: Response) -> list[int]:
    """The number of rows known to end in each cause, unweighted."""
    counts = np.bincount(response.outcome - UNKNOWN, minlength=len(response.causes) + 2)
    return [int(count) for count in counts[2:]]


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
