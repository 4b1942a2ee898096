"""`fit` and `model`: the formula and the options choose the class. The data never do."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from survformula import models
from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula import parse

# For each class: its response, and what else chooses it.
_ROUTES = {
    "CoxPH": "Surv(...)",
    "TimeVaryingCox": "Surv(...) with a tv() term",
    "AssistedCox": "Surv(...) with event_model=",
    "PartialStrataCox": "Surv(...) with stratum_model=",
    "CauseSpecificCox": "Event(...), optionally with cause_model=",
    "FineGray": "Event(...) with cause= and hazard='subdistribution'",
    "IncidenceRegression": "Event(...) with cause= and link=",
}
_HAZARDS = ("cause-specific", "subdistribution")


def model(formula: str, data: object, **options: Any) -> Any:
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
        For a ``Surv`` response, `CoxPH`; or `TimeVaryingCox` with a ``tv()`` term,
        `AssistedCox` with ``event_model=``, `PartialStrataCox` with ``stratum_model=``. For an
        ``Event`` response, `CauseSpecificCox`; or `FineGray` with ``hazard="subdistribution"``,
        `IncidenceRegression` with ``link=``.
    """
    name = _route(formula, options)
    valid = _options_of(name)
    chosen = {}
    for option, value in options.items():
        if option == "hazard":  # Routing has used it.
            continue
        if option in valid:
            chosen[option] = value
        elif not (value is None and _owners(option)):
            raise SurvformulaError(_inapplicable(option, name))
    return getattr(models, name).from_formula(formula, data, **chosen)


def fit(formula: str, data: object, **options: Any) -> Any:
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


def _route(formula: str, options: Mapping[str, object]) -> str:
    parsed, hazard = parse(formula), options.get("hazard")
    if hazard is not None and hazard not in _HAZARDS:
        raise SurvformulaError(
            f"hazard={hazard!r} is not valid.{suggestion(hazard, _HAZARDS)} "
            f"Choose from {listing(_HAZARDS)}."
        )
    asked = {
        f"{option}=": name
        for option, name in (
            ("event_model", "AssistedCox"),
            ("stratum_model", "PartialStrataCox"),
            ("cause_model", "CauseSpecificCox"),
            ("link", "IncidenceRegression"),
        )
        if options.get(option) is not None
    }
    if hazard is not None:
        asked[f"hazard={hazard!r}"] = "FineGray" if hazard == _HAZARDS[1] else "CauseSpecificCox"
    if parsed.has_tv:
        asked["tv()"] = asked.get("link=", "TimeVaryingCox")
    names = set(asked.values()) or {"CoxPH" if parsed.kind == "Surv" else "CauseSpecificCox"}
    name = names.pop()
    if names or not _ROUTES[name].startswith(parsed.kind):
        existing = "; ".join(f"{route} gives {each}" for each, route in _ROUTES.items())
        raise SurvformulaError(
            f"No model covers {parsed.kind}(...) with {' and '.join(asked)}. "
            f"These exist: {existing}."
        )
    return name


def _options_of(name: str) -> list[str]:
    code = inspect.unwrap(getattr(models, name).from_formula).__code__
    return list(code.co_varnames[code.co_argcount : code.co_argcount + code.co_kwonlyargcount])


def _owners(option: str) -> list[str]:
    return [name for name in _ROUTES if option in _options_of(name)]


def _inapplicable(option: str, name: str) -> str:
    valid = _options_of(name)
    owners = "; ".join(f"{owner}, for {_ROUTES[owner]}" for owner in _owners(option))
    routing = ("event_model", "stratum_model", "cause_model", "link", "hazard")
    hint = f" It belongs to {owners}." if owners else suggestion(option, [*valid, *routing])
    return f"{name} has no option {option!r}.{hint} The options of {name} are {listing(valid, 30)}."
