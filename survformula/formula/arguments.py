"""Match a call's arguments to one of the formula's own functions, as R does."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from survformula.errors import SurvformulaError

_signature = cache(inspect.signature)
_UNEXPECTED = re.compile(r"unexpected keyword argument '(\w+)'")


def _as_in_r(name: str) -> str:
    return name.rstrip("_").replace("_", ".")


def match_arguments(
    function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]
) -> tuple[list[Any], dict[str, Any]]:
    """A name may be abbreviated, and unnamed arguments fill the places that are left."""
    if not kwargs:
        return list(args), {}
    parameters = _signature(function).parameters.values()
    kinds = {p.name: p.kind for p in parameters if p.name != "_state"}
    if inspect.Parameter.VAR_KEYWORD in kinds.values():
        return list(args), dict(kwargs)
    names = [name for name, kind in kinds.items() if kind != inspect.Parameter.VAR_POSITIONAL]
    named = {}
    for given, value in kwargs.items():
        matches = [given] if given in names else [n for n in names if n.startswith(given)]
        if len(matches) != 1:
            known = f" Those that are: {', '.join(map(_as_in_r, names))}." if names else ""
            raise SurvformulaError(f"The argument {_as_in_r(given)}= is not supported.{known}")
        named[matches[0]] = value
    ordered, unnamed = [], list(args)
    for name, kind in kinds.items():
        if unnamed and kind == inspect.Parameter.POSITIONAL_OR_KEYWORD:
            ordered.append(named.pop(name) if name in named else unnamed.pop(0))
    return ordered + unnamed, named


def explain_arguments(error: Exception) -> str | None:
    """Reword Python's complaint about a call's arguments, if that is what `error` is."""
    text = str(error)
    if not isinstance(error, TypeError):
        return None
    if found := _UNEXPECTED.search(text):
        return f"The argument {found[1]}= is not supported."
    if found := re.search(r"missing \d+ required .*arguments?: (.*)", text):
        return f"It needs the argument {found[1].replace('_', '.')}."
    if re.search(r"takes .* positional arguments? but", text):
        return "It has more arguments than are supported. Name them, to see which."
    return None
