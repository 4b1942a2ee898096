"""The EM algorithm, accelerated by squared extrapolation (SQUAREM) of the posterior."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from survformula.arrays import LARGEST_EXPONENT, Floats
from survformula.core.regression import Regression
from survformula.errors import SurvformulaError
from survformula.estimators.partial_strata.binned import (
    BinnedData,
    PartialStrataOptions,
)
from survformula.estimators.partial_strata.steps import EMState, EMSteps

_GROWTH = 4.0
_LARGEST_FALL = 0.01
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class EMSolution:
    """Where EM stopped. Arrays by row are in sorted order."""

    sample: BinnedData
    estimate: EMState
    stratum_model: Regression
    shares: Floats
    """Rows × strata: the paper's Q."""
    risk: Floats
    logliks: list[float]
    """For "npmle": the observed log-likelihood after each step that was kept."""
    cycles: int
    problems: list[str]


@dataclass(frozen=True, eq=False)
class _Point:
    estimate: EMState
    posterior: Floats
    loglik: float = -np.inf


def fit_by_em(sample: BinnedData, options: PartialStrataOptions) -> EMSolution:
    steps, exact = EMSteps(sample), options.method == "npmle"
    point, change, cycles = _Point(*steps.start()), 0.0, 0
    logliks: list[float] = []
    if len(sample.unknown):
        point, change, cycles = _iterate(steps, point, options, logliks)
    estimate, regression, problems = steps.maximise(point.posterior, point.estimate, options.tol)
    if not change <= 10 * options.tol:
        problems.append(
            f"EM did not converge in {cycles} cycle{'s' * (cycles > 1)}: its last step moved a "
            f"probability by {change:.2g}, so the estimates are unreliable. Raise maxiter=; if "
            "that fails, too few strata are known: merge strata or simplify stratum_model."
        )
    eta = sample.predictor(estimate.coefficients)
    if max(eta.max(), -np.median(eta)) > LARGEST_EXPONENT:
        raise SurvformulaError(
            "The fitted relative risks are too large to compute with. Look for extreme values in "
            "the covariates, and check that any offset is on the log scale."
        )
    posterior, loglik = steps.expect(estimate, likelihood=exact)
    shares = steps.shares(posterior).T.copy()
    shares[sample.unknown] = posterior.T
    return EMSolution(
        sample, estimate, regression, shares, np.exp(eta), [*logliks, loglik], cycles, problems
    )


def _iterate(
    steps: EMSteps, point: _Point, options: PartialStrataOptions, logliks: list[float]
) -> tuple[_Point, float, int]:
    """Cycle through two steps of EM, a leap along them, and a third step.

    Unlike a secant method, the leap cannot settle on a fixed point that EM moves away from,
    such as a hazard wrongly at zero.
    """
    exact, longest = options.method == "npmle", _GROWTH

    def advance(posterior: Floats, last: EMState) -> _Point:
        estimate = steps.improve(posterior, last)
        return _Point(estimate, *steps.expect(estimate, likelihood=exact))

    for cycle in range(1, options.maxiter + 1):
        origin, moves = point.posterior, []
        for _ in range(2):
            before, point = point, advance(point.posterior, point.estimate)
            logliks.append(point.loglik)
            moves.append(point.posterior - before.posterior)
            change = float(np.abs(moves[-1]).max())
            if not change > 10 * options.tol:
                revived = steps.revive(point.posterior, before.estimate, point.estimate)
                if revived is None:
                    return point, change, cycle
                point = replace(point, posterior=revived)
        move, bend = moves[0], moves[1] - moves[0]
        size = float(np.linalg.norm(move))
        length = max(size / max(float(np.linalg.norm(bend)), size / longest), 1.0)
        leap = origin + 2 * length * move + length**2 * bend
        np.maximum(leap, _LARGEST_FALL * point.posterior, out=leap)
        leap /= leap.sum(axis=0)
        trial = advance(leap, point.estimate)
        if exact:
            kept = trial.loglik >= point.loglik - _ROUNDING * abs(point.loglik)
        else:
            # The smoothed equations maximise nothing, so their residual judges the leap.
            kept = bool(np.linalg.norm(trial.posterior - leap) <= length * size)
        if kept:
            point = trial
            logliks.append(point.loglik)
            longest *= _GROWTH if length > 0.99 * longest else 1.0
        else:
            longest = max(length / _GROWTH, 1.0)
    return point, change, options.maxiter
