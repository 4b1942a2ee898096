"""Gather the warnings of one build, so that each is given once and the summary can repeat it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from survformula.errors import warn

_NOTES: ContextVar[tuple[list[str], bool]] = ContextVar("notes")


def note(message: str, *, fitting_only: bool = False) -> None:
    """`fitting_only` is for what would be no surprise in a few rows of new data."""
    if (gathered := _NOTES.get(None)) is None:
        return warn(message)
    notes, fitting = gathered
    if message not in notes and (fitting or not fitting_only):
        notes.append(message)


@contextmanager
def gathering(*, fitting: bool = False) -> Iterator[list[str]]:
    """Collect what `note` is told inside the block."""
    notes: list[str] = []
    token = _NOTES.set((notes, fitting))
    try:
        yield notes
    finally:
        _NOTES.reset(token)
