"""What a model says that it takes. Routing and the refusals of invalid pairs follow from it.

A *feature* is something that a call asks for, spelt as the user would: "tv()", "(start, stop)",
"link=", "hazard='subdistribution'".
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from survformula.errors import SurvformulaError
from survformula.estimators.options import CovType
from survformula.formula import ParsedFormula, intervals
from survformula.formula.outcomes import with_own_times
from survformula.formula.penalties import FRAILTY, INSTEAD, penalised_calls
from survformula.formula.time_transforms import OTHER_ROUTES, TT, is_transformed
from survformula.missing.mechanisms import OPTIONS

START = "(start, stop)"
TV = "tv()"
INTERVAL = "left or interval censoring"

_OF_RESPONSE = {
    "event_model=": (
        "Surv",
        "it is for an unknown status. For failures of unknown cause in an Event response, use "
        "cause_model=.",
    ),
    "cause_model=": (
        "Event",
        "it is for failures of unknown cause. Write the response as Event(time, cause); or, for "
        "an unknown status, use event_model=.",
    ),
}
_UNKNOWN_STATE = (
    "an unknown transition leaves the state of every later row unknown too. For first events "
    "alone, write Event(time, cause) with cause_model=."
)
_OUTCOMES = {"Surv": "status", "Event": "cause", "State": "to"}


def features(parsed: ParsedFormula, options: Mapping[str, object]) -> set[str]:
    """Those of a call. An option of None or False is as if left out."""
    found = {TV} if parsed.has_tv else set()
    calls = [factor for factor in parsed.right.terms.factors if factor.code is not None]
    found.update(*map(penalised_calls, calls))
    if any(map(is_transformed, calls)):
        found.add(TT)
    if parsed.has_start:
        found.add(START)
    if parsed.left.bounded:
        found.add(INTERVAL)
    for name, value in options.items():
        if value is not None and value is not False:
            found |= {f"{name}=", f"{name}={value!r}"} if isinstance(value, str) else {f"{name}="}
    return found


@dataclass(frozen=True)
class Takes:
    """Unless it refuses, a model takes delayed entry and each mechanism for its response."""

    response: str = "Surv"
    chosen_by: tuple[str, ...] = ()
    """The features that a call needs to be routed here."""
    also: tuple[str, ...] = ()
    """Features that choose another model, but that this one takes too."""
    refuses: Mapping[str, str] = field(default_factory=dict)
    """By feature: why it is invalid here, and the nearest route."""
    intervals: bool = False
    """Whether it takes left and interval censoring."""
    penalties: bool = False
    """Whether it fits ridge(), pspline() and frailty() terms."""
    transforms: bool = False
    """Whether it fits tt() terms."""
    cov_types: tuple[CovType, ...] = ("nonrobust", "robust")

    @property
    def route(self) -> str:
        chosen = f" with {' and '.join(self.chosen_by)}" if self.chosen_by else ""
        return f"{self.response}(...){chosen}"

    def refusal(self, name: str, asked: set[str]) -> str | None:
        """Why the model called `name` cannot serve a call with these features, if it cannot."""
        for feature, (response, reason) in _OF_RESPONSE.items():
            if feature in asked and response != self.response:
                reason = _UNKNOWN_STATE if self.response == "State" else reason
                return f"{self.response}(...) does not take {feature}: {reason}"
        if self.intervals and {INTERVAL, "event_model="} <= asked:
            return (
                "event_model= is for an unknown status at a known time, so it does not take left "
                "or interval censoring. Write a row whose status is unknown as right-censored at "
                "the last time that it was known to be free of the event."
            )
        for feature, instead in INSTEAD.items():
            if feature in asked and not self.penalties:
                return (
                    f"{name} does not take {feature}: only CoxPH fits penalised terms, for a "
                    f"Surv(...) without tv(), dist= or stratum_model=. Here, {instead}."
                )
        if TT in asked and not self.transforms:
            return (
                f"{name} does not take tt(): only CoxPH does, for a Surv(...) without tv(), dist= "
                f"or an option for incomplete data. Otherwise, {OTHER_ROUTES}."
            )
        if TT in asked and (given := [o for o in OPTIONS if f"{o}=" in asked]):
            return f"tt() cannot be combined with {given[0]}=. Instead, {OTHER_ROUTES}."
        if FRAILTY in asked and (given := [o for o in OPTIONS if f"{o}=" in asked]):
            return (
                f"{FRAILTY} cannot be combined with {given[0]}=: its variance comes from a "
                f"likelihood, which weighted rows do not have. Instead, {INSTEAD[FRAILTY]}."
            )
        if TV in asked and TV not in (*self.chosen_by, *self.also, *self.refuses):
            return f"{name} does not take tv() terms. survformula.fit chooses a model that does."
        for feature, reason in self.refuses.items():
            if feature in asked:
                return f"{name} does not take {feature}: {reason}"
        return None

    def check(self, name: str, parsed: ParsedFormula, options: Mapping[str, object]) -> None:
        """Refuse a call that the model would get wrong."""
        if parsed.left.bounded and not self.intervals:
            raise intervals.refusal(parsed.left.text)
        if parsed.kind != self.response:
            needed = f"{self.response}(time, {_OUTCOMES.get(self.response, '...')})"
            needed = with_own_times(needed, parsed.left)
            raise SurvformulaError(f"{name} needs a {needed} response, not {parsed.kind}(...).")
        if refusal := self.refusal(name, features(parsed, options)):
            raise SurvformulaError(with_own_times(refusal, parsed.left))
