"""Cross-validation: bind the formula afresh to each fold's training rows, and predict the rest."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, silenced, warn
from survformula.formula import build_design
from survformula.formula.callers import UsedVariables
from survformula.formula.design import Design
from survformula.formula.given import GivenOptions
from survformula.inference.multipliers import Seed, generator
from survformula.missing.censoring import OPTION
from survformula.missing.completed import Completed
from survformula.options import check_count
from survformula.parallel import job_map
from survformula.results.scoring.risks import START, Predictions, RiskModel
from survformula.results.scoring.sample import require_from_origin
from survformula.results.scoring.states import by_subject
from survformula.results.scoring.table import Metrics, Scorer


@dataclass(frozen=True, eq=False)
class Refits:
    """How to make a fit again, on some of its rows."""

    model: Any
    """As the user asked for it."""
    design: Design
    completed: Completed
    """The rows as they count in the scores."""
    fit: Callable[[Any], Any]
    """From a model to its results, with no warning given. It must pickle."""
    columns: tuple[str, ...] = ()
    """Those that `fit` reads, though the model does not."""


@dataclass(frozen=True, eq=False)
class _Call:
    """The user's call, with no more than it needs, so that each worker gets the table once."""

    kind: Any
    formula: str
    given: GivenOptions
    table: pd.DataFrame
    variables: UsedVariables

    def bind(self, positions: Ints) -> Any:
        """The model on some rows of the table."""
        rows = self.table.take(positions).reset_index(drop=True)
        with silenced():  # The fit has given its warnings.
            return self.kind.from_formula(self.formula, rows, **self.given.take(positions))


@dataclass(frozen=True, eq=False)
class _Folds:
    call: _Call
    fit: Callable[[Any], Any]
    fold_of: Ints
    """By row of the table."""
    scored: Ints
    """The positions of the rows to predict."""
    added: Mapping[str, Any]
    """Further columns of those rows."""
    hidden: list[str]
    cause: Hashable | None
    times: Floats

    def __call__(self, number: int) -> tuple[Predictions, str | None]:
        """The held-out rows' predictions, and why the fit did not converge."""
        held = self.fold_of[self.scored] == number
        frame = self.call.table.take(self.scored[held]).drop(columns=self.hidden, errors="ignore")
        frame = frame.assign(**{name: values[held] for name, values in self.added.items()})
        try:
            with self.call.variables.replaying():
                model = self.call.bind(
                    np.flatnonzero((self.fold_of >= 0) & (self.fold_of != number))
                )
            res = self.fit(model)
            found = res._risk_model(self.cause).predict(frame, self.times)
        except SurvformulaError as error:
            message = f"Without the rows of fold {number + 1}: {error}"
            raise SurvformulaError(f"{message} More folds= leave more rows to fit.") from None
        return found, None if res.converged else next(iter(res._warnings), "")


def cross_validated(
    refits: Refits,
    model: RiskModel,
    times: object,
    metrics: Metrics,
    censoring_model: str | None,
    *,
    folds: object,
    rng: Seed,
    n_jobs: int | None,
    progress: bool,
) -> tuple[Scorer, Predictions]:
    """The fitted rows as outcomes, and each one's prediction from the fit without its fold."""
    completed, stays, added = refits.completed, None, {}
    scored = replace(completed.design, auxiliary={})
    pool = completed.units(np.arange(scored.nobs)).pool if completed.mechanisms else None
    if model.final_states is not None:
        rows = scored.nobs
        scored, stays = by_subject(scored, model.final_states, model.cause)
        added = {START: stays.first_state}
        pool = pool and partial(_pool_first_rows, pool, stays.first_rows, rows)
    require_from_origin(scored.response)
    fold_of = assign_folds(refits.design, folds, rng)
    if scored.frailty:
        scored = replace(scored, clusters=scored.frailty.codes)
    if censoring_model is not None:
        scored = _with_censoring_model(scored, censoring_model)
    dealt = fold_of[scored.positions]
    scorer = Scorer(scored, model.cause, times, metrics, stays=stays, folds=dealt, pool=pool)
    hidden = []  # Every held-out group is a new one, which needs no warning.
    if scored.frailty and scored.frailty.name not in getattr(scored.spec, "variables", ()):
        hidden = [scored.frailty.name]
    call, wanted = _repeatable(refits), scorer.times_for(model)
    work = _Folds(call, refits.fit, fold_of, scored.positions, added, hidden, model.cause, wanted)
    numbers = np.unique(dealt).tolist()
    found = job_map(work, numbers, n_jobs=n_jobs, progress=progress, description="Folds")
    return scorer, _joined(dict(zip(numbers, found, strict=True)), dealt)


def _with_censoring_model(scored: Design, formula: str) -> Design:
    def coded(names: list[str]) -> Design:
        frame = scored.frame(names).assign(_time=scored.response.stop)
        return build_design("Surv(_time) ~ 1", frame, auxiliary={OPTION: formula}, missing="raise")

    try:
        model = coded([name for name in scored.source.names if name in str(formula)])
    except SurvformulaError:  # With every column, the message can suggest one.
        model = coded(scored.source.names)
    return replace(scored, auxiliary=model.auxiliary)


def _pool_first_rows(
    pool: Callable[[Floats], Floats], first_rows: Ints, rows: int, influence: Floats
) -> Floats:
    by_row = np.zeros((rows, influence.shape[1]))
    by_row[first_rows] = influence
    return pool(by_row)


def assign_folds(design: Design, folds: object, rng: Seed) -> Ints:
    """The fold of each row of the table, or -1 if the fit left it out.

    Clusters, subjects and a frailty's groups stay whole, and each outcome is spread evenly.
    """
    units = design.positions if design.clusters is None else design.clusters
    units = np.unique(design.frailty.codes if design.frailty else units, return_inverse=True)[1]
    size = int(units.max()) + 1
    count = check_count("folds", folds, least=2)
    if count > size:
        raise SurvformulaError(f"folds={count} is more than the {size:,} independent units.")
    outcome = np.zeros(size, dtype=np.intp)
    np.maximum.at(outcome, units, design.response.outcome)
    dealt = np.empty(size, dtype=np.intp)
    dealt[np.lexsort((generator(rng).random(size), outcome))] = np.arange(size) % count
    by_position = np.full(design.positions.max() + 1, -1, dtype=np.intp)
    by_position[design.positions] = dealt[units]
    return by_position


def _repeatable(refits: Refits) -> _Call:
    """The formula's own variables and functions are looked up again, and may have changed."""
    design, model = refits.design, refits.model
    if not isinstance(model._given, GivenOptions):
        raise SurvformulaError(
            "These results do not come from a call of fit() that can be repeated. Fit the model "
            "with sf.fit(), and cross-validate that."
        )
    rows = np.arange(len(next(iter(design.source.read.values()))))
    table = design.source.frame(rows).assign(**design.source.frame(rows, refits.columns))
    call = _Call(type(model), model.formula, model._given, table, UsedVariables())
    advice = (
        "Call cross_validate where the variables and functions that the formula names are as they "
        "were in the fit, or put their results in the table."
    )
    try:
        with call.variables.recording():
            again = call.bind(rows)._design
    except SurvformulaError as error:
        raise SurvformulaError(f"The formula cannot be evaluated again. {error} {advice}") from None
    same = set(design.columns) <= set(again.columns) and again.nobs == design.nobs
    if same:
        x = again.x[:, pd.Index(again.columns).get_indexer(pd.Index(design.columns))]
        pairs: list[tuple[Any, Any]] = [(x, design.x)]
        pairs += [(again.subjects().offset, design.subjects().offset)]
        pairs += [(again.subjects().strata, design.subjects().strata)]
        pairs += [(again.response.stop, design.response.stop)]
        pairs += [(again.response.outcome, design.response.outcome)]
        same = all(np.allclose(a, b, rtol=1e-9, equal_nan=True) for a, b in pairs)
    if not same or again.penalties.keys() != design.penalties.keys():
        raise SurvformulaError(f"The formula no longer gives what it gave in the fit. {advice}")
    return call


def _joined(found: Mapping[int, tuple[Predictions, str | None]], dealt: Ints) -> Predictions:
    risks = np.empty((len(found[dealt[0]][0].risks), len(dealt)))
    whole = Predictions(risks, np.empty(len(dealt)), np.empty_like(dealt))
    for number, (part, problem) in found.items():
        rows = dealt == number
        whole.risks[:, rows], whole.ranking[rows] = part.risks, part.ranking
        whole.strata[rows] = part.strata
        if problem is not None:
            warn(f"The fit without fold {number + 1} did not converge. {problem}")
    return whole
