"""Newton's method with step-halving, for Cox fits and the auxiliary regressions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from survformula._ext import cholesky, scans
from survformula.arrays import Bools, Floats

MAXITER = 50
TOL = 1e-9

_HALVINGS = 40
_LONGEST_STEP = 10.0
_ROUNDING = 1e-12
# Near a finite maximum the steps shrink quadratically. Towards an infinite one the gain
# vanishes while the steps keep their size, or the information along them collapses.
_RUNAWAY_STEP = 1e-3
_RUNAWAY_VARIANCE = 1e7
_SINGULAR = 1e-14


class Evaluation(Protocol):
    """A log-likelihood at one point. A `loglik` that is not finite rejects the point."""

    @property
    def loglik(self) -> float: ...
    @property
    def score(self) -> Floats: ...
    @property
    def information(self) -> Floats: ...


class Point(NamedTuple):
    """An `Evaluation` that holds nothing else."""

    loglik: float
    score: Floats
    information: Floats


E = TypeVar("E", bound=Evaluation)


@dataclass(frozen=True, eq=False)
class Maximum(Generic[E]):
    """Where Newton's method stopped."""

    params: Floats
    first: E
    """The evaluation at the starting values."""
    last: E
    """The evaluation at `params`."""
    iterations: int
    converged: bool
    """Whether `params` is a finite maximum."""
    infinite: Bools
    """The parameters along which the likelihood rises without bound."""


def invert(information: Floats) -> Floats:
    """Invert an information matrix. A direction with none gets a huge, finite variance."""
    if information.size == 0:
        return information
    if (inverse := cholesky.inverse(information, 1e100)) is not None:
        return inverse
    values, vectors = np.linalg.eigh(information)
    floor = _SINGULAR * max(float(np.abs(values).max()), _SINGULAR)
    # Absolute values turn a step on a non-concave stretch into an ascent.
    return np.asarray((vectors / np.maximum(np.abs(values), floor)) @ vectors.T)


def _direct_step(evaluation: Evaluation) -> Floats:
    return invert(evaluation.information) @ evaluation.score


def maximise(
    evaluate: Callable[[Floats], E],
    start: Floats,
    *,
    maxiter: int = MAXITER,
    tol: float = TOL,
    solve: Callable[[E], Floats] = _direct_step,
) -> Maximum[E]:
    """Maximise a log-likelihood whose covariates are scaled to about unit spread.

    Converged means that the next step would move no parameter by more than `10 * tol`
    on that scale. A likelihood that has stopped rising while the steps stay large has
    an infinite maximum.

    `solve` gives Newton's step. With it, `information` may cover only the leading parameters,
    provided that a penalty keeps the others finite.
    """
    params = np.array(start, dtype=float)
    first = current = evaluate(params)
    step: Floats = np.zeros(params.shape)
    iterations = flat_steps = 0
    settled = False
    usable = _usable(first)  # If so, then so is every point that `_halve` accepts.
    while usable:
        step = solve(current)
        size = float(np.abs(step).max(initial=0.0))
        settled = size <= 10 * tol
        noise = _ROUNDING * abs(current.loglik)
        negligible = max(noise, _ROUNDING * abs(first.loglik))
        flat_steps = flat_steps + 1 if step @ current.score <= negligible else 0
        if settled or flat_steps > 2 or iterations >= maxiter:
            break
        accepted = _halve(evaluate, params, _shortened(step, size, params), current.loglik - noise)
        if accepted is None:
            break
        params, current = accepted
        iterations += 1

    step = step[: len(current.information)]
    infinite = np.zeros(len(step), dtype=bool)
    if usable:
        growth = invert(current.information).diagonal() / invert(first.information).diagonal()
        infinite = growth > _RUNAWAY_VARIANCE
        still = infinite.any() and np.abs(step).max() < _RUNAWAY_STEP
        if still and _falls_further_out(evaluate, params, current):
            infinite[:] = False
        elif flat_steps > 2:
            infinite |= np.abs(step) > _RUNAWAY_STEP * max(1.0, float(np.abs(step).max()))
    converged = (settled or flat_steps > 2) and not infinite.any()
    return Maximum(params, first, current, iterations, converged, infinite)


def _falls_further_out(evaluate: Callable[[Floats], E], params: Floats, current: E) -> bool:
    """Whether the flattest direction has a peak after all.

    The information also collapses, at a finite maximum, once a wild outlier is well predicted.
    """
    values, vectors = np.linalg.eigh(current.information)
    flattest = np.pad(vectors[:, 0], (0, len(params) - len(values)))
    if values[0] <= 0:
        return False
    # A tenth of a standard error from a true peak costs 0.005.
    trial = evaluate(params + np.copysign(0.1, params @ flattest) * flattest / np.sqrt(values[0]))
    return bool(0.002 < current.loglik - trial.loglik < 0.01)


def _usable(evaluation: Evaluation) -> bool:
    return math.isfinite(evaluation.loglik) and scans.is_ordinary(
        np.asarray(evaluation.information, dtype=float).ravel("K"), math.nan
    )


def _shortened(step: Floats, size: float, params: Floats) -> Floats:
    """Where the curvature has vanished, a step can be too long for any number of halvings."""
    if size <= _LONGEST_STEP:
        return step
    longest = max(_LONGEST_STEP, 2 * float(np.abs(params).max()))
    return step * (longest / max(longest, size))


def _halve(
    evaluate: Callable[[Floats], E], params: Floats, step: Floats, floor: float
) -> tuple[Floats, E] | None:
    """Take the longest of step, step/2, ... that keeps the log-likelihood above `floor`."""
    for _ in range(_HALVINGS):
        trial = params + step
        evaluation = evaluate(trial)
        if _usable(evaluation) and evaluation.loglik >= floor:
            return trial, evaluation
        step = step / 2
    return None
