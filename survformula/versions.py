"""Pickles carry the version that made them, and warn when another reads them."""

from __future__ import annotations

import sys
from typing import Any, TypeVar

from survformula.errors import warn

_Pickled = TypeVar("_Pickled")


class Versioned:
    def __reduce__(self) -> tuple[Any, ...]:
        # The check comes before the state is read, which may be what fails.
        return _unpickle, (type(self), _running()), vars(self)


def _running() -> str:
    return str(sys.modules["survformula"].__version__)


def _unpickle(cls: type[_Pickled], version: str) -> _Pickled:
    if version != _running():
        warn(
            f"This {cls.__name__} was pickled by survformula {version}, and this is "
            f"{_running()}. A pickle is a cache for one version: it may now fail, or give wrong "
            "numbers. Fit the model again."
        )
    return cls.__new__(cls)
