"""Hazard increments with their influence functions, and the curves made from them.

A curve over K event times has K + 1 positions: position 0 is the time before the first
event, and position k + 1 holds from event time k on. `positions` finds them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from survformula._ext import group_sums
from survformula._ext.scans import running_sums
from survformula.arrays import Floats, Ints
from survformula.core.search import search
from survformula.inference.influence import Gradients, Influence, Steps
from survformula.inference.units import Uncertainty, Units

Form = Literal["exponential", "plug-in", "product-limit"]


def positions(event_times: Floats, times: Floats) -> Ints:
    """Where right-continuous step curves are read at `times`."""
    return search(event_times, times, "right")


def cumulate(increments: Floats) -> Floats:
    """Running sums down the first axis, with a leading zero."""
    sums = np.empty((len(increments) + 1, *increments.shape[1:]))
    if increments.ndim == 2 and increments.flags.c_contiguous and increments.dtype == np.float64:
        running_sums(increments, sums)  # NumPy would read the matrix once for each column.
    else:
        sums[0] = 0
        np.cumsum(increments, axis=0, out=sums[1:])
    return sums


@dataclass(frozen=True, eq=False)
class Martingale:
    """Rows' influence on increment k: jump × 1(k = hi − 1) − risk × rate_k × 1(lo ≤ k < hi).

    Slots count from the stratum's first. `lo` may be None for zero, and `risk` None for a
    term of jumps alone.
    """

    units: Units
    rows: Ints
    """Positions among the rows of `units`."""
    hi: Ints
    jump: Floats
    risk: Floats | None = None
    rate: Floats | None = None
    lo: Ints | None = None

    def integral(self, weights: Floats) -> Influence:
        """The units' influence on the running sum of weights × increments."""
        return Influence.of_rows(self.units, self._steps(weights))

    def add_sums(self, out: Floats, slots: slice, weights: Floats) -> Gradients:
        """Add the units' influence on Σ weights × increments over `slots`, for many weights.

        Those are slots × k, and are overwritten. Returns the gradient in the auxiliary models.
        """
        units = self.units

        def add(factors: Floats, ends: Ints, *, running: bool) -> Floats | float:
            inside = np.flatnonzero((ends > slots.start) & (running | (ends <= slots.stop)))
            rows, places = self.rows[inside], np.minimum(ends[inside], slots.stop) - slots.start - 1
            group_sums.add_rows(out, units.codes[rows], factors[inside], weights, places)
            if units.slopes is None:
                return 0.0
            by_slot = np.zeros((len(weights), units.slopes.shape[1]))
            group_sums.add_rows(by_slot, places, factors[inside], units.slopes, rows)
            return weights.T @ by_slot

        if not len(weights):
            return {}
        gradient = add(self.jump, self.hi, running=False)
        if self.risk is not None and self.rate is not None:
            group_sums.cumulate_rows(weights, weights, self.rate[slots])
            gradient += add(-self.risk, self.hi, running=True)
            if self.lo is not None:
                gradient += add(self.risk, self.lo, running=True)
        if units.slopes is None or units.auxiliary is None:
            return {}
        return {units.auxiliary: np.asarray(gradient)}

    def _steps(self, weights: Floats) -> tuple[Steps, ...]:
        level = np.ones(len(weights) + 1)
        # Position hi is the first after the row's own slot.
        final = self.jump * np.concatenate([[0.0], weights])[self.hi]
        if self.risk is None or self.rate is None:
            return (Steps.of(self.hi, self.rows, final, level),)
        compensator = cumulate(weights * self.rate)
        switch, rows, risk = self.hi, self.rows, self.risk
        final -= risk * compensator[switch]
        if self.lo is not None:
            late = np.flatnonzero(self.lo)
            switch = np.concatenate([switch, self.lo[late]])
            rows = np.concatenate([rows, rows[late]])
            final = np.concatenate([final, risk[late] * compensator[self.lo[late]]])
            risk = np.concatenate([risk, -risk[late]])
        return (
            Steps.of(switch, rows, final, level),
            Steps.of(switch, rows, risk, -compensator, until=True),
        )


@dataclass(frozen=True, eq=False)
class Increments:
    """One subject's hazard at each event time of a stratum, and its uncertainty.

    The martingale is multiplied by `factor`, the subject's relative risk. `gradients` holds the
    increments' derivatives, slots × q, in estimated parameters.
    """

    values: Floats
    martingale: Martingale
    gradients: Mapping[Uncertainty, Floats] = field(default_factory=dict)
    factor: Floats | float = 1.0

    def integral(self, weights: Floats | None = None) -> Influence:
        """The influence on the running sum of weights × increments, with the weights fixed."""
        scaled = (np.ones(len(self.values)) if weights is None else weights) * self.factor
        direct = self.martingale.integral(scaled)
        gradients = {
            key: cumulate(slope if weights is None else slope * weights[:, None])
            for key, slope in self.gradients.items()
        }
        return Influence.joined([direct, Influence(direct.size, direct.ntimes, (), gradients)])


def survival_from(total: Floats, form: Form) -> Floats:
    """Survival at each position, from all-cause increments down the first axis."""
    if form != "product-limit":
        return np.exp(-cumulate(total))
    survival = np.empty((len(total) + 1, *total.shape[1:]))
    survival[0] = 1
    np.subtract(1, total, out=survival[1:])
    return np.maximum(survival, 0.0, out=survival).cumprod(axis=0, out=survival)


def log_survival_slope(total: Floats, form: Form) -> Floats:
    """The derivative of log survival in an increment; zero where survival falls to nothing."""
    if form != "product-limit":
        return np.full_like(total, -1.0)
    slope = np.subtract(total, 1.0, out=np.empty(total.shape))
    slope[~(total < 1 - 1e-13)] = np.inf
    return np.reciprocal(slope, out=slope)


def incidence_from(own: Floats, total: Floats, form: Form) -> Floats:
    """One cause's cumulative incidence at each position, from its own and all increments.

    "exponential" shares each step's 1 − exp(−total) among the causes; the other forms take
    the increment itself as the step's probability.
    """
    return cumulate(survival_from(total, form)[:-1] * own * share(total, form))


def incidence_influence(causes: Sequence[Increments], cause: int, form: Form) -> Influence:
    """The influence on `incidence_from`, by the delta method."""
    total = np.sum([each.values for each in causes], axis=0)
    incidence, slope, by_own, by_other = incidence_slopes(causes[cause].values, total, form)
    influence = Influence(causes[0].martingale.units.count, len(incidence))
    for index, each in enumerate(causes):
        direct = by_own if index == cause else by_other
        influence += each.integral(direct) + each.integral(slope).scaled(incidence)
    return influence


def incidence_slopes(
    own: Floats, total: Floats, form: Form
) -> tuple[Floats, Floats, Floats, Floats]:
    """F, and the parts of its derivative in an increment at u: F(t) × slope(u) + direct(u).

    The increment moves the incidence at t directly, and through survival by (F(t) − F(u)) times
    the slope of log survival. Returns F, slope, and direct for this cause and for any other.
    """
    before, shares = survival_from(total, form)[:-1], share(total, form)
    exposed, slope = before * own, log_survival_slope(total, form)
    incidence = cumulate(exposed * shares)
    by_other = exposed * share_slope(total, form, shares) - incidence[1:] * slope
    return incidence, slope, by_other + before * shares, by_other


def share(total: Floats, form: Form) -> Floats | float:
    """A step's probability of failure, per unit of its all-cause increment."""
    if form != "exponential":
        return 1.0
    return np.divide(-np.expm1(-total), total, out=np.ones_like(total), where=total > 0)


def share_slope(total: Floats, form: Form, shares: Floats | float) -> Floats | float:
    """The derivative of `shares`, which are those of `share`."""
    if form != "exponential":
        return 0.0
    series = total / 3 - 0.5
    return np.divide(np.exp(-total) - shares, total, out=series, where=total > 1e-5)
