"""`fit` and `model`: the formula and the options choose the class. The data never do."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula import intervals, parse
from survformula.missing import mechanisms
from survformula.models.assisted import AssistedCox
from survformula.models.base import Model
from survformula.models.cause_specific import CauseSpecificCox
from survformula.models.cox import CoxPH
from survformula.models.declarations import features
from survformula.models.fine_gray import FineGray
from survformula.models.incidence import IncidenceRegression
from survformula.models.multi_state import MultiStateCox
from survformula.models.parametric import Parametric
from survformula.models.partial_strata import PartialStrataCox
from survformula.models.time_varying import TimeVaryingCox
from survformula.options import check_choice
from survformula.spellings import spelling

if TYPE_CHECKING:
    from survformula.results.any_results import AnyResults
else:
    AnyResults = Any

MODELS: tuple[type[Model[Any, Any]], ...] = (
    CoxPH,
    TimeVaryingCox,
    AssistedCox,
    PartialStrataCox,
    CauseSpecificCox,
    FineGray,
    IncidenceRegression,
    MultiStateCox,
    Parametric,
)
_HAZARDS = ("cause-specific", "subdistribution")


def model(formula: str, data: object, **options: Any) -> Model[Any, AnyResults]:
    """Bind a formula to data, and return the model that suits them, unfitted.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ age + tv(log(protime)) | sex"``. A formula runs Python
        code, so never take one from an untrusted source.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
    **options
        Those of the chosen class's ``from_formula``.

    Returns
    -------
    model
        For a ``Surv`` response, `CoxPH`; or `TimeVaryingCox` with a ``tv()`` term, `AssistedCox`
        with ``event_model=`` alone, `PartialStrataCox` with ``stratum_model=``, `Parametric` with
        ``dist=``. For an ``Event`` response, `CauseSpecificCox`; or `FineGray` with
        ``hazard="subdistribution"``, `IncidenceRegression` with ``link=``. For a ``State``
        response, `MultiStateCox`. The other options for incomplete data choose no model: each
        applies to any that can take it.
    """
    routed = _route(formula, options)
    valid = _options_of(routed)
    chosen = {}
    for option, value in options.items():
        if option == "hazard":  # Routing has used it.
            continue
        if option in valid:
            chosen[option] = value
        elif not (value is None and _owners(option)):
            raise SurvformulaError(_inapplicable(option, routed))
    return routed.from_formula(formula, data, **chosen)


def fit(formula: str, data: object, **options: Any) -> AnyResults:
    """Choose a model as `model` does, fit it, and return its results.

    Parameters
    ----------
    formula, data, **options
        As for `model`. Each class lists its own options, as in `CoxPH.from_formula`.

    Examples
    --------
    >>> import survformula as sf
    >>> res = sf.fit("Surv(time, status) ~ age + sex", sf.datasets.load("lung"))
    >>> res.nobs
    228
    """
    return model(formula, data, **options).fit()


def _route(formula: str, options: Mapping[str, object]) -> type[Model[Any, Any]]:
    """The model that takes all that the call asks for, and is chosen by most of it."""
    parsed = parse(formula)
    check_choice("hazard", options.get("hazard"), (None, *_HAZARDS))
    asked = features(parsed, options)
    if parsed.left.bounded and "dist=" not in asked:
        raise intervals.refusal(parsed.left.text)
    if not asked and parsed.kind == "Surv":
        return CoxPH
    choosing = asked & {f for each in MODELS for f in (*each._takes.chosen_by, *each._takes.also)}
    # An option for incomplete data goes with any model, unless that refuses it.
    needed = choosing - {f"{option}=" for option in mechanisms.OPTIONS}
    found = [
        each
        for each in MODELS
        if (takes := each._takes).response == parsed.kind
        and set(takes.chosen_by) <= asked
        and needed <= {*takes.chosen_by, *takes.also, *takes.refuses}
    ]
    if not found:
        routes = "; ".join(f"{each._takes.route} gives {each.__name__}" for each in MODELS)
        raise SurvformulaError(
            f"No model covers {parsed.kind}(...) with {' and '.join(sorted(needed))}. "
            f"These exist: {routes}."
        )
    # If every one refuses something, the first says why.
    willing = [each for each in found if each._takes.refusal("", asked) is None] or found[:1]
    return max(willing, key=lambda each: len(each._takes.chosen_by))


def _options_of(model: type[Model[Any, Any]]) -> tuple[str, ...]:
    return _keywords(model.from_formula)


@functools.cache
def _keywords(function: Callable[..., Any]) -> tuple[str, ...]:
    parameters = inspect.signature(function).parameters.values()
    return tuple(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)


def _owners(option: str) -> list[type[Model[Any, Any]]]:
    return [each for each in MODELS if option in _options_of(each)]


def _inapplicable(option: str, model: type[Model[Any, Any]]) -> str:
    name, valid = model.__name__, _options_of(model)
    owners = "; ".join(f"{each.__name__}, for {each._takes.route}" for each in _owners(option))
    routing = {f.partition("=")[0] for each in MODELS for f in each._takes.chosen_by if "=" in f}
    hint = f" It belongs to {owners}." if owners else suggestion(option, [*valid, *sorted(routing)])
    hint = spelling(option, valid) or hint
    return f"{name} has no option {option!r}.{hint} The options of {name} are {listing(valid, 30)}."
