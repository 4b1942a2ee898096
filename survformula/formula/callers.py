"""The variables of the code that called us, and a record of them that another process can use."""

from __future__ import annotations

import pickle
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from survformula.errors import caller_frame
from survformula.formula.snapshot import dumps

_COMPREHENSIONS = ("<listcomp>", "<dictcomp>", "<setcomp>", "<genexpr>")
_STAND_IN: ContextVar[Mapping[str, Any] | None] = ContextVar("variables", default=None)


def callers_variables() -> Mapping[str, Any]:
    if (stand_in := _STAND_IN.get()) is not None:
        return stand_in
    frame = caller_frame()[0]
    layers = [frame.f_locals]
    while frame.f_code.co_name in _COMPREHENSIONS and frame.f_back is not None:
        frame = frame.f_back
        layers.append(frame.f_locals)
    return ChainMap(*layers, frame.f_globals)


class UsedVariables(dict[str, Any]):
    """Those that formulas looked up while `recording`."""

    def recording(self) -> Any:
        return _standing_in(_Recorder(self, callers_variables()))

    def replaying(self) -> Any:
        """Formulas see these in place of their caller's, which in a worker is joblib."""
        return _standing_in(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (dumps(dict(self)),)


def _restore(state: bytes) -> UsedVariables:
    return UsedVariables(pickle.loads(state))


class _Recorder(ChainMap[str, Any]):
    def __init__(self, used: UsedVariables, variables: Any) -> None:
        super().__init__(variables)
        self._used = used

    def __getitem__(self, name: str) -> Any:
        return self._used.setdefault(name, self.maps[0][name])

    def get(self, name: str, default: Any = None) -> Any:
        """This asks only whether a function is redefined, so other values need not be kept."""
        value = self.maps[0].get(name, default)
        return self[name] if callable(value) else value


@contextmanager
def _standing_in(variables: Mapping[str, Any]) -> Iterator[None]:
    token = _STAND_IN.set(variables)
    try:
        yield
    finally:
        _STAND_IN.reset(token)
