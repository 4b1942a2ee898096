"""The censoring distribution G, by Kaplan–Meier or Cox, and its influence on other estimators."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survformula._ext import group_sums
from survformula.arrays import Bools, Floats, Ints, take_or
from survformula.core.covariates import Covariates
from survformula.core.cox import CoxFit
from survformula.core.risksets import RiskSets


class Censoring:
    """Kaplan–Meier within groups or, given `x`, a Cox model stratified by them (Breslow's ties).

    With `failures_first`, a failure tied with a censoring is not at risk of it, and weights
    1/G(T−) reproduce the Aalen–Johansen estimator. Without, it is at risk, as in cmprsk.

    Arrays by row are in the design's order, except where sorted order (`sets.order`) is stated.
    A *slot* is a censoring time of a group.
    """

    def __init__(
        self,
        stop: Floats,
        censored: Bools,
        weights: Floats | None = None,
        groups: Ints | None = None,
        ngroups: int = 1,
        *,
        x: Floats | None = None,
        names: Sequence[str] = (),
        failures_first: bool = True,
    ) -> None:
        leaving = np.where(censored, stop, np.nextafter(stop, -np.inf)) if failures_first else stop
        self.sets = sets = RiskSets(None, leaving, censored, groups, ngroups)
        self._stop, self._failures_first = stop, failures_first
        self.weights = take_or(weights, sets.order, 1.0)
        """By sorted row."""
        event = self.weights * sets.fails
        self.cox: CoxFit | None = None
        self._relative_risk: Floats = np.broadcast_to(1.0, len(stop))
        if x is not None and len(names) and censored.any():
            self.cox = CoxFit(sets, Covariates(sets, x, names), event, self.weights.copy())
            self._relative_risk = self.cox.sweep.risk / self.weights
        self.total: Floats = sets.at_risk(self.weights * self._relative_risk)
        """By slot: the risk of censoring, summed over those at risk."""
        self.hazard: Floats = sets.event_sums(event) / self.total
        """By slot: the increment of the censoring hazard, at a relative risk of one."""
        self.slope: Floats = np.full(len(self.hazard), -1.0)
        """By slot: the derivative of log G in that increment; zero where G falls to nothing."""
        steps = -self.hazard
        if self.cox is None:
            left = self.hazard < 1 - 1e-13
            self.slope = np.divide(-1, 1 - self.hazard, out=np.zeros(len(left)), where=left)
            steps = np.log1p(steps, out=np.full(len(left), -np.inf), where=left)
        self._log_survival = self._running(steps)

    @property
    def relative_risk(self) -> Floats:
        """Each row's relative risk of censoring: one, under Kaplan–Meier."""
        return self.sets.unsort(self._relative_risk)

    def before(self, times: Floats, group: int = 0) -> Floats:
        """G(t−) in one group, at a relative risk of one: raise it to a row's own."""
        slots = self.sets.slots(group)
        passed = np.searchsorted(self.sets.times[slots], times, side="left")
        return np.exp(self._log_survival[slots.start + group + passed])

    @cached_property
    def own(self) -> Floats:
        """Each row's G(T−), at its own time, group and covariates."""
        return self._survival(self._passed)

    def at(self, time: float) -> Floats:
        """Each row's G(t), in its own group and at its own covariates."""
        return self._survival(self._reached(time))

    def until(self, time: float) -> Floats:
        """Each row's G(T−) or, if it is followed past `time`, its G(t)."""
        return self._survival(np.minimum(self._passed, self._reached(time)))

    def influence_until(self, time: float, a: Floats) -> Floats:
        """Each row's influence on Σ_i a_i log `until(time)`_i, through any coefficients too."""
        sets, passed = self.sets, np.minimum(self._passed, self._reached(time))
        a = sets.sort(a) * self._relative_risk
        # A slot's increment is in the G of the rows of its group that are read after it.
        later = np.bincount(passed, a, len(self._log_survival))
        by_slot = np.empty(len(self.hazard))
        for group in range(sets.nstrata):
            slots = sets.slots(group)
            by_slot[slots] = later[slots.stop + group : slots.start + group : -1].cumsum()[::-1]
        result = self.increment_influence((by_slot * self.slope)[:, None])[:, 0]
        if self.cox is not None:
            sweep = self.cox.sweep
            gradient = later @ self._running(sweep.hazard_gradient())
            gradient += (a * self._log_survival[passed]) @ self.cox.covariates.x
            result += sets.unsort(self._coefficient_influence @ gradient)
        return result

    def increment_influence(self, by_slot: Floats) -> Floats:
        """Each row's influence on Σ_k by_slot[k] × hazard[k], at fixed Cox coefficients.

        `by_slot` is slots × m, and the result rows × m. For sums of log G, multiply `by_slot`
        by `slope` first.
        """
        sets, scaled = self.sets, by_slot / self.total[:, None]
        result = sets.exposure(scaled * self.hazard[:, None])
        result *= -self._relative_risk[:, None]
        own = scaled.take(sets.hi[sets.fails] - 1, axis=0)
        group_sums.add_by_code(result, np.flatnonzero(sets.fails), np.ascontiguousarray(own))
        result *= self.weights[:, None]
        return sets.unsort(result)

    def coefficient_terms(self) -> tuple[Floats, Floats]:
        """The influence on the Cox coefficients, and the derivative of log G(T−) in them.

        Both are rows × coefficients, in sorted order and on the standardised scale.
        """
        if self.cox is None:
            return np.empty((len(self._stop), 0)), np.empty((len(self._stop), 0))
        sweep, passed = self.cox.sweep, self._passed
        gradient = self._running(sweep.hazard_gradient())[passed]
        gradient += self._log_survival[passed, None] * self.cox.covariates.x
        gradient *= self._relative_risk[:, None]
        return self._coefficient_influence, gradient

    def stream(self) -> Stream:
        """What carries G's influence through the sorted rows, a block at a time."""
        if not self._failures_first:
            raise ValueError("a stream needs failures sorted before tied censorings")
        sets, rate = self.sets, self.slope / self.total
        clock = self._running(rate * self.hazard)[sets.hi + self._group]
        risk = self.weights if self.cox is None else self.weights * self._relative_risk
        jump = np.zeros(len(risk))
        jump[sets.fails] = self.weights[sets.fails] * rate[sets.hi[sets.fails] - 1]
        return Stream(self._relative_risk, clock, jump - risk * clock, risk)

    @cached_property
    def _group(self) -> Ints:
        sets = self.sets
        if sets.nstrata == 1:
            return np.broadcast_to(0, len(sets.hi))
        return sets.by_row(np.arange(sets.nstrata))

    @cached_property
    def _passed(self) -> Ints:
        """By sorted row: where to read running sums just before its time."""
        sets = self.sets
        if not len(sets.times):
            return self._group
        tied = sets.times.take(sets.hi - 1, mode="clip") == sets.sort(self._stop)
        return sets.hi - (tied & (sets.hi > sets.lo)) + self._group

    @property
    def _coefficient_influence(self) -> Floats:
        assert self.cox is not None
        return self.cox.sweep.score_residuals() @ self.cox.inverse

    def _reached(self, time: float) -> Ints:
        """By sorted row: where to read running sums at `time`."""
        bounds = self.sets.slot_bounds
        seen = np.append(0, np.cumsum(self.sets.times <= time))[bounds]
        return (bounds[:-1] + np.diff(seen))[self._group] + self._group

    def _survival(self, places: Ints) -> Floats:
        return self.sets.unsort(np.exp(self._log_survival[places] * self._relative_risk))

    def _running(self, by_slot: Floats) -> Floats:
        """Running sums within groups. Each group has a leading zero, so slots shift by its code."""
        sums = np.zeros((len(by_slot) + self.sets.nstrata, *by_slot.shape[1:]))
        for group in range(self.sets.nstrata):
            slots = self.sets.slots(group)
            sums[slots.start + group + 1 : slots.stop + group + 1] = by_slot[slots].cumsum(axis=0)
        return sums


@dataclass(frozen=True, eq=False)
class Stream:
    """The influence on Σ_i a_i log G(T_i−), over failures i, at fixed Cox coefficients.

    Exchanging the sums over slots and failures leaves, for each row, one sum over the earlier
    failures of its group and one over the later. So `a` may be wide, and is needed only for a
    block of sorted rows within a group: a first pass takes each block's `sums`, and a second
    its `influence`. `failed` holds the positions of the block's failures, one for each row of `a`.
    """

    relative_risk: Floats
    clock: Floats
    martingale: Floats
    risk: Floats

    def sums(self, rows: slice, failed: Ints, a: Floats) -> Floats:
        """Two rows: what the block adds to `later` for rows before it, and to `earlier` after."""
        risk = self.relative_risk[rows][failed]
        return np.stack([risk, risk * self.clock[rows][failed]]) @ a

    def influence(
        self, rows: slice, failed: Ints, a: Floats, earlier: Floats, later: Floats
    ) -> Floats:
        """Rows × m. `earlier` and `later` total the `sums` of the group's other blocks."""
        own = a * self.relative_risk[rows][failed, None]
        behind = _running(earlier, own, self.clock[rows][failed])
        ahead = _running(later, own[::-1], np.ones(len(own)))[::-1]
        seen = np.searchsorted(failed, np.arange(rows.stop - rows.start))
        result = ahead[seen]
        result *= self.martingale[rows, None]
        behind = behind[seen]
        behind *= self.risk[rows, None]
        result -= behind
        return result


def _running(start: Floats, values: Floats, factors: Floats) -> Floats:
    """`start`, and then its sum with factors × values up to each row."""
    sums = np.ascontiguousarray(np.vstack([start, values]))
    group_sums.cumulate_rows(sums, sums, np.append(1.0, factors))
    return sums
