"""The options of a call, kept so that it can be made again on some of the rows."""

from __future__ import annotations

import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np

from survformula.arrays import Ints
from survformula.formula.snapshot import dumps

_BY_ROW = ("weights", "cluster", "id", "sampling_prob")


class GivenOptions(dict[str, Any]):
    @classmethod
    def of(cls, options: Mapping[str, Any]) -> GivenOptions:
        """Values for each row are copied, since the caller may change them."""
        return cls(
            (name, np.array(value) if _by_row(name, value) else value)
            for name, value in options.items()
            if name not in ("formula", "data")
        )

    def take(self, positions: Ints) -> dict[str, Any]:
        return {n: value[positions] if _by_row(n, value) else value for n, value in self.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        # The caller's lambdas are beyond plain pickle.
        return _restore, (dumps(dict(self)),)


def _by_row(name: str, value: Any) -> bool:
    return name in _BY_ROW and np.ndim(value) > 0


def _restore(state: bytes) -> GivenOptions:
    return GivenOptions(pickle.loads(state))
