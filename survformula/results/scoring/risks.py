"""What scoring needs to know of a model: its outcome, the columns it reads, and its risks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula import parse
from survformula.formula.design import Design
from survformula.formula.transitions import find_state

Risks = Callable[[pd.DataFrame, Floats], Floats]
"""From subjects and times to times × subjects."""
Ranking = tuple[Floats, Ints]
"""What Harrell's concordance compares, and the strata within which it does."""

START = "(first state)"
"""For a multi-state model, this column is added to the covariates of the subjects scored."""


@dataclass(frozen=True, eq=False)
class Predictions:
    """One model's, for the rows scored."""

    risks: Floats
    """Times × rows."""
    ranking: Floats
    strata: Ints


@dataclass(frozen=True, eq=False)
class RiskModel:
    formula: str
    time_name: str
    reading: str
    """How the fit read the status or cause."""
    cause: Hashable | None
    """The cause or state whose risk it gives."""
    given: Mapping[str, Any]
    """The fit's options, of which `censored`, `cluster`, `id` and `from_state` are read."""
    columns: Sequence[str]
    """Those that a prediction may read."""
    needed: Sequence[str]
    """Those of them that may not be missing."""
    risks: Risks
    ranking: Callable[[pd.DataFrame], Ranking] | None = None
    """The linear predictor, if that orders the risks of a stratum's subjects at every time."""
    outcome_columns: frozenset[str] | None = None
    """None if the formula comes from a file, whose response may call only listed functions."""
    final_states: tuple[Hashable, ...] | None = None
    """In a multi-state model, those that nobody leaves."""

    @property
    def response(self) -> str:
        return parse(self.formula).left.text

    def predict(self, frame: pd.DataFrame, times: Floats) -> Predictions:
        """With no `times`, only a ranking by the linear predictor."""
        risks = self.risks(frame, times) if len(times) else np.empty((0, len(frame)))
        if (unknown := np.isnan(risks).any(axis=1)).any():
            raise SurvformulaError(
                f"The model has no prediction for some rows at {listing(times[unknown])}, so it "
                "cannot be scored there. Choose times within the follow-up of the data that it "
                "was fitted to."
            )
        if self.ranking:
            return Predictions(risks, *self.ranking(frame))
        return Predictions(risks, risks[np.argmax(times)], np.zeros(len(frame), dtype=np.intp))


def called_model(res: Any) -> Any:
    """The model that the user asked for: for one cause's results, that of every cause."""
    return getattr(res._model, "_whole", res._model)


def needed_columns(design: Design) -> list[str]:
    """All but those whose gaps the fit itself took."""
    group, needed = design.frailty.name if design.frailty else None, []
    for name in design.variables:
        values = design.source.read.get(name)
        took_gaps = isinstance(values, pd.Series) and values.take(design.positions).hasnans
        needed += [] if took_gaps or name == group else [name]
    return needed


def state_risks(
    describe: Callable[[Hashable, Risks], RiskModel],
    states: Sequence[Hashable],
    transitions: Sequence[tuple[int, int]],
    state: Hashable | None,
    predict: Callable[[pd.DataFrame, Floats, int, object], Floats],
) -> RiskModel:
    """The chance of being in `state`, for subjects who each start in their own first state.

    `predict` takes subjects, times, the state's position and `p0`.
    """
    if state is None:
        raise SurvformulaError(f"Name the state to score as cause=: one of {listing(states)}.")
    position, left = find_state(tuple(states), state), {each for each, _ in transitions}

    def risks(frame: pd.DataFrame, times: Floats) -> Floats:
        values = np.empty((len(times), len(frame)))
        for first, rows in frame.groupby(START, sort=False).indices.items():
            values[:, rows] = predict(frame.iloc[rows], times, position, {first: 1.0})
        return values

    final = tuple(name for k, name in enumerate(states) if k not in left)
    return replace(describe(states[position], risks), final_states=final)


def pooled_risks(parts: Sequence[RiskModel]) -> RiskModel:
    """Risks are averaged as log(−log), as pooled curves are, and linear predictors as they are."""

    def risks(frame: pd.DataFrame, times: Floats) -> Floats:
        each = np.array([part.risks(frame, times) for part in parts])
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = np.log(-np.log1p(-each)).mean(axis=0)
        return np.where(np.isfinite(mean), -np.expm1(-np.exp(mean)), each.mean(axis=0))

    def ranking(frame: pd.DataFrame) -> Ranking:
        each = [part.ranking(frame) for part in parts if part.ranking]
        return np.mean([linear for linear, _ in each], axis=0), each[0][1]

    return replace(parts[0], risks=risks, ranking=ranking if parts[0].ranking else None)
