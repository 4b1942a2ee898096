"""How the baselines respond to a small change in the data, with β and γ held fixed.

Write x for the change in the K cumulative hazards at a position, y for that in the K risk
totals S, and h for that in the K hazards of its bin. A change of e in a position's event
weight and f in the risk that ends there gives, by Lemma 3.2 and the E-step,

    y[m] = y[m + 1] − C x[m] + E h + f
    x[m − 1] = x[m] − (e − A x[m] + B h − dΛ y[m]) / S

with x zero before the first position and y zero after the last. Running that recursion
through each bin leaves a banded system in the states (x, y) between bins, so the cost is linear
in the rows, where the paper inverts a matrix of order n·K.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from survformula._ext import baseline_recursion
from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError
from survformula.estimators.partial_strata.binned import BinRun
from survformula.estimators.partial_strata.em import EMSolution

# With fewer expected at risk, a stratum's hazard moves nothing and only costs precision.
_EXTINCT = 1e-7


def not_identified() -> SurvformulaError:
    return SurvformulaError(
        "The data do not determine the model, so it has no standard errors. Too few strata are "
        "known: merge strata, or simplify the formula or stratum_model."
    )


class Chain:
    """The linearised equations of the baselines. Arrays end in an axis of right-hand sides."""

    def __init__(self, fit: EMSolution) -> None:
        sample, hazard = fit.sample, fit.estimate.hazard
        self.size, self.bounds, self.nbins = sample.nstrata, sample.bounds, len(sample.bounds) - 1
        total = sample.at_risk(fit.shares * (sample.weights * fit.risk)[:, None])
        self._over = _reciprocal(np.where(sample.at_risk(fit.shares) > _EXTINCT, total, 0.0))
        self._rate = hazard * self._over
        self.over_binned = _reciprocal(sample.by_bin(hazard))
        """Bins × strata: turns h into the change in a failure's log hazard."""
        self._steps = self._make_steps(fit)
        # Risk totals may be of any size; relative changes keep the pivoting sound.
        over = self._over[self.bounds[:-1]]
        self._scale = np.hstack([np.ones(over.shape), np.where(over > 0, over, 1.0)])[:, :, None]
        self._factorise()

    def _make_steps(self, fit: EMSolution) -> Floats:
        """Positions × 2K × 3K: the equations above, as a map from (x[m], y[m + 1], h)."""
        sample, size, risk = fit.sample, self.size, fit.risk[:, None]
        steps = np.zeros((sample.npositions, 2 * size, 3 * size))
        fails, over_binned = sample.sets.fails[:, None], self.over_binned[sample.bins]
        for k in range(size):
            # Row k of diag(Q) − QQ', the derivative of Q in the log odds of the strata.
            spread = (np.eye(size)[k] - fit.shares) * (sample.weights * fit.shares[:, k])[:, None]
            a = sample.by_position(spread * fails * risk)
            b = sample.by_position(spread * fails) * over_binned
            x_row, y_row = steps[:, k], steps[:, size + k]
            y_row[:, :size] = -sample.by_position(spread * risk**2)
            y_row[:, size + k] = 1
            y_row[:, 2 * size :] = a * over_binned
            x_row[:] = y_row * self._rate[:, k, None]
            x_row[:, k] += 1
            x_row[:, :size] += a * self._over[:, k, None]
            x_row[:, 2 * size :] -= b * self._over[:, k, None]
        return steps

    def _identities(self, nbins: int) -> Floats:
        return np.tile(np.eye(3 * self.size, 2 * self.size), (nbins, 1, 1))

    def _factorise(self) -> None:
        """Bin b's equation: its first state, less the one marched back from its last."""
        size, across = self.size, self._identities(self.nbins)
        baseline_recursion.forward(self._steps, self.bounds, across, None, None)
        across = across.swapaxes(1, 2)
        first = np.tile(np.eye(2 * size), (self.nbins, 1, 1))
        blocks = np.concatenate([first, -across[:, :, : 2 * size]], axis=2)
        blocks[:, :, :size] += across[:, :, 2 * size :]
        blocks[:, :, 2 * size : 3 * size] -= across[:, :, 2 * size :]
        blocks *= self._scale
        # The unknowns are all the states, less the first x and the last y.
        b, i, j = np.meshgrid(*map(np.arange, blocks.shape), indexing="ij")
        count, self._width = 2 * size * self.nbins, 3 * size - 1
        column = 2 * size * b + j - size
        free = (column >= 0) & (column < count)
        band = np.zeros((3 * self._width + 1, count), order="F")
        band[(2 * self._width + i - j + size)[free], column[free]] = blocks[free]
        self._band, self._pivots, failed = lapack.dgbtrf(band, self._width, self._width)
        if failed or not np.isfinite(self._band).all():
            raise not_identified()

    def _solve(self, values: Floats, *, transposed: bool) -> Floats:
        # SciPy's wrapper writes to the pivots, which may be read-only, or in use by a thread.
        width, pivots = self._width, np.array(self._pivots)
        found = lapack.dgbtrs(self._band, width, width, values, pivots, trans=int(transposed))
        return np.ascontiguousarray(found[0])

    def _sources(self, events: Floats, risks: Floats, at: slice) -> Floats:
        moved = risks * self._rate[at, :, None]
        moved -= events * self._over[at, :, None]
        return np.concatenate([moved, risks], axis=1)

    def _by_source(self, slopes: Floats, at: slice = slice(None)) -> tuple[Floats, Floats]:
        """The transpose of `_sources`."""
        in_x, in_y = slopes[:, : self.size], slopes[:, self.size : 2 * self.size]
        return in_x * -self._over[at, :, None], in_x * self._rate[at, :, None] + in_y

    def arrivals(self, run: BinRun, events: Floats, risks: Floats) -> Floats:
        """What a run's e and f add to the state marched back to the start of each of its bins."""
        sources = self._sources(events, risks, run.positions)
        state = np.zeros((len(run.bounds) - 1, 3 * self.size, events.shape[2]))
        baseline_recursion.backward(self._steps[run.positions], run.bounds, state, sources, None)
        return state[:, : 2 * self.size]

    def closings(self, arrivals: Floats) -> Floats:
        """Every bin's last state and its h, given every bin's arrivals."""
        size, columns = self.size, arrivals.shape[2]
        between = np.zeros((2 * size * (self.nbins + 1), columns))
        arrived = (arrivals * self._scale).reshape(-1, columns)
        between[size:-size] = self._solve(arrived, transposed=False)
        states = between.reshape(-1, 2 * size, columns)
        return np.concatenate([states[1:], np.diff(states[:, :size], axis=0)], axis=1)

    def response(self, run: BinRun, events: Floats, risks: Floats, closings: Floats) -> Floats:
        """x at every position of a run."""
        sources, out = self._sources(events, risks, run.positions), np.empty(events.shape)
        state = closings[run.bins].copy()
        baseline_recursion.backward(self._steps[run.positions], run.bounds, state, sources, out)
        return out

    def slopes(self, on_x: Floats, on_h: Floats) -> tuple[Floats, Floats]:
        """The derivatives in e and f of Σ on_x·x + Σ on_h·h."""
        size, columns = self.size, on_x.shape[2]
        state = np.zeros((self.nbins, 3 * size, columns))
        baseline_recursion.forward(self._steps, self.bounds, state, on_x, None)
        on_states = np.zeros((self.nbins + 1, 2 * size, columns))
        on_states[1:] = state[:, : 2 * size]
        on_h = on_h + state[:, 2 * size :]
        on_states[1:, :size] += on_h
        on_states[:-1, :size] -= on_h
        state[:, : 2 * size] = self._by_arrival(on_states)
        out = np.empty((len(on_x), 2 * size, columns))
        baseline_recursion.forward(self._steps, self.bounds, state, on_x, out)
        return self._by_source(out)

    def _by_arrival(self, on_states: Floats) -> Floats:
        size, columns = self.size, on_states.shape[2]
        found = self._solve(on_states.reshape(-1, columns)[size:-size], transposed=True)
        return found.reshape(self.nbins, 2 * size, columns) * self._scale

    def opening(self, bin_: int) -> Floats:
        """The derivatives of a bin's first state and its h in each bin's arrival: bins × 2K × 3K.

        An *arrival* is what the sources of a bin add to its state, taken back to its start.
        """
        size, identity = self.size, np.eye(3 * self.size)
        on_states = np.zeros((self.nbins + 1, 2 * size, 3 * size))
        on_states[bin_] = identity[: 2 * size]
        on_states[bin_, :size] -= identity[2 * size :]
        on_states[bin_ + 1, :size] = identity[2 * size :]
        return self._by_arrival(on_states)

    def unit_arrivals(self, run: BinRun) -> tuple[Floats, Floats]:
        """By position: the arrivals from a unit of each e, and of each f."""
        return self._by_source(self._to_start(run)[0], run.positions)

    def onward(self, run: BinRun, wanted: Ints) -> Floats:
        """The K × 3K matrix M with x = M · (s − a, h), at positions counted from a run's first.

        Here s is the state (x, y) at the start of the bin, and a the sum of its arrivals so far.
        """
        size, (after, last) = self.size, self._to_start(run)
        after[:-1] = after[1:]
        after[run.bounds[1:] - 1] = last
        after = after[wanted]
        unit = np.broadcast_to(np.eye(2 * size, size), (len(after), 2 * size, size))
        inverse = np.linalg.solve(after[:, : 2 * size], unit)
        return np.concatenate([inverse, -after[:, 2 * size :] @ inverse], axis=1).swapaxes(1, 2)

    def _to_start(self, run: BinRun) -> tuple[Floats, Floats]:
        """A bin's first state as a function of that before each position, and after its last."""
        steps, last = self._steps[run.positions], self._identities(len(run.bounds) - 1)
        before = np.empty((len(steps), 3 * self.size, 2 * self.size))
        baseline_recursion.forward(steps, run.bounds, last, None, before)
        return before, last


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 1e-290)
