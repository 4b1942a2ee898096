"""The partial likelihood under an elastic-net penalty, by proximal Newton steps.

Each step minimises a quadratic model plus the penalty over a working set of columns (Lee, Sun and
Saunders, 2014). The score is always exact, so the curvature may be old: it is carried from one
penalty to the next by BFGS updates, and computed afresh only when progress slows.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from survformula._ext.descent import descend, settle
from survformula.arrays import Bools, Floats, Ints
from survformula.core.partial_likelihood import PartialLikelihood, Sweep
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError

MOST_COLUMNS = 5_000
"""In the working set, whose curvature is a square matrix."""
_FEWEST_COLUMNS, _SPARE = 128, 1.15
_STEPS, _HALVINGS, _ROUNDS = 200, 40, 50
_SWEPT_COLUMNS, _ENTRIES = 200, 64
_SLOW = 0.5
_ROUNDING = 1e-13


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
        self._predictor: Floats = x @ start
        self.loglik, self.residuals = self._evaluate(self._predictor)
        self.score: Floats = self.residuals @ x
        self._working: Ints = np.empty(0, dtype=np.intp)
        self._columns: Floats = np.empty((len(x), 0))
        self._curvature: Floats = np.empty((0, 0))
        self._last_alpha = 0.0
        self._last_move: tuple[Floats, Floats] | None = None

    def solve(self, alpha: float, tol: float) -> bool:
        """Move to the minimum. Returns whether the optimality conditions hold to `tol` × α."""
        lasso, ridge = alpha * self.lasso, alpha * self.ridge
        allowed = max(tol * alpha, _ROUNDING)
        # The strong rule (Tibshirani et al., 2012) can err, so all columns are checked after.
        screen = min(alpha, max(2 * alpha - self._last_alpha, 0.9 * alpha)) * self.lasso
        self._last_alpha = alpha
        while _violation(self.score, self.params, lasso, ridge) > allowed:
            self._include((self.params != 0) | (np.abs(self.score) >= screen))
            converged = self._minimise(lasso[self._working], ridge[self._working], allowed)
            if len(self._working) < len(self.params):
                found = self.score[self._working]
                self.score = self.residuals @ self.x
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
        self._last_move = None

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
            trial, predictor = self._predicted(params, trial, allowed / 2)
            least = self.loglik - penalty(params) - _ROUNDING * (1 + abs(self.loglik))
            for _ in range(_HALVINGS):
                loglik, residuals = self._evaluate(predictor)
                if np.isfinite(residuals).all() and least <= loglik - penalty(trial) < np.inf:
                    break
                trial, predictor = (trial + params) / 2, (predictor + self._predictor) / 2
            else:
                break
            new_score = residuals @ self._columns
            self._update(trial - params, score - new_score)
            self._last_move = trial - params, predictor - self._predictor
            params, score, self._predictor = trial, new_score, predictor
            self.loglik, self.residuals = loglik, residuals
            before, gap = gap, _violation(score, params, lasso, ridge)
            slow += gap > _SLOW * before
        self.params[self._working], self.score[self._working] = params, score
        return gap <= allowed

    def _predicted(self, params: Floats, trial: Floats, slack: float) -> tuple[Floats, Floats]:
        """`trial`, or a point whose score is within `slack` of it; and the linear predictor there.

        Where the path runs straight, to go on as the last step did saves a pass over the columns.
        """
        if self._last_move is not None:
            last, moved = self._last_move
            if (length := last @ last) > 0 and 0 < (along := (trial - params) @ last / length) < 1:
                near = params + along * last
                same = np.array_equal(np.sign(near), np.sign(trial))
                if same and np.abs(self._curvature @ (near - trial)).max() < slack:
                    return near, self._predictor + along * moved
        return trial, self._columns @ trial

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
