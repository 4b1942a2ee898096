"""The weighted sum of one stratum's risks under any model, from `Fit.estimates` and `Fit.curve`.

A subject's influence function is smooth in the subject's curve, and linear in the covariates given
that. So the sum of all of them is that of a few real subjects, weighted to have the same totals
of such products: a quadrature rule for the covariates' distribution.
"""

from __future__ import annotations

import operator
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import linalg

from survformula.arrays import Floats, Ints
from survformula.effects.skeleton import blocks, skeleton, spanning, spread
from survformula.estimators.fit import Fit, Quantity
from survformula.formula.design import Subjects
from survformula.inference.influence import Process
from survformula.inference.interpolated_process import InterpolatedProcess, Source

_PROBES = 32
_EXACT_CELLS = 1 << 24
_EXACT_TIMES = 1_000
_CANDIDATES = 768
_MOST_NODES = 256
_DIRECTIONS = 12
_LEADING = 3
_TOLERANCE = 1e-6


class GeneralSum:
    """Σ weight × risk. A subject's risk is its row of `loadings` times `basis`."""

    def __init__(self, fit: Fit, subjects: Subjects, weights: Floats, quantity: Quantity) -> None:
        self._fit, self._subjects, self._weights, self._quantity = fit, subjects, weights, quantity
        probes, everyone = self._probes(), np.arange(len(weights))
        rows, self.loadings = skeleton(
            lambda rows: self._risks(everyone[rows], probes).T, len(weights), spread(subjects.x)
        )
        self._skeleton, self._totals = rows, weights @ self.loadings
        self._nodes, self._node_weights = self._quadrature(self._risks(rows, probes).T)

    def _probes(self) -> Floats:
        timeline = self._fit.timeline(int(self._subjects.strata[0]), self._quantity)
        times = timeline.times[timeline.times <= timeline.end]
        if not len(times):
            return np.array([timeline.end])
        beyond = times[-1] * np.geomspace(1, 20, 9) if np.isinf(timeline.end) else []
        if len(times) > 2 * _PROBES:
            # Closer at both ends, where the subjects of highest and lowest risk differ.
            places = np.sin(np.linspace(0, np.pi / 2, 2 * _PROBES)) ** 2
            times = times[np.rint(places * (len(times) - 1)).astype(np.intp)]
        return np.union1d(times, beyond)

    def _risks(self, rows: Ints, times: Floats) -> Floats:
        """Times × rows."""
        if not len(rows):
            return np.zeros((len(times), 0))
        values = self._fit.estimates(self._subjects.take(rows), times, self._quantity)
        return 1 - values if self._quantity.what == "survival" else values

    def _quadrature(self, curves: Floats) -> tuple[Ints, Floats]:
        """Subjects and their weights, given the skeleton's `curves`."""
        weights, count = self._weights, len(self._weights)
        if not len(curves):
            return np.zeros(1, dtype=np.intp), np.array([weights.sum()])
        # The curves' principal components, the smaller ones counting for less.
        candidates = spread(self._covariates, _CANDIDATES)
        centre = self._totals / weights.sum()
        _, sizes, axes = np.linalg.svd((self.loadings[candidates] - centre) @ curves, False)
        kept = np.flatnonzero(sizes > 1e-9)[:_DIRECTIONS]
        scale = np.sqrt(len(candidates) / sizes[kept] / sizes[0])
        scores = (self.loadings - centre) @ (curves @ axes[kept].T * scale)
        candidates = np.union1d(candidates, spread(scores, 2))

        def shapes(rows: Ints | slice) -> Floats:
            own = np.column_stack([np.ones(len(scores[rows])), scores[rows]])
            squares = own[:, 1 : 1 + _LEADING, None] * own[:, None, 1 : 1 + 2 * _LEADING]
            return np.hstack([own, 0.1 * squares.reshape(len(own), -1)])

        columns = self._covariates
        totals = sum(shapes(b).T @ (columns[b] * weights[b, None]) for b in blocks(count, 32))
        table = shapes(candidates)[:, :, None] * columns[candidates, None, :]
        chosen, q, r = spanning(table.reshape(len(candidates), -1), _TOLERANCE, _MOST_NODES)
        del self._covariates
        return candidates[chosen], linalg.solve_triangular(r, q.T @ np.ravel(totals))

    @cached_property
    def _covariates(self) -> Floats:
        """One, and each of the subjects' columns that varies, standardised."""
        held = (each for each in vars(self._subjects).values() if isinstance(each, np.ndarray))
        parts = [
            each if each.dtype.kind == "f" else each[:, None] == np.unique(each) for each in held
        ]
        columns = np.column_stack(parts).astype(float, copy=False)
        columns = columns[:, np.ptp(columns, axis=0) > 0]
        columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
        return np.column_stack([np.ones(len(columns)), columns])

    def basis(self, times: Floats) -> Floats:
        return self._risks(self._skeleton, times)

    def estimate(self, times: Floats, basis: Floats) -> Floats:
        count = len(self._weights)
        if count * len(times) > _EXACT_CELLS:
            return basis @ self._totals
        runs = (np.arange(b.start, b.stop) for b in blocks(count, len(times)))
        return np.sum([self._risks(rows, times) @ self._weights[rows] for rows in runs], axis=0)

    def process(self, times: Floats, basis: Floats) -> Process:
        """The influence through the model, with the subjects held fixed."""
        if len(times) <= _EXACT_TIMES:
            return self.at(times)
        source = Source((self, times), np.arange(len(times)), np.ones(len(times)))
        return InterpolatedProcess.of(self._fit.units.count, _at_anchors, (source,))

    def at(self, times: Floats) -> Process:
        sign = -1 if self._quantity.what == "survival" else 1
        subjects = (self._subjects.take(np.array([node])) for node in self._nodes)
        processes = (
            self._fit.curve(subject, times, self._quantity).process.scaled(sign * weight)
            for subject, weight in zip(subjects, self._node_weights, strict=True)
        )
        return reduce(operator.add, processes)


def _at_anchors(sources: tuple[Source, ...]) -> Any:
    def process(source: Source) -> Process:
        part, times = source.subject
        return part.at(times[source.clock]).scaled(source.factor)  # type: ignore[no-any-return]

    return reduce(operator.add, map(process, sources))
