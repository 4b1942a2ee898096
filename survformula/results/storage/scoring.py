"""Scoring a loaded model: what its file says of the outcome, beyond the formula."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.formula import parse
from survformula.results.scoring.risks import (
    Ranking,
    RiskModel,
    Risks,
    called_model,
    needed_columns,
    state_risks,
)
from survformula.results.storage.predictors.causes import Competing
from survformula.results.storage.predictors.states import MultiState
from survformula.results.storage.values import read_value, write_value

_COLUMNS = ("cluster", "id", "from_state")


def write_scoring(one: Any) -> dict[str, Any]:
    """Optional keys of a file's `response`."""
    given = called_model(one)._given
    needed = set(needed_columns(one._completed.measured))
    found: dict[str, Any] = {"may_lack": [n for n in one._design.variables if n not in needed]}
    for option in _COLUMNS:
        if (value := given.get(option)) is not None:  # True stands for values, which are not kept.
            found[option] = value if isinstance(value, str) else True
    with suppress(SurvformulaError):
        found["censored"] = write_value(given.get("censored", 0))
    return found


def loaded_risks(res: Any, cause: Hashable | None) -> RiskModel:
    response, facts, stored = res._response, res.summary()._facts, res._stored
    keys, kind = response.of(dict), parse(res.formula).kind
    reading = next((facts[k] for k in ("Status", "Causes", "States entered") if k in facts), "")
    if kind != "Surv" and "censored" not in keys and not reading.endswith("; 0 = censored"):
        raise SurvformulaError(
            "This file does not say which value marks a censored row. Save the fit again."
        )
    given = {key: read_value(response[key]) for key in ("censored", *_COLUMNS) if key in keys}
    if not pd.api.types.is_scalar(given.get("censored")):
        response["censored"].refuse("should be one value")
    may_lack = response["may_lack"].texts() if "may_lack" in keys else []
    specs = [stored.spec, *stored.further]
    columns = sorted(set().union(*(spec.variables for spec in specs)))
    needed = sorted(set(columns if kind == "State" else stored.spec.variables) - set(may_lack))

    def describe(label: Hashable | None, risks: Risks) -> RiskModel:
        return RiskModel(res.formula, res._time_name, reading, label, given, columns, needed, risks)

    if isinstance(stored, MultiState):
        return state_risks(describe, stored.states, stored.transitions, cause, partial(_state, res))
    if kind == "State":
        raise SurvformulaError("One transition predicts no risk. Score the multi-state fit.")
    what = "survival" if kind == "Surv" else "incidence"
    chosen = res._chosen(what, cause)
    label = chosen.causes[chosen.cause or 0] if isinstance(chosen, Competing) else res._cause
    model = describe(label, partial(_risks, res, what, cause))
    linear = stored.kind in ("proportional", "frailty")
    return replace(model, ranking=partial(_ranking, res)) if linear else model


def _risks(
    res: Any, what: str, cause: Hashable | None, frame: pd.DataFrame, times: Floats
) -> Floats:
    values: Floats = res._predict(frame, times, what, cause).to_numpy()
    return 1 - values if what == "survival" else values


def _ranking(res: Any, frame: pd.DataFrame) -> Ranking:
    subjects = res._subjects(frame)
    return res._stored.linear_values(subjects), subjects.strata


def _state(res: Any, frame: pd.DataFrame, times: Floats, state: int, p0: object) -> Floats:
    values: Floats = res.predict_states(frame, times, p0=p0).to_numpy()[:, state]
    return values.reshape(len(frame), len(times)).T
