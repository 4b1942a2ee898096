"""The varying and constant coefficients together (section 5), and their influence functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.core.partial_likelihood import weighted_gram
from survformula.errors import SurvformulaError
from survformula.estimators.time_varying.clock import EventClock
from survformula.estimators.time_varying.local import ROUGH, LocalFits, solve
from survformula.estimators.time_varying.local_data import LocalData
from survformula.estimators.time_varying.tuning import FINITE, Tuning
from survformula.estimators.time_varying.windows import Tables, WindowRows, Windows, blocks
from survformula.inference.blocks import BlockInfluence

_DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fit on the scale of `sample.rows.x`, with G grid points, q varying and r constant columns.

    `local` (G × m) maximises each window's likelihood, and `inverse` inverts its information.
    It moves by −`slopes` (G × q × r) times a change in the constants, on which
    `constant_influence` is each row's influence.
    """

    sample: LocalData
    tuning: Tuning
    local: Floats
    inverse: Floats
    slopes: Floats
    constants: Floats
    constant_influence: Floats
    converged: bool

    @cached_property
    def path(self) -> Floats:
        """The varying coefficients on the grid."""
        return self.tuning.correction @ self.local[:, : self.sample.nvarying]

    @property
    def half_widths(self) -> Floats:
        """Each window's, in units of time."""
        return self.tuning.half_widths(*self.sample.ends)

    @property
    def bandwidth(self) -> float:
        """In units of time: for event windows, the median half-width."""
        if isinstance(self.sample.clock, EventClock):
            return float(np.median(self.half_widths))
        return self.tuning.bandwidth

    @cached_property
    def local_rows(self) -> WindowRows:
        """The local columns alone, with the others at their estimates."""
        sample = self.sample
        held = self.constants[sample.nlocal - sample.nvarying :]
        return sample.rows.holding(held).narrowed(sample.nlocal)

    @cached_property
    def _tables(self) -> Tables:
        return self.local_rows.tables(self.tuning.windows, self.local)

    def influence(self, on_local: Floats, on_constants: Floats) -> Callable[[Ints], Floats]:
        """Rows' influence on k quantities, from their gradients: G × q × k and r × k."""
        on_scores = np.concatenate(self.inverse[:, :, : self.sample.nvarying] @ on_local)
        on_constants = on_constants - np.tensordot(self.slopes, on_local, ([0, 1], [0, 1]))
        tables = self._tables

        def block(rows: Ints) -> Floats:
            values = self.constant_influence[rows] @ on_constants
            for part in blocks(len(rows), len(on_scores)):
                values[part] += tables.scores(rows[part]) @ on_scores
            return values

        return block

    def on_paths(self, contrasts: Floats, weights: Floats) -> BlockInfluence:
        """The influence on `weights` times k contrasts of the uncorrected paths, end to end."""
        by_contrast = weights.reshape(len(weights), len(contrasts), -1)
        gradient = np.einsum("tkg,kj->gjt", by_contrast, contrasts)
        block = self.influence(gradient, np.zeros((len(self.constants), len(weights))))
        return BlockInfluence(self.sample.units, len(weights), block)


def estimate(sample: LocalData, tuning: Tuning, maxiter: int, tol: float) -> Estimate:
    if sample.nlocal < sample.rows.x.shape[1]:
        return _profile(sample, tuning, maxiter, tol)
    fits = _solve(sample, sample.rows, tuning, tuning.start, 10 * tol)
    local, inverse = fits.coefficients, np.linalg.inv(fits.sums.information)
    constants, influence = _integrate(sample, tuning, local, fits.sums.information)
    slopes = np.zeros((len(local), sample.nvarying, len(constants)))
    converged = bool(np.abs(fits.step).max() <= 10 * tol)
    return Estimate(sample, tuning, local, inverse, slopes, constants, influence, converged)


def durations(sample: LocalData, windows: Windows) -> Floats:
    """What turns a window's information into that of the stretch of time it stands for."""
    grid = windows.centre
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    stretches = np.diff(edges) if len(grid) > 1 else np.ones(1)
    return stretches / windows.areas(*sample.ends)


def _solve(
    sample: LocalData, rows: WindowRows, tuning: Tuning, start: Floats, tol: float
) -> LocalFits:
    fits = solve(rows, tuning.windows, start, sample.yardstick, FINITE, tol)
    if not (fits.adequacy > 1e-3).all():
        raise SurvformulaError(
            f"The local fit at time {tuning.grid[fits.adequacy.argmin()]:g} has no finite maximum. "
            "Use a larger bandwidth= or fewer terms, or look for extreme values."
        )
    return fits


def _profile(sample: LocalData, tuning: Tuning, maxiter: int, tol: float) -> Estimate:
    """Newton's method on the pair of score equations, with the windows eliminated one by one."""
    q, hats = sample.nvarying, Windows.hats(tuning.grid)
    constants, local = sample.cox[q:].copy(), tuning.start
    # An infinite coefficient stays where the ordinary fit left it, with its warning.
    free = np.flatnonzero([name not in sample.infinite for name in sample.covariates.names[q:]])
    for iteration in range(maxiter + 1):
        rows = sample.rows.holding(constants)
        fits = _solve(sample, rows, tuning, local, 100 * ROUGH)
        local = fits.coefficients
        inverse = np.linalg.inv(fits.sums.information[:, :, :q])
        slopes = inverse @ fits.sums.information[:, :, q:]

        whole = rows.sums(hats, tuning.correction @ local, pooled=True)
        own = (weighted_gram(rows.x, whole.expected) - whole.mean_squares)[q:, q:]
        cross = np.tensordot(tuning.correction.T, whole.information[:, :, q:], 1)
        jacobian = own - np.tensordot(cross, slopes, ([0, 1], [0, 1]))
        score = whole.score[:, q:].sum(axis=0) - np.tensordot(fits.step, cross, 2)
        step = np.zeros(len(constants))
        step[free] = np.linalg.solve(jacobian[np.ix_(free, free)], score[free])
        # No step moves the linear predictor by more than a standard deviation of one.
        step /= np.sqrt(max(1.0, float(step @ own @ step) / sample.yardstick.events))
        converged = bool(max(np.abs(step).max(), np.abs(fits.step).max()) <= 10 * tol)
        if converged or iteration == maxiter:
            break
        constants, local = constants + step, local + fits.step - slopes @ step

    scores = rows.tables(hats, tuning.correction @ local).total_scores()[:, q:]
    scores -= rows.narrowed(q).contracted(tuning.windows, local, inverse @ cross)
    influence = scores @ np.linalg.inv(jacobian).T
    converged = converged and not sample.infinite
    return Estimate(sample, tuning, local, inverse, slopes, constants, influence, converged)


def _integrate(
    sample: LocalData, tuning: Tuning, local: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """Average the last columns' paths with the optimal weights J(t) (5.1); and rows' influence.

    With L = (−I₁₁⁻¹I₁₂; identity), J = L'IL. The weights are estimates too: they add L' dI d to
    a window's term, with d = L × (local − average), and dI d is a derivative along d.
    """
    q, rows, windows = sample.nvarying, sample.rows, tuning.windows
    count, r = len(local), local.shape[1] - q
    if not r:
        return np.empty(0), np.empty((len(rows.x), 0))
    upper = -np.linalg.solve(information[:, :q, :q], information[:, :q, q:])
    basis = np.concatenate([upper, np.broadcast_to(np.eye(r), (count, r, r))], axis=1)
    weighted = basis * durations(sample, windows)[:, None, None]
    precisions = weighted.transpose(0, 2, 1) @ information @ basis
    average = np.linalg.inv(precisions.sum(axis=0))
    constants = average @ np.einsum("gjk,gk->j", precisions, local[:, q:])

    along = _DIFFERENCE_STEP * (basis @ (local[:, q:] - constants)[:, :, None])[:, :, 0]
    ahead, behind = local + along, local - along
    per_step = weighted @ average / (2 * _DIFFERENCE_STEP)
    bend = rows.sums(windows, ahead).information - rows.sums(windows, behind).information
    on_scores = weighted @ average + np.linalg.solve(information, bend @ per_step)
    influence = rows.contracted(windows, local, on_scores)
    influence -= rows.contracted(windows, ahead, per_step)
    influence += rows.contracted(windows, behind, per_step)
    return constants, influence
