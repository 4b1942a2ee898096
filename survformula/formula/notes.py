"""Gather the warnings of one build, so that each is given once and the summary can repeat it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NOTES: ContextVar[list[str]] = ContextVar("notes")


def note(message: str) -> None:
    notes = _NOTES.get()
    if message not in notes:
        notes.append(message)


@contextmanager
def gathering() -> Iterator[list[str]]:
    """Collect what `note` is told inside the block."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)
