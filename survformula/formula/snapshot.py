"""Copy and pickle the caller's functions and objects, leaving the originals as they are."""

from __future__ import annotations

import enum
import io
import pickle
from typing import Any

import cloudpickle
import numpy as np


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """Have a script's class load as a new class.

        cloudpickle tags such a class and, on meeting the tag again in the same process, overwrites
        the methods of the original. An enumeration keeps its tag, since its members may be data.
        """
        reduced = super().reducer_override(value)
        is_class = isinstance(value, type) and not issubclass(value, enum.Enum)
        if is_class and reduced is not NotImplemented and "skeleton" in reduced[0].__name__:
            make, (*definition, _tag, extra), *state = reduced
            return make, (*definition, None, extra), *state
        return reduced


def dumps(value: Any) -> bytes:
    """As `pickle.dumps`, for lambdas and a notebook's functions and classes too."""
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


def snapshot(value: Any) -> Any:
    """Unlike a deep copy, this also fixes the globals that a notebook's function reads."""
    if isinstance(value, np.ufunc | int | float | str):
        return value
    try:
        return pickle.loads(dumps(value))
    except Exception:  # It holds a lock, a connection or the like, and still works as it is.
        return value
