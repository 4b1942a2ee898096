"""Firth's penalised partial likelihood, its maximum and its profiles."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.linalg import lapack

from survformula.arrays import Floats, Ints
from survformula.core.cox import CoxFit
from survformula.core.newton import Evaluation, Maximum, invert, maximise
from survformula.core.partial_likelihood import PartialLikelihood
from survformula.errors import listing

# In squared standard errors: how far from the peak still counts as on it.
_AT_PEAK = 1e-10
_HIGHER = 1e-6
_PROFILE_STEPS = 100
_PROFILE_TOL = 1e-7
_SECANT_ANGLE = 1e-6


class Penalised:
    """ℓ + ½ log det I at one point, with Breslow's ties. `information` is I, that of ℓ alone."""

    def __init__(self, likelihood: PartialLikelihood, params: Floats) -> None:
        self.params, self.sweep = params, likelihood.detail(params)
        self.information = self.sweep.information
        root, failed = lapack.dpotrf(self.information)
        self.loglik = -np.inf if failed else self.sweep.loglik + float(np.log(np.diag(root)).sum())

    @cached_property
    def penalty_score(self) -> Floats:
        """½ tr(I⁻¹ ∂I/∂β), or ½ Σ E[(x − m) (x − m)′ I⁻¹ (x − m)] over the events' risk sets.

        Expanded into sums by row, it needs no p × p × p array.
        """
        sweep, inverse = self.sweep, invert(self.information)
        x, mean = sweep.likelihood.x, sweep.mean
        solved = x @ inverse
        squares = np.einsum("ij,ij->i", solved, x)
        means = sweep.likelihood.sets.exposure(sweep.hazard_gradient()) * sweep.risk[:, None]
        by_row = sweep.expected * squares - 2 * np.einsum("ij,ij->i", solved, means)
        by_slot = sweep.events * np.einsum("ij,ij->i", mean @ inverse, mean)
        return np.asarray((by_row @ x - squares @ means) / 2 + by_slot @ mean)

    @property
    def score(self) -> Floats:
        return self.sweep.score + self.penalty_score


class _Steps:
    """Newton's steps in the `free` coefficients.

    With few events the penalty curves as much as ℓ does, and steps from I alone would swing for
    ever. Its curvature is learnt from its gradients, by the symmetric rank-one update.
    """

    def __init__(self, free: Ints) -> None:
        self._free, self._curvature = free, np.zeros((len(free), len(free)))
        self._before: Penalised | None = None

    def __call__(self, point: Penalised) -> Floats:
        free, before = self._free, self._before
        if before is not None:
            moved = (point.params - before.params)[free]
            miss = (before.penalty_score - point.penalty_score)[free] - self._curvature @ moved
            if abs(miss @ moved) > _SECANT_ANGLE * np.linalg.norm(miss) * np.linalg.norm(moved):
                self._curvature += np.outer(miss, miss) / (miss @ moved)
        self._before = point
        information = point.information[np.ix_(free, free)]
        if len(free) and lapack.dpotrf(0.9 * information + self._curvature)[1]:
            self._curvature[:] = 0
        step = np.zeros(len(point.params))
        step[free] = invert(information + self._curvature) @ point.score[free]
        return step


class FirthFit(CoxFit):
    """`loglik` and `start_loglik` include the penalty; `covariance` is I⁻¹ at the estimate.

    References
    ----------
    Heinze, G. and Schemper, M. (2001). A solution to the problem of monotone likelihood in Cox
    regression. *Biometrics* 57, 114–119.
    """

    surpassed = False
    """Whether a profile has risen above the estimate: the penalty need not be concave."""

    def _search(self, maxiter: int, tol: float) -> Maximum[Evaluation]:
        width = len(self.covariates.names)
        if not width:
            return super()._search(maxiter, tol)
        self._start()
        self._tol, self._maxiter = tol, max(maxiter, _PROFILE_STEPS)
        return cast(Maximum[Evaluation], self._climb(np.zeros(width), np.arange(width), maxiter))

    def _climb(self, start: Floats, free: Ints, maxiter: int) -> Maximum[Penalised]:
        def evaluate(params: Floats) -> Penalised:
            return Penalised(self.likelihood, params)

        # A trial step may overflow; Newton's method then rejects it.
        with np.errstate(over="ignore", invalid="ignore"):
            found = maximise(evaluate, start, maxiter=maxiter, tol=self._tol, solve=_Steps(free))
            last, at_peak = found.last, False
            if np.isfinite(last.loglik):
                score = last.score[free]
                distance = score @ invert(last.information[np.ix_(free, free)]) @ score
                at_peak = found.converged or bool(distance < _AT_PEAK)
        return replace(found, converged=at_peak, infinite=np.zeros(len(start), dtype=bool))

    def _profile(self, held: Mapping[int, float], start: Floats) -> Penalised | None:
        """The maximum with some coefficients held, under the whole model's penalty."""
        start = start.copy()
        start[list(held)] = list(held.values())
        found = self._climb(start, np.setdiff1d(np.arange(len(start)), list(held)), self._maxiter)
        self.surpassed |= bool(found.last.loglik > self.loglik + _HIGHER)
        return found.last if found.converged else None

    def recoded(self, combination: Floats) -> tuple[FirthFit, int]:
        """The same fit with `combination` @ params for one of its params, and which one.

        The recoding has determinant one, so the penalty does not change.
        """
        row = combination / self.covariates.scale
        j = int(np.abs(row).argmax())
        forward = np.eye(len(row))
        forward[j] = row / row[j]
        other, old = copy.copy(self), self.likelihood
        x = old.x @ np.linalg.inv(forward)
        other.likelihood = PartialLikelihood(old.sets, x, old.event, old.weights, old.offset)
        other.covariates = copy.copy(self.covariates)
        other.covariates.x, other.covariates.scale = x, self.covariates.scale.copy()
        other.covariates.scale[j] = 1 / row[j]
        other.coefficients = forward @ self.coefficients
        other.inverse = forward @ self.inverse @ forward.T
        return other, j

    def ratio_statistic(self, columns: list[int], value: float = 0.0) -> float:
        """The penalised likelihood-ratio statistic for these params being `value`; or NaN."""
        held = {j: value * self.covariates.scale[j] for j in columns}
        starts = self.coefficients, np.zeros(len(self.coefficients))
        points = [self._profile(held, start) for start in starts] if self.converged else []
        peaks = [point.loglik for point in points if point is not None]
        return max(2 * (self.loglik - max(peaks)), 0.0) if peaks else np.nan

    def limit(self, j: int, z: float) -> float:
        """Where the signed root of that statistic is `z`, in the user's units; or NaN.

        Newton's method on the root, kept between the distances known to be too near and too far.
        """
        if not self.converged:
            return np.nan
        side = np.sign(z * self.covariates.scale[j])
        estimate, se = self.coefficients[j], np.sqrt(self.inverse[j, j])
        near, far, distance, start = 0.0, np.inf, abs(z) * se, self.coefficients
        for _ in range(_PROFILE_STEPS):
            point = self._profile({j: estimate + side * distance}, start)
            proposal = np.nan
            if point is None:
                far = distance
            else:
                root = np.sqrt(max(2 * (self.loglik - point.loglik), 0.0))
                if abs(root - abs(z)) < _PROFILE_TOL:
                    return float(point.params[j] / self.covariates.scale[j])
                if root < abs(z):
                    near, start = distance, point.params
                else:
                    far = distance
                if (slope := -side * point.score[j]) > 0:
                    proposal = distance + (abs(z) - root) * root / slope
            if not near < proposal < min(far, 2 * distance):
                proposal = min((near + far) / 2, 2 * distance)
            if far - near < _PROFILE_TOL**2 * se:
                break
            distance = proposal
        return np.nan

    def problems(self) -> list[str]:
        if self.converged:
            return []
        return [
            f"Firth's fit did not converge in {self.iterations} iterations, so the estimates for "
            f"{listing(self.covariates.names)} are unreliable. Raise maxiter=, or look for "
            "extreme values."
        ]
