"""Maximise the local partial likelihood (2.2) in many windows at once, widening sparse ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Bools, Floats
from survformula.core.newton import MAXITER
from survformula.estimators.time_varying.windows import WindowRows, Windows, WindowSums

ROUGH = 1e-3
"""A tolerance that is good enough to start from, or to compare bandwidths."""

_FIRST_RADIUS = 2.5
_ROUNDING = 1e-12
# So short a Newton step cannot overshoot, though rounding may hide what it gains.
_SAFE_STEP = 1e-4
# Towards an infinite maximum the information falls without end; this far below the need, stop.
_HOPELESS = 1e-3
_LARGEST_SHARE = 0.5


@dataclass(frozen=True)
class Need:
    """The least information in a window, counted in events of full kernel weight."""

    events: float
    """For any combination of the coefficients."""
    level: float
    """For each level of a categorical term, whose information is about its number of events."""


@dataclass(frozen=True, eq=False)
class Yardstick:
    """Measures a window's information against the ordinary Cox fit's.

    `whiten` turns the information of an average event into the identity. A row of `levels`
    turns the columns into the indicator of a level. `unit` is a typical change in each column.
    """

    whiten: Floats
    levels: Floats
    unit: Floats
    total: Floats
    events: float

    @classmethod
    def of(cls, information: Floats, events: float, levels: Floats) -> Yardstick:
        unit = np.sqrt(np.diag(information) / events)
        for level in levels:
            unit[level != 0] = 1 / level[level != 0]
        whiten = np.linalg.inv(np.linalg.cholesky(information / events))
        return cls(whiten, levels, unit, information, events)

    def adequacy(self, information: Floats, need: Need) -> Floats:
        """Each window's information over the need, which never exceeds half of all there is."""
        weakest = np.linalg.eigvalsh(self.whiten @ information @ self.whiten.T)[:, 0]
        found = weakest / min(need.events, _LARGEST_SHARE * self.events)
        if len(self.levels):
            by_level = np.einsum("lj,gjk,lk->gl", self.levels, information, self.levels)
            overall = np.sum(self.levels @ self.total * self.levels, axis=1)
            by_level /= np.minimum(need.level, _LARGEST_SHARE * overall)
            found = np.minimum(found, by_level.min(axis=1))
        return found


@dataclass(frozen=True, eq=False)
class LocalFits:
    """Where Newton's method stopped in each window, and the step that it would take next."""

    coefficients: Floats
    sums: WindowSums
    step: Floats
    adequacy: Floats


def solve(
    rows: WindowRows, windows: Windows, start: Floats, yardstick: Yardstick, need: Need, tol: float
) -> LocalFits:
    """Newton's method with step-halving, until each window's next step is within `tol`."""
    coefficients, m = start.copy(), start.shape[1]
    sums = rows.sums(windows, coefficients)
    step, adequacy = np.zeros(start.shape), np.zeros(len(windows))
    radius = np.full(len(windows), _FIRST_RADIUS)
    moved = np.flatnonzero(_finite(sums))
    for _ in range(2 * MAXITER):
        information = sums.information[moved, :, :m]
        adequacy[moved] = yardstick.adequacy(information, need)
        hopeful = adequacy[moved] > _HOPELESS
        step[moved] = 0
        score = sums.score[moved[hopeful], :m, None]
        step[moved[hopeful]] = np.linalg.solve(information[hopeful], score)[:, :, 0]
        active = np.flatnonzero(np.abs(step).max(axis=1) > tol)
        if not len(active):
            break
        length = np.abs(step[active] * yardstick.unit).max(axis=1)
        taken = np.minimum(length, radius[active])
        trial = coefficients[active] + step[active] * (taken / length)[:, None]
        new, before = rows.sums(windows.take(active), trial), sums.loglik[active]
        rises = new.loglik >= before - _ROUNDING * (1 + np.abs(before))
        better = _finite(new) & (rises | (length < _SAFE_STEP))
        radius[active] = np.where(better, np.maximum(radius[active], 2 * taken), taken / 2)
        moved = active[better]
        coefficients[moved] = trial[better]
        for kept, found in zip(sums[:3], new[:3], strict=True):
            kept[moved] = found[better]
    return LocalFits(coefficients, sums, step, adequacy)


def solve_widening(
    rows: WindowRows,
    windows: Windows,
    start: Floats,
    overall: Floats,
    yardstick: Yardstick,
    need: Need,
    *,
    widest: float,
    growth: float,
) -> tuple[Windows, Floats, Bools]:
    """Widen each window by factors of `growth` until its maximum is finite and meets the need.

    Returns the windows, rough coefficients, and where even the `widest` window has no finite
    maximum. There the coefficients are `overall`, from which every retry starts.
    """
    widths, coefficients = windows.widths, start.copy()
    failed = np.zeros(len(windows), dtype=bool)
    pending = np.arange(len(windows))
    while len(pending):
        tried = windows.take(pending).resized(widths[pending])
        fits = solve(rows, tried, coefficients[pending], yardstick, need, ROUGH)
        last = widths[pending] >= widest
        sound = fits.adequacy > np.where(last, _HOPELESS, 1.0)
        coefficients[pending] = np.where(sound[:, None], fits.coefficients + fits.step, overall)
        failed[pending] = ~sound
        pending = pending[~sound & ~last]
        widths[pending] *= growth
    return windows.resized(widths), coefficients, failed


def _finite(sums: WindowSums) -> Bools:
    return np.isfinite(sums.loglik) & np.isfinite(sums.information).all(axis=(1, 2))
