"""Maximum likelihood for one group of a binary or multinomial regression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.core import links, newton
from survformula.core.links import Link

_BLOCK = 8192
_MAXITER = 100
_PILOT_ROWS = 2500
_CONSTANT = 1e-13
_COLLINEAR = 1e-11
# Variance, relative to that at zero, past which a warm start may be hiding separation.
_SUSPECT_VARIANCE = 1e6
# Under separation every Newton step moves some predictor by about one.
_MOVING = 1e-2


@dataclass(frozen=True, eq=False)
class Likelihood:
    loglik: float
    score: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """Parameters on the standardised scale, level by level."""

    params: Floats
    likelihood: Likelihood
    converged: bool
    separating: Bools
    """The columns along which the likelihood has no maximum."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that one group is fitted on, standardised."""

    rows: Ints
    z: Floats
    """Columns by rows."""
    weights: Floats | None
    unscale: Floats
    """Takes one level's standardised coefficients to the original units."""
    rescale: Floats
    """Its inverse."""
    constant: Bools
    gram: Floats

    @classmethod
    def take(cls, x: Floats, rows: Ints, weights: Floats | None) -> Sample:
        every_row = len(rows) == len(x)
        z = np.empty((x.shape[1], len(rows)))
        for first in range(0, len(rows), _BLOCK):
            block = slice(first, first + _BLOCK)
            z[:, block] = (x[block] if every_row else x[rows[block]]).T
        low, high = z.min(axis=1), z.max(axis=1)
        size = np.maximum(np.abs(low), np.abs(high))
        constant = high - low <= _CONSTANT * size
        intercept = np.flatnonzero(constant & (size > 0))[:1]
        centre = np.where(constant, 0.0, z.mean(axis=1)) * len(intercept)
        size = np.where(size > 0, size, 1.0)
        z -= centre[:, None]
        z *= 1 / size[:, None]
        gram = z @ z.T / len(rows)
        spread = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
        z *= 1 / spread[:, None]

        scale = size * spread
        unscale, rescale = np.diag(1 / scale), np.diag(scale)
        for j in intercept:
            unscale[j] -= centre / scale / high[j]
            rescale[j] += centre * np.sign(high[j])
        if weights is not None and not every_row:
            weights = weights[rows]
        return cls(rows, z, weights, unscale, rescale, constant, gram / np.outer(spread, spread))

    def redundant(self) -> tuple[int, Ints] | None:
        """The first column that earlier ones determine, and those columns."""
        root = np.zeros_like(self.gram)
        for j in range(len(root)):
            left = self.gram[j:, j] - root[j:, :j] @ root[j, :j]
            if left[0] <= _COLLINEAR:
                shares = np.linalg.solve(root[:j, :j].T, root[j, :j])
                return j, np.flatnonzero(np.abs(shares) > 1e-5)
            root[j:, j] = left / np.sqrt(left[0])
        return None

    def evaluate(self, link: Link, y: Floats, params: Floats) -> Likelihood:
        """Sum over cache-sized blocks. `y` is levels by rows."""
        free, width = len(y) - 1, len(self.z)
        coefficients = params.reshape(free, width)
        loglik = 0.0
        score = np.zeros((free, width))
        information = np.zeros((free, width, free, width))
        # A trial step may overflow; Newton's method then rejects it.
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            for first in range(0, self.z.shape[1], _BLOCK):
                block = slice(first, first + _BLOCK)
                z = self.z[:, block]
                w = None if self.weights is None else self.weights[block]
                if free == 1:
                    terms, slope, bend = links.binary_terms(link, coefficients[0] @ z, y[1, block])
                    information[0, :, 0] += (z * _weigh(bend, w)) @ z.T
                else:
                    logs = links.log_probabilities(link, coefficients @ z)
                    terms = (y[:, block] * logs).sum(axis=0)
                    fitted = np.exp(logs[1:])
                    slope = y[1:, block] - fitted
                    _add_multinomial_information(information, z, fitted, w)
                loglik += float(_weigh(terms, w).sum())
                score += _weigh(slope, w) @ z.T
        return Likelihood(loglik, score.ravel(), information.reshape(score.size, score.size))

    def scores(self, link: Link, y: Floats, params: Floats) -> Floats:
        """Each row's weighted term of the score: parameters by rows."""
        eta = params.reshape(len(y) - 1, -1) @ self.z
        if len(y) == 2:
            slope = links.binary_terms(link, eta, y[1])[1]
        else:
            slope = y[1:] - links.probabilities(link, eta)[1:]
        return (_weigh(slope, self.weights)[:, None] * self.z).reshape(len(params), -1)

    def step(self, y: Floats, params: Floats) -> Floats:
        """One Newton step of the logit, shortened until the likelihood does not fall."""
        return newton.maximise(partial(self.evaluate, "logit", y), params, maxiter=1).params

    def solve_logit(self, y: Floats, start: Floats | None = None) -> Solution:
        if start is None:
            start = self._pilot(y)
        if start is not None:
            solution = self.solve("logit", y, start)
            if solution.converged and not self._suspect(solution):
                return solution
        # From zero, where the curvature is greatest, no step leaps to probabilities of 0 or 1.
        return self.solve("logit", y, np.zeros((len(y) - 1) * len(self.z)))

    def solve(self, link: Link, y: Floats, start: Floats) -> Solution:
        found = newton.maximise(partial(self.evaluate, link, y), start, maxiter=_MAXITER)
        separating = np.zeros(len(self.z), dtype=bool)
        converged = found.converged
        if not converged and np.isfinite(found.last.information).all():
            # An outlier also drains the information, but then the predictors come to rest.
            step = (newton.invert(found.last.information) @ found.last.score).reshape(
                len(y) - 1, -1
            )
            converged = bool(np.abs(step @ self.z).max() < _MOVING) and found.infinite.any()
            if link == "logit" and not converged and found.infinite.any():
                pull = np.where(self.constant, 0.0, np.abs(step).max(axis=0))
                separating = pull > 0.1 * pull.max()
        return Solution(found.params, found.last, bool(converged), separating)

    def _pilot(self, y: Floats) -> Floats | None:
        """Starting values from a thin slice of a large sample, which halve the full passes."""
        stride = len(self.rows) // _PILOT_ROWS
        if stride < 8:
            return None
        thin = replace(
            self,
            z=self.z[:, ::stride].copy(),
            weights=None if self.weights is None else self.weights[::stride].copy(),
        )
        found = newton.maximise(
            partial(thin.evaluate, "logit", y[:, ::stride].copy()),
            np.zeros((len(y) - 1) * len(self.z)),
            maxiter=12,
            tol=1e-3,
        )
        return found.params if found.converged else None

    def _suspect(self, solution: Solution) -> bool:
        total = len(self.rows) if self.weights is None else self.weights.sum()
        variances = np.diag(newton.invert(solution.likelihood.information)).reshape(-1, len(self.z))
        at_zero = np.diag(newton.invert(self.gram)) * 4 / total
        return bool((variances > _SUSPECT_VARIANCE * at_zero).any())


def _weigh(values: Floats, weights: Floats | None) -> Floats:
    return values if weights is None else values * weights


def _add_multinomial_information(
    information: Floats, z: Floats, fitted: Floats, weights: Floats | None
) -> None:
    for k, share in enumerate(_weigh(fitted, weights)):
        information[k, :, k] += (z * (share * (1 - fitted[k]))) @ z.T
        for m in range(k):
            cross = (z * (share * fitted[m])) @ z.T
            information[k, :, m] -= cross
            information[m, :, k] -= cross
