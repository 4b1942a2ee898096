"""The weighted sum of one stratum's risks under any model, from `Fit.estimates` and `Fit.curve`.

A subject's influence function is smooth in the subject's curve, and linear in the covariates given
that. So the sum of all of them is that of a few real subjects, weighted to have the same totals
of such products: a quadrature rule for the covariates' distribution.
"""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.core.row_blocks import blocks
from survformula.effects.recombination import recombine
from survformula.estimators.fit import Fit, Quantity
from survformula.formula.design import Subjects
from survformula.inference.influence import Process
from survformula.inference.interpolated_process import InterpolatedProcess, Source
from survformula.inference.skeleton import skeleton, spanning, spread

_PROBES = 32
_EXACT_CELLS = 1 << 24
_ANCHORS, _PASS_ANCHORS = 400, (64, 200)
_CANDIDATES = 768
_NODES, _PASS_ROWS = 160, 1 << 16
_FEWEST_SHAPES = 5
_DIRECTIONS = 12
_LEADING = 3
_TOLERANCE = 1e-6


class GeneralSum:
    """Σ weight × risk. A subject's risk is its row of `loadings` times `basis`."""

    def __init__(self, fit: Fit, subjects: Subjects, weights: Floats, quantity: Quantity) -> None:
        self._fit, self._subjects, self._weights, self._quantity = fit, subjects, weights, quantity
        probes, everyone = self._probes(), np.arange(len(weights))
        first = fit.curve(subjects.take(everyone[:1]), probes[-1:], quantity).process
        # A time-varying incidence costs a pass over the events in each call, so calls must be few.
        self._costly = isinstance(first, InterpolatedProcess) and quantity.what == "incidence"
        table = self._risks(everyone, probes).T if self._costly else None

        def curves(rows: Ints | slice) -> Floats:
            return self._risks(everyone[rows], probes).T if table is None else table[rows].copy()

        rows, self.loadings = skeleton(curves, len(weights), spread(subjects.x))
        self._skeleton, self._totals = rows, weights @ self.loadings
        nodes, self._anchors = _NODES, _ANCHORS
        if isinstance(first, InterpolatedProcess):  # Each node and time costs a pass over rows.
            affordable = _PASS_ROWS // first.size
            nodes, self._anchors = min(affordable, nodes), int(np.clip(affordable, *_PASS_ANCHORS))
        self._nodes, self._node_weights = self._quadrature(self._risks(rows, probes).T, nodes)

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

    def _quadrature(self, curves: Floats, nodes: int) -> tuple[Ints, Floats]:
        """About so many subjects and their weights, given the skeleton's `curves`.

        The rule is exact for the leading shapes of the curves times every covariate.
        """
        weights, columns = self._weights, _columns(self._subjects)
        if not len(curves):
            return np.zeros(1, dtype=np.intp), np.array([weights.sum()])
        crossed = max(_FEWEST_SHAPES, nodes // columns.shape[1])
        candidates = spread(columns, _CANDIDATES)
        # The curves' principal components, the smaller ones counting for less.
        deviations = self.loadings - self._totals / weights.sum()
        _, sizes, axes = np.linalg.svd(deviations[candidates] @ curves, full_matrices=False)
        kept = np.flatnonzero(sizes > 1e-9)[:_DIRECTIONS]
        scale = np.sqrt(len(candidates) / sizes[kept] / sizes[0])
        scores = deviations @ (curves @ axes[kept].T * scale)

        def shapes(rows: Ints) -> Floats:
            own = scores[rows]
            products = own[:, :_LEADING, None] * own[:, None, : 2 * _LEADING]
            return np.hstack([np.ones((len(own), 1)), own, 0.1 * products.reshape(len(own), -1)])

        table = shapes(candidates)
        leading = np.append(0, spanning((table - table.mean(axis=0)).T, _TOLERANCE)[0])

        def features(rows: Ints) -> Floats:
            own = shapes(rows)[:, leading[: 2 * crossed]]
            products = own[:, :crossed, None] * columns[rows, None, :]
            return np.hstack([products.reshape(len(own), -1), own[:, crossed:]])

        return recombine(features, weights)

    def basis(self, times: Floats) -> Floats:
        return self._risks(self._skeleton, times)

    def estimate(self, times: Floats, basis: Floats) -> Floats:
        count, rows = len(self._weights), self._fit.completed.design.nobs
        if count * max(len(times), rows * self._costly) > _EXACT_CELLS:
            return basis @ self._totals
        runs = (np.arange(b.start, b.stop) for b in blocks(count, len(times)))
        return np.sum([self._risks(run, times) @ self._weights[run] for run in runs], axis=0)

    def process(self, times: Floats, basis: Floats, sign: float) -> Process:
        """The influence on `sign` × the sum through the model, with the subjects held fixed."""
        if len(times) <= self._anchors:
            return self.at(times).scaled(sign)
        source = Source((self, times), np.arange(len(times)), np.full(len(times), sign))
        return InterpolatedProcess.of(self._fit.units.count, _at_anchors, (source,), self._anchors)

    def at(self, times: Floats) -> Process:
        sign = -1 if self._quantity.what == "survival" else 1
        nodes = self._subjects.take(self._nodes)
        return self._fit.summed(nodes, sign * self._node_weights, times, self._quantity)


def _columns(subjects: Subjects) -> Floats:
    """One, and each of the subjects' columns that varies, standardised."""
    held = (each for each in vars(subjects).values() if isinstance(each, np.ndarray))
    parts = [each if each.dtype.kind == "f" else each[:, None] == np.unique(each) for each in held]
    columns = np.column_stack(parts).astype(float, copy=False)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    return np.column_stack([np.ones(len(columns)), columns])


def _at_anchors(sources: tuple[Source, ...]) -> Any:
    def process(source: Source) -> Process:
        part, times = source.subject
        return part.at(times[source.clock]).scaled(source.factor)  # type: ignore[no-any-return]

    return reduce(operator.add, map(process, sources))
