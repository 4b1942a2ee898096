"""Many subjects' hazards, and functions of them, from a skeleton of a few subjects.

A function's slopes in the baseline increments depend on a few relative risks, so all subjects' are
combinations of a skeleton's. The combinations are found on a coarse clock. They are then tried on
the subjects most likely to defeat them, and used only if they hold there.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse

from survformula.arrays import Floats, Ints
from survformula.inference.hazards import positions
from survformula.inference.influence import Gradients
from survformula.inference.skeleton import skeleton, spread
from survformula.inference.units import Uncertainty
from survformula.parallel import single_threaded_blas

_TOLERANCE, _AGREEMENT = 1e-13, 1e-8
_TRIALS = 2
_COARSE_STEPS = 64
# Up to so many subjects, or subjects × slots, a skeleton saves nothing.
_FEWEST, _FEWEST_CELLS = 32, 1 << 17
_SUBJECTS_AT_ONCE = 1 << 13
# Past this cumulative hazard a subject is left to a path that can warn of it.
EXTREME = 700.0


class SharedHazard(Protocol):
    """One hazard of some subjects in a stratum. Its increments at `times` are `base @ risks`."""

    @property
    def times(self) -> Floats: ...
    @property
    def base(self) -> sparse.csr_array:
        """Slots × parts. Proportional hazards have one part."""
        ...

    @property
    def risks(self) -> Floats:
        """Parts × subjects."""
        ...

    @property
    def varying(self) -> Floats:
        """The columns whose coefficients differ between the parts, × subjects."""
        ...

    def constants(self, subjects: Ints) -> Gradients:
        """The derivatives of the log hazard in the other coefficients, subjects × estimates."""
        ...

    def add_influence(
        self, out: Floats, slots: slice, weights: Floats, subjects: Ints
    ) -> Gradients:
        """The influence on Σ weights × increments over `slots`, less that through `constants`.

        It is what this adds to `out`, units × subjects, and the gradients that it returns.
        `weights`, slots × subjects, may be overwritten.
        """
        ...


class Slopes(NamedTuple):
    """Subjects' estimates; their derivatives in each hazard's increments, and in anything else."""

    estimate: Floats
    weights: Sequence[Floats]
    gradients: Mapping[Uncertainty, Floats] = {}


Function = Callable[[Sequence[Floats]], Slopes]
"""Of each hazard's increments, times × subjects."""


class Span:
    """A function of some hazards between two times, on one clock.

    A subclass gives `values`: quantities × subjects, which are linear in the function's slopes.
    """

    widest: float = np.inf
    """The most subjects whose slopes can be held at once."""

    def __init__(self, hazards: Sequence[SharedHazard], function: Function, *ends: float) -> None:
        self.hazards, self.function = hazards, function
        self.slots = [slice(*positions(each.times, np.array(ends))) for each in hazards]
        own = [each.times[slots] for each, slots in zip(hazards, self.slots, strict=True)]
        clock = reduce(np.union1d, own)
        self.length = len(clock)
        self.places = [np.searchsorted(clock, times) for times in own]
        self.bases = [each.base[slots] for each, slots in zip(hazards, self.slots, strict=True)]
        self.cumhaz: Floats = np.sum(
            [base.sum(axis=0) @ each.risks for base, each in zip(self.bases, hazards, strict=True)],
            axis=0,
        )

    def values(self, known: Ints, combinations: Floats, subjects: Ints) -> Floats:
        """For `subjects`, whose slopes are these combinations of those of the `known`."""
        raise NotImplementedError

    def exact(self, subjects: Ints) -> Floats:
        raise NotImplementedError

    def fill(self, out: Floats, subjects: Ints) -> Ints:
        """Put the values of `subjects` in their columns; return those who are too extreme."""
        ordinary = self.cumhaz[subjects] <= EXTREME
        # Each run has a skeleton of its own, so their number must not grow with the data.
        with single_threaded_blas:
            for rows in runs(subjects[ordinary], max(_SUBJECTS_AT_ONCE, self.length // 8)):
                out[:, rows] = self._interpolated(rows)
        return subjects[~ordinary]

    def _interpolated(self, rows: Ints) -> Floats:
        if len(rows) <= _FEWEST or len(rows) * self.length <= _FEWEST_CELLS:
            return self.exact(rows)
        chosen, loadings, tried = self._skeleton(rows)
        known = np.concatenate([chosen, tried])
        if len(known) > 0.6 * len(rows):
            return self.exact(rows)
        if len(known) <= self.widest:
            # The tried subjects come twice: as combinations, and at the end as themselves.
            combinations = linalg.block_diag(loadings, np.eye(len(tried)))
            found = self.values(rows[known], combinations, np.concatenate([rows, rows[tried]]))
            if np.allclose(found[:, tried], found[:, len(rows) :], rtol=_AGREEMENT, atol=0):
                return found[:, : len(rows)]
        # Subjects who are more alike need fewer to span them.
        order = np.argsort(self.cumhaz[rows])
        halves = [self._interpolated(rows[half]) for half in np.array_split(order, 2)]
        return np.hstack(halves)[:, np.argsort(order)]

    def _skeleton(self, rows: Ints) -> tuple[Ints, Floats, Ints]:
        """Its places among `rows`, everyone's loadings on it, and the places of those to try.

        They are the worst fitted, the most extrapolated, and those of extreme hazard.
        """
        features, cumhaz = self._features(rows), self.cumhaz[rows]
        sizes = np.maximum(np.linalg.norm(features, axis=1), np.finfo(float).tiny)
        features /= sizes[:, None]
        first = spread(np.column_stack([each.risks[0, rows] for each in self.hazards]))
        chosen, loadings = skeleton(lambda own: features[own].copy(), len(rows), first, _TOLERANCE)
        others = np.setdiff1d(np.arange(len(rows)), chosen)
        misfit = np.linalg.norm(features - loadings @ features[chosen], axis=1)
        measures = misfit, np.linalg.norm(loadings, axis=1), cumhaz, -cumhaz
        tried = np.unique([others[np.argsort(each[others])[-_TRIALS:]] for each in measures])
        return chosen, loadings * sizes[:, None] / sizes[chosen], tried

    @cached_property
    def _coarse(self) -> list[Floats]:
        """The bases summed in blocks: shorter at the ends, where extreme subjects differ."""
        doubling = 2 ** np.arange(max(self.length // _COARSE_STEPS, 1).bit_length())
        even = np.linspace(0, self.length, _COARSE_STEPS + 1).astype(np.intp)
        edges = np.unique(np.concatenate([even, doubling, self.length - doubling]).clip(0))
        coarse = []
        for base, places in zip(self.bases, self.places, strict=True):
            bounds, slots = np.searchsorted(places, edges), np.arange(len(places))
            shape = len(edges) - 1, len(places)
            members = sparse.csr_array((np.ones(len(places)), slots, bounds), shape=shape)
            coarse.append((members @ base).toarray())
        return coarse

    def _features(self, rows: Ints) -> Floats:
        """Subjects × all that their influence is linear in, on the coarse clock."""
        risks = [each.risks[:, rows] for each in self.hazards]
        slopes = self.function([base @ own for base, own in zip(self._coarse, risks, strict=True)])
        parts = [slopes.estimate[None], *(each.T for each in slopes.gradients.values())]
        for hazard, base, own, weights in zip(
            self.hazards, self._coarse, risks, slopes.weights, strict=True
        ):
            block, part = np.nonzero(base * weights.any(axis=1, keepdims=True))
            # An increment's error grows as its root, and a baseline's scale is arbitrary.
            plain = weights[block] * own[part] * np.sqrt(base[block, part] * base.sum())[:, None]
            parts += [plain, *(plain * column for column in hazard.varying[:, rows])]
        return np.concatenate(parts).T.copy()

    def increments(self, j: int, rows: Ints) -> Floats:
        """Clock × subjects, with each subject's together in memory, for the running sums."""
        increments = np.zeros((self.length, len(rows)), order="F")
        own = slice(None) if len(self.places[j]) == self.length else self.places[j]
        increments[own] = self.bases[j] @ self.hazards[j].risks[:, rows]
        return increments


def runs(rows: Ints, most: int) -> list[Ints]:
    return np.array_split(rows, -(-len(rows) // max(most, 1))) if len(rows) else []
