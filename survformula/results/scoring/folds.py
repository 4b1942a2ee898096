"""Cross-validation: bind the formula afresh to each fold's training rows, and predict the rest."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, SurvformulaWarning, warn
from survformula.formula import build_design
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

    def bind(self, positions: Ints) -> Any:
        """The model as it was asked for, on some rows of its table."""
        model, source = self.model, self.design.source
        frame = source.frame(positions).assign(**source.frame(positions, self.columns))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SurvformulaWarning)  # The fit has given them.
            return type(model).from_formula(model.formula, frame, **model._given.take(positions))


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
    _check_repeatable(refits)
    frame, work = scored.frame().assign(**added), []
    if scored.frailty and scored.frailty.name not in getattr(scored.spec, "variables", ()):
        frame = frame.drop(columns=scored.frailty.name, errors="ignore")  # All are new groups.
    for number in np.unique(dealt).tolist():
        try:
            # Here and not in a worker, where the caller's functions would not be found.
            part = refits.bind(np.flatnonzero((fold_of >= 0) & (fold_of != number)))
        except SurvformulaError as error:
            raise _in_fold(number, error) from None
        work.append(_Fold(number, part, frame[dealt == number]))
    predict = partial(_predict_fold, refits.fit, model.cause, scorer.times_for(model))
    found = job_map(predict, work, n_jobs=n_jobs, progress=progress, description="Folds")
    return scorer, _joined(work, found, dealt)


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


def _check_repeatable(refits: Refits) -> None:
    """The formula's own variables and functions are looked up again, and may have changed."""
    design = refits.design
    if not isinstance(refits.model._given, GivenOptions):
        raise SurvformulaError(
            "These results do not come from a call of fit() that can be repeated. Fit the model "
            "with sf.fit(), and cross-validate that."
        )
    rows = len(next(iter(design.source.read.values())))
    advice = (
        "Call cross_validate where the variables and functions that the formula names are as they "
        "were in the fit, or put their results in the table."
    )
    try:
        again = refits.bind(np.arange(rows))._design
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


@dataclass(frozen=True, eq=False)
class _Fold:
    number: int
    model: Any
    held_out: pd.DataFrame


def _predict_fold(
    fit: Callable[[Any], Any], cause: Hashable | None, times: Floats, fold: _Fold
) -> tuple[Predictions, str | None]:
    """The held-out rows' predictions, and why the fit did not converge."""
    try:
        res = fit(fold.model)
        found = res._risk_model(cause).predict(fold.held_out, times)
    except SurvformulaError as error:
        raise _in_fold(fold.number, error) from None
    return found, None if res.converged else next(iter(res._warnings), "")


def _in_fold(number: int, error: SurvformulaError) -> SurvformulaError:
    return SurvformulaError(
        f"Without the rows of fold {number + 1}: {error} More folds= leave more rows to fit."
    )


def _joined(
    work: list[_Fold], found: list[tuple[Predictions, str | None]], dealt: Ints
) -> Predictions:
    risks = np.empty((len(found[0][0].risks), len(dealt)))
    whole = Predictions(risks, np.empty(len(dealt)), np.empty_like(dealt))
    for fold, (part, problem) in zip(work, found, strict=True):
        rows = dealt == fold.number
        whole.risks[:, rows], whole.ranking[rows] = part.risks, part.ranking
        whole.strata[rows] = part.strata
        if problem is not None:
            warn(f"The fit without fold {fold.number + 1} did not converge. {problem}")
    return whole
