"""Residuals of a parametric fit: survreg's, and those that Cox's model has.

The expectations for an interval are Farrington's (2000), *Biometrics* 56, 473–482.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.estimators.parametric.distributions import Distribution
from survformula.estimators.parametric.fit import ParametricFit
from survformula.estimators.parametric.indices import LocationScale
from survformula.estimators.parametric.likelihood import Block, Kind, row_terms
from survformula.estimators.parametric.problem import Problem

ResidualKind = Literal[
    "martingale",
    "coxsnell",
    "deviance",
    "response",
    "working",
    "score",
    "dfbeta",
    "dfbetas",
    "ldcase",
]

_BISECTIONS = 50


def residuals(fit: ParametricFit, kind: ResidualKind, weighted: bool | None) -> Floats:
    """A value, or a row of them, for each row that has every covariate."""
    completed, design = fit.completed, fit.completed.design
    problem = Problem(design, fit.options)
    values: Floats
    if kind in ("score", "dfbeta", "dfbetas", "ldcase"):
        scores = problem.likelihood.scores(fit.predictor.theta, design.nobs)
        values = scores / design.case_weights()[:, None]
    else:
        with np.errstate(all="ignore"):
            values = _by_row(fit, problem, kind)[:, None]
    if kind in ("dfbeta", "dfbetas") if weighted is None else weighted:
        factors = design.weights
    else:
        factors = completed.shares
    values = completed.merged(values if factors is None else values * factors[:, None])
    if kind == "score":
        return np.linalg.solve(fit.to_user.T, values.T).T
    if kind == "ldcase":
        return np.asarray(np.sum(values @ fit.inverse * values, axis=1))
    if kind in ("dfbeta", "dfbetas"):
        values = values @ fit.inverse @ fit.to_user.T
        model_based = np.diag(fit.to_user @ fit.inverse @ fit.to_user.T)
        return values / np.sqrt(model_based) if kind == "dfbetas" else values
    return values[:, 0]


def _by_row(fit: ParametricFit, problem: Problem, kind: ResidualKind) -> Floats:
    response, index = fit.completed.design.response, problem.index
    if kind in ("response", "working") and not (fit.family.accelerated and response.start is None):
        raise SurvformulaError(
            f"{kind!r} residuals are for the families of survreg and the generalised gamma, "
            "without delayed entry. Use 'martingale' or 'deviance'."
        )
    status = response.outcome > 0
    values, cumhaz = np.zeros((2, len(status)))
    for block in problem.likelihood.blocks:
        theta = fit.predictor.theta[problem.positions[block.stratum]]
        standard = fit.family.standard(theta[-1] if len(theta) else 0.0)
        theta = theta if fit.family.distribution else theta[:-1]
        z = [index.at(theta, block.rows, times) for times in block.times]
        cumhaz[block.copies] += np.sign(block.weights) * _expected_cumhaz(standard, block.kind, z)
        if kind in ("deviance", "response", "working") and response.start is None:
            values[block.copies] = _as_in_survreg(kind, standard, block, theta, z)
    if kind == "coxsnell":
        return cumhaz
    if kind == "martingale":
        return status - cumhaz
    if response.start is None:
        return values
    # The same deviance as without delayed entry, where hazards are proportional.
    deviance = 2 * np.where(status, cumhaz - 1 - np.log(cumhaz), cumhaz)
    return np.asarray(index.direction * np.sign(status - cumhaz) * np.sqrt(np.maximum(deviance, 0)))


def _expected_cumhaz(standard: Distribution, kind: Kind, z: list[Floats]) -> Floats:
    """Λ(T) is standard exponential, so within an interval it has a truncated exponential's mean."""
    ends = [-standard.log_tail(each, upper=True) for each in z]
    if kind in (Kind.EXACT, Kind.RIGHT):
        return ends[0]
    low, high = ends if kind is Kind.INTERVAL else (0.0, ends[0])
    width = np.minimum(high - low, 700.0)
    return np.asarray(low + np.where(width < 1e-6, width / 2, 1 - width / np.expm1(width)))


def _as_in_survreg(
    kind: ResidualKind, standard: Distribution, block: Block, theta: Floats, z: list[Floats]
) -> Floats:
    """These compare a row's fit with the best that a linear predictor of its own could give."""
    index, rows = block.index, block.rows
    value, *derivatives = row_terms(standard, block.kind, z)
    first, second = np.reshape(derivatives, (2, len(z), -1)).sum(axis=1)
    best_shift, best = z[0], np.zeros_like(value)
    if block.kind is Kind.EXACT:
        best += standard.log_density(best)[0]
    elif block.kind is Kind.INTERVAL:
        second, best_shift = second - first**2, _likeliest_shift(standard, *z)
        best = row_terms(standard, block.kind, [each - best_shift for each in z])[0]
    if kind == "deviance":
        return np.asarray(
            index.direction * np.sign(first) * np.sqrt(2 * np.maximum(best - value, 0))
        )
    assert isinstance(index, LocationScale)
    if kind == "working":
        return np.asarray(first / second * index.scale(theta))
    return index.time_at(theta, rows, best_shift) - index.time_at(theta, rows, 0 * best_shift)


def _likeliest_shift(standard: Distribution, lower: Floats, upper: Floats) -> Floats:
    """An interval holds most when the density is the same at its two ends."""
    low, high = lower, upper
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        short = standard.log_density(lower - middle)[0] > standard.log_density(upper - middle)[0]
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high
