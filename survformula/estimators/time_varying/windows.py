"""Windows of time, and the partial likelihood's sums and residuals within each.

A *kernel* window weighs events as in the local likelihood (2.2). A *hat* window weighs them as
linear interpolation between grid points does, so that a sum over hats stands for a sum over
events at β(t), at a cost of one pass over the rows for each grid point.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from survformula._ext import windows as kernels
from survformula.arrays import LARGEST_EXPONENT, Floats, Ints
from survformula.core.risksets import RiskSets
from survformula.core.row_blocks import stacked
from survformula.estimators.time_varying.clock import TIME, Clock
from survformula.parallel import thread_count, thread_map

Kernel = Literal["epanechnikov", "uniform"]

_BLOCK_CELLS = 1 << 18
_THREADED_CELLS = 1 << 20
# Fixed, so that the sums do not depend on the number of threads.
_SHARES = 4
_TABLES_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class Windows:
    """Their ends and centres are positions on the `clock`."""

    lower: Floats
    centre: Floats
    upper: Floats
    shape: Kernel | Literal["hat"]
    clock: Clock = TIME

    @classmethod
    def around(
        cls, centres: Floats, widths: Floats, kernel: Kernel, clock: Clock = TIME
    ) -> Windows:
        return cls(centres - widths, centres, centres + widths, kernel, clock)

    @classmethod
    def hats(cls, grid: Floats) -> Windows:
        """Their weights add up to one at all times: the first and last are flat outside."""
        return cls(np.append(-np.inf, grid[:-1]), grid, np.append(grid[1:], np.inf), "hat")

    def __len__(self) -> int:
        return len(self.centre)

    @property
    def widths(self) -> Floats:
        return self.upper - self.centre

    def take(self, which: Ints) -> Windows:
        lower, centre, upper = self.lower[which], self.centre[which], self.upper[which]
        return replace(self, lower=lower, centre=centre, upper=upper)

    def resized(self, widths: Floats) -> Windows:
        return replace(self, lower=self.centre - widths, upper=self.centre + widths)

    def weights(self, positions: Floats) -> Floats:
        """Kernel windows × positions."""
        u = positions - self.centre[:, None]
        u /= self.widths[:, None]
        if self.shape == "uniform":
            return (np.abs(u) <= 1) * 1.0
        u *= u
        return np.subtract(1, np.minimum(u, 1, out=u), out=u)

    def areas(self, first: float, last: float) -> Floats:
        """Each kernel's integral between two positions."""
        u = np.clip((np.array([[first], [last]]) - self.centre) / self.widths, -1, 1)
        return self.widths * np.diff(u if self.shape == "uniform" else u - u**3 / 3, axis=0)[0]


class WindowSums(NamedTuple):
    """By window: log-likelihood, score (p), and the information's first m rows (m × p)."""

    loglik: Floats
    score: Floats
    information: Floats
    expected: Floats
    mean_squares: Floats


@dataclass(frozen=True, eq=False)
class WindowRows:
    """Sorted rows whose risk is `base` × exp(a window's coefficients · first columns of x)."""

    sets: RiskSets
    x: Floats
    weights: Floats
    base: Floats
    event: Floats
    slot_events: Floats
    slot_x: Floats

    @classmethod
    def of(cls, sets: RiskSets, x: Floats, weights: Floats, offset: Floats | float) -> WindowRows:
        event = weights * sets.fails
        slot_x = sets.event_sums(event[:, None] * x)
        base = weights * relative_risk(offset)
        return cls(sets, x, weights, base, event, sets.event_sums(event), slot_x)

    def holding(self, constants: Floats) -> WindowRows:
        """With the last columns' effect, at these coefficients, taken into `base`."""
        last = self.x[:, self.x.shape[1] - len(constants) :]
        return replace(self, base=self.base * relative_risk(last @ constants))

    def narrowed(self, columns: int) -> WindowRows:
        """With only the first columns."""
        x, slot_x = (np.ascontiguousarray(each[:, :columns]) for each in (self.x, self.slot_x))
        return replace(self, x=x, slot_x=slot_x)

    def reweighted(self, factor: Floats) -> WindowRows:
        return replace(
            WindowRows.of(self.sets, self.x, self.weights * factor, 0.0), base=self.base * factor
        )

    def subset(self, kept: Ints) -> WindowRows:
        sets = self.sets
        start = None if sets.start is None else sets.start[kept]
        strata = sets.by_row(np.arange(sets.nstrata))[kept]
        part = RiskSets(start, sets.stop[kept], sets.fails[kept], strata, sets.nstrata)
        kept = kept[part.order]
        return replace(
            WindowRows.of(part, self.x[kept], self.weights[kept], 0.0), base=self.base[kept]
        )

    def sums(self, windows: Windows, coefficients: Floats, *, pooled: bool = False) -> WindowSums:
        count = len(windows)
        if not self._worth_sharing(windows):
            coefficients = np.ascontiguousarray(coefficients)
            return WindowSums(*kernels.window_sums(self, windows, coefficients, pooled))
        shares = [np.arange(first, count, _SHARES) for first in range(_SHARES)]
        parts = thread_map(
            lambda own: kernels.window_sums(self, windows.take(own), coefficients[own], pooled),
            shares,
        )
        back, columns = np.argsort(np.concatenate(shares)), list(zip(*parts, strict=True))
        loglik, score, information = (np.concatenate(column)[back] for column in columns[:3])
        return WindowSums(loglik, score, information, np.sum(columns[3], 0), np.sum(columns[4], 0))

    def _worth_sharing(self, windows: Windows) -> bool:
        return len(windows) >= _SHARES and len(windows) * len(self.x) >= _THREADED_CELLS

    def tables(self, windows: Windows, coefficients: Floats, *, baseline: bool = False) -> Tables:
        coefficients = np.ascontiguousarray(coefficients)
        first, bounds = kernels.table_ranges(self.sets, windows)
        sums = np.zeros((bounds[-1], 2 * self.x.shape[1] + 2))
        extras = np.zeros((len(sums) if baseline else 0, 2))
        tables = Tables(self, windows, coefficients, first, bounds, sums, extras)
        shares = min(thread_count(), _SHARES) if self._worth_sharing(windows) else 1
        thread_map(lambda share: kernels.fill_tables(self, tables, share, shares), range(shares))
        return tables

    def contracted(self, windows: Windows, coefficients: Floats, matrices: Floats) -> Floats:
        """By row: the sum over windows of its score residual times the window's p × k matrix."""
        total = np.zeros((len(self.x), matrices.shape[2]))
        at_once = len(windows) if self.x.size < _BLOCK_CELLS // 8 else _TABLES_AT_ONCE
        for first in range(0, len(windows), at_once):
            own = np.arange(first, min(first + at_once, len(windows)))
            tables = self.tables(windows.take(own), coefficients[own])
            tables.add_scores(total, np.concatenate(matrices[own]))
        return total


@dataclass(frozen=True, eq=False)
class Tables:
    """Running sums within windows; `fill_tables` defines them."""

    rows: WindowRows
    windows: Windows
    coefficients: Floats
    first: Ints
    bounds: Ints
    sums: Floats
    extras: Floats

    def scores(self, chosen: Ints) -> Floats:
        """Score residuals: rows × (windows × columns)."""
        found = kernels.window_residuals(self.rows, self, chosen, True, False)
        return found.reshape(len(chosen), -1)

    def add_scores(self, total: Floats, matrix: Floats) -> None:
        """Add every row's `scores` times `matrix` to `total`."""

        def add(rows: slice) -> None:
            total[rows] += self.scores(np.arange(rows.start, rows.stop)) @ matrix

        thread_map(add, blocks(len(total), len(matrix)))

    def total_scores(self) -> Floats:
        """Every row's score residuals, summed over the windows."""

        def some(rows: slice) -> Floats:
            chosen = np.arange(rows.start, rows.stop)
            return kernels.window_residuals(self.rows, self, chosen, True, True)[:, 0]

        count, width = self.rows.x.shape
        return stacked(some, count, width)

    def martingales(self, chosen: Ints, rows: WindowRows) -> Floats:
        """Martingale residuals, windows × rows, for the weights that `rows` has."""
        return kernels.window_residuals(rows, self, chosen, False, False)[:, :, 0].T

    def read(self, column: Floats, stratum: int, ends: Ints, *, running: bool = True) -> Floats:
        """A column's value in each window just before the slots `ends`: ends × windows.

        A running sum keeps its last value after its window; any other column is zero there.
        """
        own = slice(stratum, None, self.rows.sets.nstrata)
        first, begin, size = self.first[own], self.bounds[:-1][own], np.diff(self.bounds)[own]
        values = np.zeros((len(ends), len(first), *column.shape[1:]))
        # Nearby ends fall in few windows, and only those need looking up.
        over = ends.min() > first + size
        if running:
            values[:, over & (size > 0)] = column[(begin + size - 1)[over & (size > 0)]]
        live = np.flatnonzero(~over & (size > 0) & (ends.max() > first))
        place = ends[:, None] - first[live]
        found = column[begin[live] + np.clip(place, 1, size[live]) - 1]
        found[(place <= 0) if running else (place <= 0) | (place > size[live])] = 0
        values[:, live] = found
        return values


def relative_risk(predictor: Floats | float) -> Floats:
    return np.exp(np.clip(predictor, -LARGEST_EXPONENT, LARGEST_EXPONENT))


def blocks(count: int, width: int) -> Iterator[slice]:
    """Ranges of rows for which a rows × width matrix stays small."""
    step = max(64, _BLOCK_CELLS // max(width, 1))
    return (slice(first, min(first + step, count)) for first in range(0, count, step))
