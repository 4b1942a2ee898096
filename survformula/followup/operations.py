"""Parse `tmerge`'s descriptions of new columns, such as "tdc(day, bili, init=1)"."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula.expression import Expression, compile_expression
from survformula.formula.tokens import split, syntax_error, tokenize

_ARGUMENTS = {
    "event": ("time", "value", "censored"),
    "cumevent": ("time", "value"),
    "tdc": ("time", "value", "init"),
    "cumtdc": ("time", "value", "init"),
}
_OPTIONS = ("records", "id", "start", "stop", "origin", "on", "events", "delay", "skipna")
_FROM_R = {"tstart": "start", "tstop": "stop", "data2": "records", "na_rm": "skipna", "by": "id"}


@dataclass(frozen=True)
class Operation:
    """One new column. Its records may come from several pairs of a time and a value."""

    name: str
    kind: str
    sources: tuple[tuple[Expression, Expression | None], ...]
    default: Expression | None = None
    """`init` or `censored`: the value in a row that no record reaches."""

    @property
    def is_event(self) -> bool:
        """Whether a record marks the row that it ends, and not the rows that follow it."""
        return self.kind in ("event", "cumevent")

    @property
    def is_cumulative(self) -> bool:
        return self.kind in ("cumevent", "cumtdc")


def parse_operation(name: str, given: Any) -> Operation:
    texts = given if isinstance(given, list | tuple) and given else [given]
    parts = [_parse_call(name, text) for text in texts]
    if len(kinds := dict.fromkeys(part.kind for part in parts)) > 1:
        raise SurvformulaError(f"The column {name!r} mixes {listing(kinds)}. Use one of them.")
    defaults = {part.default for part in parts} - {None}
    if len(defaults) > 1:
        raise SurvformulaError(f"The column {name!r} has several init= or censored=. Give one.")
    sources = tuple(part.sources[0] for part in parts)
    return Operation(name, parts[0].kind, sources, defaults.pop() if defaults else None)


def _parse_call(name: str, text: Any) -> Operation:
    tokens = tokenize(text) if isinstance(text, str) else ()
    if len(tokens) != 2 or tokens[0].text not in _ARGUMENTS or tokens[1].kind != "(":
        hint = suggestion(_FROM_R.get(name, name), _OPTIONS)
        if len(tokens) == 2:
            hint = suggestion(tokens[0].text, _ARGUMENTS)
        shown = repr(text) if isinstance(text, str | int | float) else f"<{type(text).__name__}>"
        raise SurvformulaError(
            f"{name}={shown} is not an option of tmerge, nor a new column. A column is text: "
            f"'event(time, status)', 'cumevent(time)', 'tdc(time, value)' or 'cumtdc(time)'.{hint}"
        )
    kind = tokens[0].text
    slots = _ARGUMENTS[kind]
    usage = f"write {kind}({', '.join(slots)}), of which only the time is required"
    named: dict[str, Expression] = {}
    unnamed = []
    for argument in split(tokens[1].inside, ","):
        if not argument or argument[-1].is_operator("="):
            raise syntax_error(text, usage)
        if len(argument) < 3 or not argument[1].is_operator("="):
            unnamed.append(compile_expression(argument))
        elif argument[0].text in slots and argument[0].text not in named:
            named[argument[0].text] = compile_expression(argument[2:])
        else:
            raise syntax_error(text, f"{usage}; a comparison is written '=='")
    free = [slot for slot in slots if slot not in named]
    named |= zip(free, unnamed, strict=False)
    if len(unnamed) > len(free) or "time" not in named:
        raise syntax_error(text, usage)
    default = named.get("init") or named.get("censored")
    return Operation(name, kind, ((named["time"], named.get("value")),), default)
