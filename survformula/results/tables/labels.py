"""The user's names for variables and levels."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from survformula.errors import SurvformulaError, listing, suggestion
from survformula.report.grid import label

LabelMap = Mapping[Any, Any] | None

_WRAPPED = re.compile(r"(?:C|factor|as\.factor|ordered|relevel)\((`[^`]+`|[^,()`]+)(?:,.*)?\)")


def bare(name: str) -> str:
    """The column inside wrappers that keep its values, such as ``C(stage)``."""
    while inner := _WRAPPED.fullmatch(name):
        name = inner[1]
    return name[1:-1] if re.fullmatch("`[^`]+`", name) else name


class Labels:
    """Remembers what it was asked for, so that `check` can refuse a label that names nothing."""

    def __init__(self, given: LabelMap) -> None:
        if given is not None and not isinstance(given, Mapping):
            raise SurvformulaError(
                "labels must be a dict such as {'age': 'Age, years', 'sex=f': 'Female'}, not "
                f"{type(given).__name__}."
            )
        self._given = {str(key): label(value) for key, value in _flattened(given or {}).items()}
        self._known: dict[str, None] = {}

    def find(self, default: object, *keys: str) -> str:
        self._known |= dict.fromkeys(keys)
        return next((self._given[key] for key in keys if key in self._given), label(default))

    def variable(self, name: str) -> str:
        return self.find(bare(name), bare(name), name)

    def level(self, name: str, level: Hashable, default: str | None = None) -> str:
        keys = (f"{n}={s}" for n in (bare(name), name) for s in (label(level), str(level)))
        return self.find(level if default is None else default, *keys)

    def check(self) -> None:
        for key in self._given:
            if key not in self._known:
                name, known = key.partition("=")[0], list(self._known)
                hint = suggestion(key, known)
                if name in known and not any(each.startswith(f"{name}=") for each in known):
                    hint = f" {name!r} has no levels here; for levels, fit it as C({name})."
                raise SurvformulaError(
                    f"labels has {key!r}, which is not in this table.{hint} You can label "
                    f"{listing(known, 20)}."
                )


def _flattened(given: Mapping[Any, Any]) -> dict[Any, Any]:
    """``{"sex": {"f": "Female"}}`` becomes ``{"sex=f": "Female"}``."""
    flat: dict[Any, Any] = {}
    for key, value in given.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}={label(level)}": name for level, name in value.items()}
        else:
            flat[key] = value
    return flat


def relabelled(
    given: Mapping[Any, Any], curves: Sequence[Mapping[str, Hashable]]
) -> tuple[list[str], dict[Any, Any]]:
    """Names such as "Sex=f, Old" for curves with these values, from the labels that a table takes.

    Also returns the labels that name no variable or level. A key that is a lone value is one.
    """
    flat = _flattened(given)
    values = [value for curve in curves if len(curve) == 1 for value in curve.values()]
    ours = {key: name for key, name in flat.items() if isinstance(key, str) and key not in values}
    naming = Labels(ours)
    names = [
        ", ".join(naming.level(n, v, f"{naming.find(n, bare(n), n)}={v}") for n, v in curve.items())
        for curve in curves
    ]
    return names, {
        key: name for key, name in flat.items() if key not in ours.keys() & naming._known
    }
