"""The package's error and warning types, and helpers that word their messages."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_SILENCED = ContextVar("silenced", default=False)


class SurvformulaError(ValueError):
    """A formula, table or option that cannot give a valid answer."""


class UnavailableError(SurvformulaError, AttributeError):
    """A member that this fit lacks, so that `hasattr` and statsmodels' tables pass over it."""


class AliasedError(SurvformulaError):
    """A design column that adds nothing to the baseline and the columns before it."""

    def __init__(self, message: str, column: str | None = None) -> None:
        super().__init__(message)
        self.column = column


class SurvformulaWarning(UserWarning):
    """A result that needs the reader's attention before it is used."""


def caller_frame() -> tuple[FrameType, int]:
    """Return the nearest frame outside this package, and its `stacklevel` for our caller."""
    frame = inspect.currentframe()
    assert frame is not None
    level = 0
    while frame.f_back is not None and _is_ours(frame):
        frame = frame.f_back
        level += 1
    return frame, level


def _is_ours(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] in ("survformula", "functools")


def warn(message: str) -> None:
    """Issue a `SurvformulaWarning` that points at the user's own line."""
    if not _SILENCED.get():
        warnings.warn(message, SurvformulaWarning, stacklevel=caller_frame()[1])


@contextmanager
def silenced() -> Iterator[None]:
    """Give no warning in this thread. Python's own filters are shared by all threads."""
    token = _SILENCED.set(True)
    try:
        yield
    finally:
        _SILENCED.reset(token)


def listing(values: Iterable[object], most: int = 8) -> str:
    """Join values for a message: text is quoted, and a long list is cut with a count."""
    items = list(values)
    shown = ", ".join(repr(str(v)) if isinstance(v, str) else str(v) for v in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to `name`, or ""."""
    folded = {str(k).strip().casefold(): str(k) for k in known}
    near = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""
