"""Parse a whole formula. No data are needed, so the result can choose the model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

from survformula.errors import SurvformulaError, suggestion
from survformula.formula.design import ResponseKind
from survformula.formula.expression import Expression, compile_expression
from survformula.formula.terms import RightSide, parse_right_side
from survformula.formula.tokens import Tokens, spell, split, syntax_error, tokenize

_EXAMPLE = "'Surv(time, status) ~ age + sex'"
_SLOTS = {"time": 0, "start": 0, "time2": 1, "stop": 1, "event": 2, "status": 2, "cause": 2}
_SLOTS |= {"to": 2}
_BOUNDED = {"left": ("time", "status"), "interval2": ("lo", "hi"), "interval": ("lo", "hi", "code")}
_KINDS: dict[str, ResponseKind] = {"Surv": "Surv", "Event": "Event", "State": "State"}
_OUTCOMES = {"Surv": "status", "Event": "cause", "State": "to"}


@dataclass(frozen=True)
class LeftSide:
    kind: ResponseKind
    text: str
    start: Expression | None
    stop: Expression
    outcome: Expression | None
    bounded: bool = False
    """Whether it is left- or interval-censored. `stop` is then its first time."""
    upper: Expression | None = None
    """Its second time, if it has one."""


@dataclass(frozen=True)
class ParsedFormula:
    """A formula's structure."""

    left: LeftSide
    right: RightSide

    @property
    def kind(self) -> ResponseKind:
        return self.left.kind

    @property
    def has_start(self) -> bool:
        return self.left.start is not None

    @cached_property
    def has_tv(self) -> bool:
        return any(product.varying for product in self.right.terms.products)

    @property
    def has_offset(self) -> bool:
        return bool(self.right.terms.offsets)


def parse(formula: str) -> ParsedFormula:
    """Parse `Surv(...) ~ terms | strata`, or the same with `Event` or `State`."""
    if hasattr(formula, "get_prediction"):
        raise SurvformulaError(
            "A formula is needed here, not a fitted model. For what R's survfit(fit, newdata) "
            "gives, call the fit's get_prediction(newdata)."
        )
    if not isinstance(formula, str):
        raise SurvformulaError(
            f"The formula must be text such as {_EXAMPLE}, not {type(formula).__name__}. "
            "It comes first, and the data second."
        )
    return _parse(formula)


@lru_cache(maxsize=256)
def _parse(formula: str) -> ParsedFormula:
    sides = split(tokenize(formula), "~")
    if len(sides) != 2:
        raise syntax_error(formula, f"a formula needs exactly one '~', as in {_EXAMPLE}")
    parsed = ParsedFormula(_parse_left_side(sides[0]), parse_right_side(sides[1]))
    if len(parsed.right.terms.clusters) > 1:
        raise SurvformulaError("The formula has more than one cluster() term. Keep one.")
    return parsed


def parse_auxiliary(formula: object, option: str) -> RightSide:
    """Parse the one-sided formula given for `option`."""
    if not isinstance(formula, str):
        raise SurvformulaError(
            f"{option} must be a one-sided formula such as '~ age', not {type(formula).__name__}."
        )
    try:
        return _parse_auxiliary(formula)
    except SurvformulaError as error:
        raise SurvformulaError(f"In {option}: {error}") from None


@lru_cache(maxsize=256)
def _parse_auxiliary(formula: str) -> RightSide:
    sides = split(tokenize(formula), "~")
    if len(sides) != 2 or sides[0]:
        raise syntax_error(formula, "it must be one-sided and start with '~', as in '~ age'")
    right = parse_right_side(sides[1])
    if right.has_dot:
        raise SurvformulaError("'.' cannot be used. Name the terms.")
    terms = right.terms
    if terms.clusters or terms.offsets or any(product.varying for product in terms.products):
        raise SurvformulaError("tv(), cluster() and offset() belong in the main formula only.")
    return right


def _parse_left_side(tokens: Tokens) -> LeftSide:
    text = spell(tokens)
    if len(tokens) != 2 or tokens[0].text not in _KINDS or tokens[1].kind != "(":
        hint = suggestion(tokens[0].text, _KINDS) if tokens else ""
        raise SurvformulaError(
            "The left side of the formula must be Surv(time, status), Surv(start, stop, status), "
            "Event(time, cause) for competing risks, or State(start, stop, to) for several states; "
            f"it is {text!r}.{hint}"
        )
    kind = _KINDS[tokens[0].text]
    given, declared, entry = _match_arguments(tokens[1].inside, text)
    if declared in _BOUNDED:
        return _parse_bounded(kind, text, given, declared, entry)
    if entry:
        raise syntax_error(
            text, f"with delayed entry, write {kind}(start, stop, {_OUTCOMES[kind]})"
        )
    if not 1 + (kind != "Surv") <= len(given) <= 3:
        outcome = _OUTCOMES[kind]
        raise syntax_error(text, f"write {kind}(time, {outcome}) or {kind}(start, stop, {outcome})")
    _check_type(declared, len(given), text)
    parts = [compile_expression(argument) for argument in given]
    if len(parts) == 3:
        return LeftSide(kind, text, parts[0], parts[1], parts[2])
    return LeftSide(kind, text, None, parts[0], parts[1] if len(parts) == 2 else None)


def _parse_bounded(
    kind: ResponseKind, text: str, given: list[Tokens], declared: str, entry: Tokens | None
) -> LeftSide:
    if kind != "Surv":
        raise SurvformulaError(
            f"Cannot use {text}: left and interval censoring need a Surv response, with one kind "
            'of event. survformula.fit takes that with dist="spline".'
        )
    if len(given) != len(_BOUNDED[declared]):
        raise syntax_error(text, f"write Surv({', '.join(_BOUNDED[declared])}, type={declared!r})")
    first, *rest = map(compile_expression, given)
    status = None if declared == "interval2" else rest.pop()
    start = compile_expression(entry) if entry else None
    return LeftSide(kind, text, start, first, status, True, rest[0] if rest else None)


def _match_arguments(tokens: Tokens, text: str) -> tuple[list[Tokens], str | None, Tokens | None]:
    """Order the arguments as R does: named ones take their places, and the rest fill the gaps.

    Then come the type, and the entry of a left- or interval-censored response.
    """
    slots: dict[int, Tokens] = {}
    unnamed: list[Tokens] = []
    names: set[str] = set()
    declared = entry = None
    for argument in split(tokens, ","):
        if not argument or argument[-1].is_operator("="):
            raise syntax_error(text, "an argument is missing")
        if len(argument) < 3 or not argument[1].is_operator("="):
            unnamed.append(argument)
            continue
        name = argument[0].text
        names.add(name)
        if name == "type":
            declared = spell(argument[2:]).strip("\"'")
        elif name == "entry":
            entry = argument[2:]
        elif name not in _SLOTS:
            raise SurvformulaError(
                f"{text} has the unknown argument {name!r}; the names are time, time2 and event. "
                f"A comparison is written '=='.{suggestion(name, _SLOTS)}"
            )
        elif _SLOTS[name] in slots:
            raise syntax_error(text, f"the argument {name!r} is given twice")
        elif len(argument) == 3 and argument[2].kind in ("number", "string") and _SLOTS[name]:
            raise syntax_error(text, f"a comparison is written '{name} == {argument[2].text}'")
        else:
            slots[_SLOTS[name]] = argument[2:]
    for argument in unnamed:
        slots[min(set(range(len(slots) + 1)) - set(slots))] = argument
    if set(slots) == {2}:
        raise syntax_error(text, "the time is missing")
    if len(slots) < 3 and ("start" in names or ("stop" in names and 0 in slots)):
        raise syntax_error(text, "a start needs a stop and a status")
    return [slots[slot] for slot in sorted(slots)], declared, entry


def _check_type(declared: str | None, arguments: int, text: str) -> None:
    if declared is None or declared == ("counting" if arguments == 3 else "right"):
        return
    if declared == "mstate":
        raise SurvformulaError(
            f"Cannot use {text}: write Event(time, cause) for competing risks, or "
            "State(start, stop, to) with id= for moves between several states."
        )
    others = "; or 'left', 'interval' or 'interval2'"
    raise syntax_error(text, f"type is 'right' with one time, and 'counting' with two{others}")
