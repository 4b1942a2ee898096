"""Cross-validation: bind the formula afresh to each fold's training rows, and predict the rest."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, SurvformulaWarning, warn
from survformula.formula.design import Design
from survformula.formula.given import GivenOptions
from survformula.inference.multipliers import Seed, generator
from survformula.options import check_count
from survformula.parallel import job_map
from survformula.results.predicting import CurveResults
from survformula.results.scoring.sample import (
    Predictions,
    called_model,
    predict_risks,
    risk_quantity,
)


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


def rebind(res: CurveResults, positions: Ints) -> Any:
    """The model as it was asked for, on some rows of its table."""
    model = called_model(res)
    options = model._given.take(positions)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurvformulaWarning)  # The fit has given them.
        return type(model).from_formula(
            model.formula, res._design.source.frame(positions), **options
        )


def _check_repeatable(res: CurveResults) -> None:
    """The formula's own variables and functions are looked up again, and may have changed."""
    design = res._design
    if not isinstance(called_model(res)._given, GivenOptions):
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
        again = rebind(res, np.arange(rows))._design
    except SurvformulaError as error:
        raise SurvformulaError(f"The formula cannot be evaluated again. {error} {advice}") from None
    same = set(design.columns) <= set(again.columns) and again.nobs == design.nobs
    if same:
        x = again.x[:, [again.columns.index(name) for name in design.columns]]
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
    times: Floats
    cause: Hashable | None


def _predict_fold(fold: _Fold) -> tuple[Predictions, str | None]:
    """The held-out rows' predictions, and why the fit did not converge."""
    try:
        res = fold.model._fit_estimable(fold.model._options)[0]
        found = predict_risks(res, fold.held_out, fold.times, risk_quantity(res, fold.cause))
    except SurvformulaError as error:
        raise _in_fold(fold.number, error) from None
    return found, None if res.converged else next(iter(res._warnings), "")


def _in_fold(number: int, error: SurvformulaError) -> SurvformulaError:
    return SurvformulaError(
        f"Without the rows of fold {number + 1}: {error} More folds= leave more rows to fit."
    )


def held_out_predictions(
    res: CurveResults,
    scored: Design,
    fold_of: Ints,
    times: Floats,
    cause: Hashable | None,
    n_jobs: int | None,
    progress: bool,
) -> Predictions:
    """For each row of `scored`, from the fit that left its fold out."""
    _check_repeatable(res)
    options = res._options
    if options.cov_type == "jackknife":
        options = replace(options, cov_type="robust")
    folds, work = fold_of[scored.positions], []
    for number in np.unique(folds).tolist():
        try:
            # Here and not in a worker, where the caller's functions would not be found.
            model = rebind(res, np.flatnonzero((fold_of >= 0) & (fold_of != number)))
        except SurvformulaError as error:
            raise _in_fold(number, error) from None
        model._options = replace(
            model._options, cov_type=options.cov_type, maxiter=options.maxiter, tol=options.tol
        )
        frame = scored.source.frame(scored.positions[folds == number])
        work.append(_Fold(number, model, frame, times, cause))
    found = job_map(_predict_fold, work, n_jobs=n_jobs, progress=progress, description="Folds")
    whole = Predictions(
        np.empty((len(times), scored.nobs)), np.empty(scored.nobs), np.empty_like(folds)
    )
    for fold, (part, problem) in zip(work, found, strict=True):
        rows = folds == fold.number
        whole.risks[:, rows], whole.ranking[rows] = part.risks, part.ranking
        whole.strata[rows] = part.strata
        if problem is not None:
            warn(f"The fit without fold {fold.number + 1} did not converge. {problem}")
    return whole
