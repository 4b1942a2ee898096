"""Maximum likelihood for one group of a binary or multinomial regression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from survformula._ext.regression import logit_sums
from survformula.arrays import Bools, Floats, Ints, take_rows
from survformula.core import links, newton
from survformula.core.links import Link
from survformula.parallel import thread_map

_CHUNK = 12_500
_MAXITER = 100
_PILOT_ROWS = 2500
_CONSTANT = 1e-13
_COLLINEAR = 1e-11
# Variance, relative to that at zero, past which a warm start may be hiding separation.
_SUSPECT_VARIANCE = 1e6
# Under separation every Newton step moves some predictor by about one.
_MOVING = 1e-2


@dataclass(frozen=True, eq=False)
class LogLikelihood:
    loglik: float
    score: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class RegressionSolution:
    """Parameters on the standardised scale, level by level."""

    params: Floats
    likelihood: LogLikelihood
    converged: bool
    separating: Bools
    """The columns along which the likelihood has no maximum."""


@dataclass(frozen=True, eq=False)
class StandardisedRows:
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
    def take(cls, x: Floats, rows: Ints, weights: Floats | None) -> StandardisedRows:
        every_row = len(rows) == len(x)
        z = np.empty((x.shape[1], len(rows)))
        for first in range(0, len(rows), _CHUNK):
            block = slice(first, first + _CHUNK)
            z[:, block] = (x[block] if every_row else take_rows(x, rows[block])).T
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
        if weights is not None:
            weights = np.ascontiguousarray(weights if every_row else weights[rows], dtype=float)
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

    def evaluate(self, link: Link, y: Floats, params: Floats) -> LogLikelihood:
        """Sum over fixed chunks, whatever the number of threads. `y` is levels by rows."""
        size = self.z.shape[1]
        sums = partial(self._sums, link, y, params)
        if size <= _CHUNK:
            return LogLikelihood(*sums(0))
        loglik, score, information = zip(*thread_map(sums, range(0, size, _CHUNK)), strict=True)
        with np.errstate(over="ignore", invalid="ignore"):
            return LogLikelihood(sum(loglik), np.sum(score, axis=0), np.sum(information, axis=0))

    def _sums(
        self, link: Link, y: Floats, params: Floats, first: int
    ) -> tuple[float, Floats, Floats]:
        last = min(first + _CHUNK, self.z.shape[1])
        if link == "logit":
            return logit_sums(self.z, y, self.weights, params.reshape(len(y) - 1, -1), first, last)
        z = self.z[:, first:last]
        w = None if self.weights is None else self.weights[first:last]
        # A trial step may overflow; Newton's method then rejects it.
        with np.errstate(over="ignore", invalid="ignore"):
            terms, slope, bend = links.binary_terms(link, params @ z, y[1, first:last])
            return float(_weigh(terms, w).sum()), z @ _weigh(slope, w), (z * _weigh(bend, w)) @ z.T

    def scores(self, link: Link, y: Floats, params: Floats, rows: slice) -> Floats:
        """Some rows' weighted terms of the score: parameters by rows."""
        z, y = self.z[:, rows], y[:, rows]
        eta = params.reshape(len(y) - 1, -1) @ z
        if len(y) == 2:
            slope = links.binary_slope(link, eta, y[1])
        else:
            slope = y[1:] - links.probabilities(link, eta)[1:]
        slope = _weigh(slope, None if self.weights is None else self.weights[rows])
        return (slope[:, None] * z).reshape(len(params), -1)

    def step(self, y: Floats, params: Floats) -> Floats:
        """One Newton step of the logit, shortened until the likelihood does not fall."""
        return newton.maximise(partial(self.evaluate, "logit", y), params, maxiter=1).params

    def solve(
        self, link: Link, y: Floats, *, safe: Floats | None = None, warm: Floats | None = None
    ) -> RegressionSolution:
        """Try a quick start, and fall back on `safe` if the answer is in doubt.

        That is zero by default, from where no step leaps to probabilities of 0 or 1.
        """
        if safe is None:
            safe = np.zeros((len(y) - 1) * len(self.z))
        if warm is None:
            warm = self._pilot(link, y, safe)
        if warm is not None:
            solution = self._solve_from(link, y, warm)
            if solution.converged and not self._suspect(solution):
                return solution
        return self._solve_from(link, y, safe)

    def _solve_from(self, link: Link, y: Floats, start: Floats) -> RegressionSolution:
        found = newton.maximise(partial(self.evaluate, link, y), start, maxiter=_MAXITER)
        separating = np.zeros(len(self.z), dtype=bool)
        converged = found.converged
        if not converged and np.isfinite(found.last.information).all():
            # An outlier also drains the information, but then the predictors come to rest.
            step = (newton.invert(found.last.information) @ found.last.score).reshape(
                len(y) - 1, -1
            )
            converged = bool(np.abs(step @ self.z).max() < _MOVING and found.infinite.any())
            if link == "logit" and not converged and found.infinite.any():
                pull = np.where(self.constant, 0.0, np.abs(step).max(axis=0))
                separating = pull > 0.1 * pull.max()
        return RegressionSolution(found.params, found.last, converged, separating)

    def _pilot(self, link: Link, y: Floats, start: Floats) -> Floats | None:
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
            partial(thin.evaluate, link, y[:, ::stride].copy()),
            start,
            maxiter=12,
            tol=1e-3,
        )
        return found.params if found.converged else None

    def _suspect(self, solution: RegressionSolution) -> bool:
        total = len(self.rows) if self.weights is None else self.weights.sum()
        variances = np.diag(newton.invert(solution.likelihood.information)).reshape(-1, len(self.z))
        at_zero = np.diag(newton.invert(self.gram)) * 4 / total
        return bool((variances > _SUSPECT_VARIANCE * at_zero).any())


def _weigh(values: Floats, weights: Floats | None) -> Floats:
    return values if weights is None else values * weights
