"""Solve with the Hessian by eliminating η(t) time by time, as in Lee's (2.12)."""

from __future__ import annotations

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.core.newton import invert
from survformula.estimators.incidence.equations import Point, Sums

_TINY = 1e-150
_SINGULAR = 1e-15


class Elimination:
    """The intercepts go first, then the varying columns, which leaves a small system for γ.

    Negative curvature is taken as positive, so that every step leads downhill. `empty` marks
    the intercepts that are held at minus infinity, times × strata.
    """

    def __init__(self, sums: Sums, empty: Bools) -> None:
        p = sums.varying.shape[1]
        diagonal = np.where(empty, 1.0, sums.diagonal)
        self.diagonal: Floats = np.maximum(np.abs(diagonal), _TINY)
        lean = sums.cross / self.diagonal[:, :, None]
        self._lean = lean[:, :, :p]
        reduced = sums.varying - sums.cross[:, :, :p].swapaxes(1, 2) @ lean
        values, vectors = np.linalg.eigh(reduced[:, :, :p])
        floor = _SINGULAR * np.abs(sums.varying).max(axis=(1, 2), initial=_TINY)
        self.inverse: Floats = (
            vectors / np.maximum(np.abs(values), floor[:, None])[:, None] @ vectors.swapaxes(1, 2)
        )
        """The inverse for the varying columns, with intercepts free and γ fixed, by time."""
        self.varying_response: Floats = self.inverse @ reduced[:, :, p:]
        """Minus the change in η(t) for a change in γ: times × varying × constant."""
        self.intercept_response: Floats = lean[:, :, p:] - self._lean @ self.varying_response
        axes = ((0, 1), (0, 1))
        profile = (
            sums.constant
            - np.tensordot(sums.cross[:, :, p:], lean[:, :, p:], axes)
            - np.tensordot(reduced[:, :, p:], self.varying_response, axes)
        )
        self.constant_inverse: Floats = invert(profile)
        self.definite = bool(
            (diagonal > 0).all() and (values > 0).all() and (np.linalg.eigvalsh(profile) > 0).all()
        )

    def solve_by_time(
        self, intercepts: Floats, varying: Floats, positions: Ints | slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """At fixed γ. Each row of the right-hand sides belongs to one of `positions`."""
        lean = self._lean[positions]
        left = varying - np.einsum("ts,tsp->tp", intercepts, lean)
        solved = np.einsum("tpr,tr->tp", self.inverse[positions], left)
        return intercepts / self.diagonal[positions] - np.einsum("tsp,tp->ts", lean, solved), solved

    def carried(
        self, intercepts: Floats, varying: Floats, positions: Ints | slice = slice(None)
    ) -> Floats:
        """What the elimination takes from γ's right-hand side, a row for each of `positions`."""
        return np.asarray(
            np.einsum("ts,tsq->tq", intercepts, self.intercept_response[positions])
            + np.einsum("tp,tpq->tq", varying, self.varying_response[positions])
        )

    def steps(self, score: Point) -> tuple[Point, Point]:
        """Newton's step in two parts, each downhill: η's at fixed γ, and γ's with η following."""
        own = Point(*self.solve_by_time(score.intercepts, score.varying), score.constant * 0.0)
        carried = self.carried(score.intercepts, score.varying).sum(axis=0)
        step = self.constant_inverse @ (score.constant - carried)
        return own, Point(-self.intercept_response @ step, -self.varying_response @ step, step)
