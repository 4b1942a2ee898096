"""The user's names for variables and levels."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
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
        self._given: dict[str, str] = {}
        self._known: dict[str, None] = {}
        for key, value in (given or {}).items():
            if isinstance(value, Mapping):
                self._given |= {f"{key}={label(k)}": label(v) for k, v in value.items()}
            else:
                self._given[str(key)] = label(value)

    def find(self, default: object, *keys: str) -> str:
        self._known |= dict.fromkeys(keys)
        return next((self._given[key] for key in keys if key in self._given), label(default))

    def variable(self, name: str) -> str:
        return self.find(bare(name), bare(name), name)

    def level(self, name: str, level: Hashable) -> str:
        spellings = label(level), str(level)
        return self.find(level, *(f"{n}={s}" for n in (bare(name), name) for s in spellings))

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
