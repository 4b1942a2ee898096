"""The cross-validated partial likelihood of Verweij and van Houwelingen (1993)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survformula.arrays import Bools, Floats, Ints
from survformula.core.elastic_net import null_likelihood, sweep_at
from survformula.errors import SurvformulaError
from survformula.estimators.cox.equations import risk_sets
from survformula.estimators.regularized.path import NetOptions, PathSolver
from survformula.formula.design import Design
from survformula.options import check_count


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """By penalty, the deviance per event and its standard error; by row, the fold."""

    deviance: Floats
    se: Floats
    converged: Bools
    folds: Ints

    @property
    def best(self) -> int:
        return int(self.deviance.argmin())

    @property
    def within_one_se(self) -> int:
        """The position of the largest penalty that is that close to the best."""
        return int(np.argmax(self.deviance <= (self.deviance + self.se)[self.best]))


def assign_folds(design: Design, folds: int | str, rng: np.random.Generator) -> Ints:
    """Each row's fold. Subjects or clusters stay whole, and those with events are dealt evenly."""
    units = np.arange(design.nobs) if design.clusters is None else design.clusters
    if isinstance(folds, str):
        return _given_folds(design, folds, units)
    if design.response.start is not None and design.ids is None and design.clusters is None:
        raise SurvformulaError(
            "Cross-validation must keep a subject's (start, stop) rows in one fold. Name the "
            "subjects with id=, even if each has one row."
        )
    count = check_count("folds", folds, least=3)
    failed = np.bincount(units, design.response.failed) > 0
    if failed.sum() < count:
        raise SurvformulaError(
            f"Only {failed.sum()} {design.unit_name} have an event, too few for folds={count}. "
            "Give fewer folds, or a number as alpha."
        )
    order = np.lexsort((rng.permutation(len(failed)), failed))
    return (np.argsort(order) % count)[units]


def _given_folds(design: Design, name: str, units: Ints) -> Ints:
    codes: Ints = pd.factorize(design.frame([name])[name], sort=True)[0]
    if codes.min() < 0 or codes.max() < 2:
        raise SurvformulaError(f"folds={name!r} needs three or more values, and none missing.")
    if len(np.unique(units * (codes.max() + 1) + codes)) > len(np.unique(units)):
        raise SurvformulaError(
            f"folds={name!r} splits some {design.unit_name} between folds. Give each one fold."
        )
    if not np.bincount(codes, design.response.failed).all():
        raise SurvformulaError(f"folds={name!r} has a fold without events. Merge it with another.")
    return codes


def cross_validate(
    design: Design, options: NetOptions, alphas: Floats, folds: Ints
) -> CrossValidation:
    """A fold's deviance is −2 (ℓ − ℓ without the fold), both at the estimates made without it."""
    whole = null_likelihood(risk_sets(design), design.weights, design.offset, options.efron)
    events = np.bincount(folds, design.case_weights() * design.response.failed)
    deviances, converged = np.empty((len(events), len(alphas))), np.ones(len(alphas), dtype=bool)
    for fold in range(len(events)):
        try:
            path = PathSolver(design.take(np.flatnonzero(folds != fold)), options).path(alphas)
        except SurvformulaError as error:
            raise SurvformulaError(f"Without fold {fold + 1} of the data: {error}") from error
        used = path.params.any(axis=0)
        x = design.x[np.ix_(whole.sets.order, used)]
        x -= x.mean(axis=0)
        logliks = [sweep_at(whole, x @ params).loglik for params in path.params[:, used]]
        deviances[fold] = -2 * (np.array(logliks) - path.logliks) / events[fold]
        converged &= path.converged
    mean = np.average(deviances, axis=0, weights=events)
    spread = np.average((deviances - mean) ** 2, axis=0, weights=events)
    return CrossValidation(mean, np.sqrt(spread / (len(events) - 1)), converged, folds)
