"""The partial likelihood under an elastic-net penalty, by proximal Newton steps.

Each step minimises a quadratic model plus the penalty over a working set of columns (Lee, Sun and
Saunders, 2014). The score is accurate, so the curvature may be old: it is carried from one
penalty to the next by BFGS updates, and computed afresh only when progress slows.

A large table's time goes on reading it. So the changes in the linear predictor and in the score are
taken from a copy in single precision, and both are computed afresh before their error matters.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from survformula._ext.descent import descend, settle
from survformula.arrays import Bools, Floats, Ints
from survformula.core.partial_likelihood import PartialLikelihood, Sweep
from survformula.core.risksets import RiskSets
from survformula.core.row_blocks import stacked, summed
from survformula.errors import SurvformulaError

MOST_COLUMNS = 5_000
"""In the working set, whose curvature is a square matrix."""
_FEWEST_COLUMNS, _SPARE = 128, 1.15
_STEPS, _HALVINGS, _ROUNDS = 200, 40, 50
_SWEPT_COLUMNS, _ENTRIES = 200, 64
_SLOW = 0.5
_ROUNDING = 1e-13
# The working set's size past which it has such a copy, and the relative error of a change from it.
_CACHED_CELLS, _SINGLE_ERROR = 1 << 21, 1e-5
# A thread's share of a product, which reads each number once and so needs no cache.
_SHARED_CELLS = 1 << 20


class ElasticNet:
    """Minimises −ℓ/n + α Σ (l1_share |β| + (1 − l1_share) β²/2), summed over `penalised`.

    Rows are in sorted order, and n is their total weight. Each `solve` starts from the last.
    """

    def __init__(
        self, null: PartialLikelihood, x: Floats, penalised: Bools, l1_share: float, start: Floats
    ) -> None:
        """`null` is the likelihood without columns."""
        self.null, self.x, self.params = null, x, start.copy()
        self.lasso, self.ridge = penalised * l1_share, penalised * (1 - l1_share)
        self.n = len(x) if null.weights is None else float(null.weights.sum())
        self._recompute()
        self._working: Ints = np.empty(0, dtype=np.intp)
        self._columns: Floats = np.empty((len(x), 0))
        self._single: Floats | None = None
        self._curvature: Floats = np.empty((0, 0))
        self._last_alpha = 0.0

    def _recompute(self) -> None:
        self._predictor: Floats = _combine(self.x, self.params)
        self.loglik, self.residuals = self._evaluate(self._predictor)
        self.score = _contract(self.residuals, self.x)
        self._error = 0.0

    def solve(self, alpha: float, tol: float) -> bool:
        """Move to the minimum. Returns whether the optimality conditions hold to `tol` × α."""
        lasso, ridge = alpha * self.lasso, alpha * self.ridge
        allowed = max(tol * alpha, _ROUNDING)
        if self._error > allowed / 4:
            self._recompute()
        # The strong rule (Tibshirani et al., 2012) can err, so all columns are checked after.
        screen = min(alpha, max(2 * alpha - self._last_alpha, 0.9 * alpha)) * self.lasso
        self._last_alpha = alpha
        while _violation(self.score, self.params, lasso, ridge) > allowed:
            self._include((self.params != 0) | (np.abs(self.score) >= screen))
            converged = self._minimise(lasso[self._working], ridge[self._working], allowed)
            if len(self._working) < len(self.params):
                found = self.score[self._working]
                self.score = _contract(self.residuals, self.x)
                self.score[self._working] = found
            if not converged:
                return False
        return True

    def _evaluate(self, predictor: Floats) -> tuple[float, Floats]:
        """ℓ/n, and its derivative in each row's linear predictor."""
        with np.errstate(all="ignore"):
            sweep = sweep_at(self.null, predictor)
            return sweep.loglik / self.n, (self.null.event - sweep.expected) / self.n

    def _include(self, needed: Bools) -> None:
        """Make sure of these columns, and of some that are likely to be needed next."""
        count = int(needed.sum())
        if needed[self._working].sum() == count:
            return
        if count > MOST_COLUMNS:
            raise SurvformulaError(
                f"This penalty leaves more than the limit of {MOST_COLUMNS:,} columns in play. "
                "Raise L1_wt or alpha, or give fewer columns."
            )
        size = max(_FEWEST_COLUMNS, int(_SPARE * count))
        self._working = np.sort(np.argsort(-np.where(needed, np.inf, np.abs(self.score)))[:size])
        self._columns = self.x if size >= len(needed) else self.x.take(self._working, axis=1)
        self._refresh(self.params[self._working])
        large = self._columns.size > _CACHED_CELLS
        self._single = self._columns.astype(np.float32) if large else None

    def _refresh(self, params: Floats) -> None:
        null = self.null
        likelihood = PartialLikelihood(
            null.sets, self._columns, null.event, null.weights, null.offset, efron=null.efron
        )
        self._curvature = likelihood.evaluate(params).information / self.n

    def _minimise(self, lasso: Floats, ridge: Floats, allowed: float) -> bool:
        """Over the working set."""
        params, score = self.params[self._working], self.score[self._working]

        def penalty(at: Floats) -> float:
            return float(lasso @ np.abs(at) + ridge @ at**2 / 2)

        gap, slow = _violation(score, params, lasso, ridge), 0
        for _ in range(_STEPS):
            if gap <= allowed:
                break
            if slow > 1:
                self._refresh(params)
                slow = 0
            precision = max(allowed / 4, gap / 100)
            trial = _quadratic_minimum(self._curvature, score, params, lasso, ridge, precision)
            columns = self._columns_for(trial - params, allowed)
            predictor = self._predictor + _combine(columns, trial - params)
            least = self.loglik - penalty(params) - _ROUNDING * (1 + abs(self.loglik))
            for _ in range(_HALVINGS):
                loglik, residuals = self._evaluate(predictor)
                if np.isfinite(residuals).all() and least <= loglik - penalty(trial) < np.inf:
                    break
                trial, predictor = (trial + params) / 2, (predictor + self._predictor) / 2
            else:
                break
            new_score = score + _contract(residuals - self.residuals, columns)
            self._update(trial - params, score - new_score)
            params, score, self._predictor = trial, new_score, predictor
            self.loglik, self.residuals = loglik, residuals
            before, gap = gap, _violation(score, params, lasso, ridge)
            slow += gap > _SLOW * before
        self.params[self._working], self.score[self._working] = params, score
        return gap <= allowed

    def _columns_for(self, step: Floats, allowed: float) -> Floats:
        """In single precision, if the error that this brings to the score is well within bounds."""
        if self._single is not None:
            size = np.abs(self._curvature @ step).max() + np.abs(step).sum() / np.sqrt(len(self.x))
            if _SINGLE_ERROR * size < allowed / 8:
                self._error += _SINGLE_ERROR * size
                return self._single
        return self._columns

    def _update(self, step: Floats, change: Floats) -> None:
        """BFGS: make the curvature agree with the change in the score over the last step."""
        foreseen = self._curvature @ step
        if min(step @ change, step @ foreseen) > 1e-8 * (step @ step):
            matrix = self._curvature.T
            for vector, sign in ((change, 1), (foreseen, -1)):
                matrix = blas.dger(sign / (step @ vector), vector, vector, a=matrix, overwrite_a=1)
            self._curvature = matrix.T


def null_likelihood(
    sets: RiskSets, weights: Floats | None, offset: Floats | None, efron: bool
) -> PartialLikelihood:
    """The likelihood without columns, from weights and offsets in the design's order."""
    weights, offset = (None if each is None else sets.sort(each) for each in (weights, offset))
    event = sets.fails * (1.0 if weights is None else weights)
    offset = None if offset is None else offset - offset.mean()
    return PartialLikelihood(sets, np.empty((len(event), 0)), event, weights, offset, efron=efron)


def sweep_at(null: PartialLikelihood, predictor: Floats) -> Sweep:
    """The sweep with `predictor` added to the offset."""
    return null.shifted(predictor).evaluate(np.empty(0))


def _combine(columns: Floats, params: Floats) -> Floats:
    """columns @ params, in the columns' precision."""
    (count, width), params = columns.shape, params.astype(columns.dtype)
    return stacked(lambda rows: np.dot(columns[rows], params), count, width, _SHARED_CELLS)


def _contract(values: Floats, columns: Floats) -> Floats:
    """values @ columns, in the columns' precision."""
    (count, width), values = columns.shape, values.astype(columns.dtype, copy=False)
    return summed(lambda rows: np.dot(values[rows], columns[rows]), count, width, _SHARED_CELLS)


def _violation(score: Floats, params: Floats, lasso: Floats, ridge: Floats) -> float:
    """The largest breach of the optimality (Karush–Kuhn–Tucker) conditions."""
    slope = score - ridge * params
    gaps = np.where(params == 0, np.abs(slope) - lasso, np.abs(slope - lasso * np.sign(params)))
    return float(gaps.max())


def _quadratic_minimum(
    curvature: Floats, score: Floats, start: Floats, lasso: Floats, ridge: Floats, tol: float
) -> Floats:
    """Coordinate descent gets about the time of one factorisation, which then finishes."""
    if ridge.any():
        curvature = curvature + np.diag(ridge)
    params, slope = start.copy(), score - ridge * start
    problem = curvature, lasso, slope, params, tol
    for _ in range(_ROUNDS):
        count = int(np.count_nonzero(params))
        if descend(*problem, 2 + count // _SWEPT_COLUMNS) or settle(*problem, _ENTRIES):
            break
    return params
