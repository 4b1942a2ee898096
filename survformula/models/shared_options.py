"""The options that every model takes, and their way into its design.

They are declared, documented and checked here alone. A model's `from_formula` takes them as
``**shared``, and `with_shared_options` spells them out in its signature and its docstring.
"""

from __future__ import annotations

import functools
import inspect
import re
import typing
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypedDict, TypeVar

from survformula.errors import SurvformulaError, listing, warn
from survformula.formula import UNKNOWN, Design, build_design
from survformula.formula.counts import with_weight_type
from survformula.formula.design import WeightType
from survformula.formula.given import GivenOptions
from survformula.missing.mechanisms import FORMULAS
from survformula.missing.statuses import EventLink, check_statuses, with_continued_statuses

_Function = TypeVar("_Function", bound=Callable[..., Any])


class SharedOptions(TypedDict, total=False):
    id: object
    weight_type: WeightType | None
    event_model: str | None
    event_link: EventLink
    replace: Literal["all", "missing"]
    cause_model: str | None
    sampling_model: str | None
    sampling_prob: object
    covariate_model: str | None
    treatment_model: str | None


_DEFAULTS = {"event_link": "logit", "replace": "missing"}
_DOCS = {
    "id": """column name or array, optional
    The subject of each (start, stop) row. A subject's rows must not overlap, and are counted,
    sampled and resampled as one. Any robust covariance is by subject, and as in R it is the
    default where a subject has several events.""",
    "weight_type": """{"counts", "sampling"}, optional
    How to read whole weights. "counts" gives the fit to the table with each row repeated so many
    times. "sampling" makes the covariance and every test robust. By default they are counts
    under a model-based covariance, and sampling weights under a robust one.""",
    "event_model": """str, optional
    For a ``Surv`` response with unknown (missing) statuses: a model for whether follow-up ended
    in the event, such as ``"~ log(time) + age + sex"``. It needs the time and every covariate.""",
    "event_link": """{"logit", "probit", "cloglog", "cauchy", "auto"}
    The link of `event_model`. "auto" takes the one of lowest AIC.""",
    "replace": """{"missing"}
    Known statuses are kept. Only `AssistedCox` can replace them too.""",
    "cause_model": """str, optional
    For an ``Event`` response with failures of unknown (missing) cause: a multinomial logit for
    the cause, such as ``"~ time + age + sex"``. It needs the time and every covariate.""",
    "sampling_model": """str, optional
    For a case-cohort or other two-phase sample, in which rows with a missing covariate are the
    unsampled: a logistic model for being sampled, such as ``"~ 1 | status"``. A group that is
    fully sampled gets probability 1.""",
    "sampling_prob": """column name, array or number, optional
    The design's own sampling probabilities, in place of `sampling_model`.""",
    "covariate_model": """str, optional
    In a two-phase sample: the terms, known for everyone, that predict the phase-two columns.
    The sampling weights are calibrated to what they tell, which narrows the intervals.""",
    "treatment_model": """str, optional
    Against confounding: a logit for the arm, such as ``"arm ~ age + sex"``. Each subject gets a
    stabilised inverse-probability weight, and the errors allow for its being estimated.""",
}
_KEEPS = {
    "event_model": "status",
    "cause_model": "cause",
    "sampling_model": "covariates",
    "sampling_prob": "covariates",
}


def with_shared_options(function: _Function) -> _Function:
    """Put the shared options in place of ``**shared``, but for those that `function` names.

    A model that it returns remembers the options given.
    """
    *own, _ = inspect.signature(function).parameters.values()
    named = {parameter.name for parameter in own}
    added = [
        inspect.Parameter(name, own[-1].KEYWORD_ONLY, default=_DEFAULTS.get(name), annotation=hint)
        for name, hint in typing.get_type_hints(SharedOptions).items()
        if name not in named
    ]
    function.__signature__ = inspect.signature(function).replace(parameters=[*own, *added])  # type: ignore[attr-defined]
    if function.__doc__:
        text, entries = inspect.cleandoc(function.__doc__), [p.name for p in added]
        # They end the Parameters section, which is the first.
        later = list(re.finditer(r"\n\n[A-Z][\w ]*\n-{3,}\n", text))[1:]
        end = later[0].start() if later else len(text)
        docs = "".join(f"\n{name} : {_DOCS[name]}" for name in entries)
        function.__doc__ = text[:end] + docs + text[end:]

    @functools.wraps(function)
    def remembering(*args: Any, **options: Any) -> Any:
        made = function(*args, **options)
        if hasattr(type(made), "_given"):
            made._given = GivenOptions.of(options)
        return made

    return typing.cast(_Function, remembering)


def bind(formula: str, data: object, shared: Mapping[str, Any], **settings: Any) -> Design:
    """`build_design` with its `settings`, keeping the gaps that the shared options deal with."""
    given = {name: value for name, value in shared.items() if value is not None}
    _check_together(given)
    kept = [role for option, role in _KEEPS.items() if option in given]
    settings["keep_missing"] = [*settings.get("keep_missing", ()), *kept]
    settings["auxiliary"] = settings.get("auxiliary", {}) | {o: given.get(o) for o in FORMULAS}
    if "event_model" in given:
        settings["require_events"] = False  # check_statuses says more.
    settings.setdefault("id", given.get("id"))
    settings["extras"] = settings.get("extras", {}) | {"sampling_prob": given.get("sampling_prob")}
    design = build_design(formula, data, counted=given.get("weight_type") == "counts", **settings)
    design = with_weight_type(design, given.get("weight_type"))
    if "event_model" in given:
        design = with_continued_statuses(design)
        check_statuses(design)
    if "cause_model" in given and not (design.response.outcome == UNKNOWN).any():
        warn(
            "No cause is missing in the rows used, so cause_model= has nothing to fill in. "
            f"Each of {listing(design.response.causes)} is fitted as a cause: if one of them "
            "means unknown, replace it with NaN. Otherwise leave cause_model= out."
        )
    return design


def mechanism_settings(shared: Mapping[str, Any]) -> dict[str, Any]:
    """The shared options that belong in an `Options`."""
    return {"event_link": shared.get("event_link", _DEFAULTS["event_link"])}


def _check_together(given: Mapping[str, Any]) -> None:
    if "sampling_model" in given and "sampling_prob" in given:
        raise SurvformulaError(
            "Give sampling_model= to estimate the sampling probabilities, or sampling_prob= if the "
            "design fixed them, but not both."
        )
    if "covariate_model" in given and not {"sampling_model", "sampling_prob"} & set(given):
        raise SurvformulaError(
            "covariate_model= needs the sampling probabilities too. Give sampling_model= or "
            "sampling_prob=."
        )
    if "event_model" not in given and given.get("event_link", "logit") != "logit":
        raise SurvformulaError("event_link= belongs to event_model=. Give both, or neither.")
    if given.get("replace") == "all":
        raise SurvformulaError(
            "replace='all' belongs to AssistedCox: plain Cox regression with event_model= and no "
            "other option for incomplete data. Elsewhere known statuses are kept; leave it out."
        )
