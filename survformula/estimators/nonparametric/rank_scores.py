"""The observed and expected counts, and their covariance, behind the log-rank family of tests."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.core.risksets import RiskSets
from survformula.estimators.nonparametric.product_limit import tie_factor
from survformula.inference.hazards import cumulate
from survformula.inference.units import Units

_CELLS_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class Scores:
    """By group, and the covariance of observed minus expected."""

    observed: Floats
    expected: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class GroupedRows:
    """Each row's group and weight, in the order of `sets`."""

    sets: RiskSets
    groups: Ints
    ngroups: int
    weights: Floats

    def at_risk(self) -> Floats:
        """Slots × groups."""
        at_risk = np.empty((len(self.sets.times), self.ngroups), order="F")
        for group, column in enumerate(at_risk.T):
            column[:] = self.sets.at_risk(self.weights * (self.groups == group))
        return at_risk

    def at_risk_in_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """`at_risk` for a range of slots at a time, in memory linear in the rows."""
        lo, hi, size, count = self.sets.lo, self.sets.hi, self.ngroups, len(self.sets.times)
        step = max(_CELLS_AT_ONCE, 2 * len(hi)) // size
        if count <= step:
            yield slice(0, count), self.at_risk()
            return
        for first in range(0, count, step):
            last = min(first + step, count)
            rows = np.flatnonzero((lo < last) & (hi > first) & (lo < hi))
            groups, cells = self.groups[rows], (last - first + 1) * size
            leaving = (np.minimum(hi[rows], last) - first) * size + groups
            joining = (np.maximum(lo[rows], first) - first) * size + groups
            # Summed from the end. The counts tell an empty group from a rounding error.
            weight, present = (
                (np.bincount(leaving, each, cells) - np.bincount(joining, each, cells))
                .reshape(-1, size)[:0:-1]
                .cumsum(axis=0)[::-1]
                for each in (self.weights[rows], None)
            )
            yield slice(first, last), np.where(present > 0, weight, 0.0)

    def events(self, failing: Bools) -> Floats:
        """Slots × groups."""
        cells = (self.sets.hi[failing] - 1) * self.ngroups + self.groups[failing]
        size = len(self.sets.times) * self.ngroups
        sums = np.bincount(cells, self.weights[failing], size).astype(float, copy=False)
        return sums.reshape(-1, self.ngroups)


def log_rank(rows: GroupedRows, rho: float, units: Units | None, gamma: float = 0.0) -> Scores:
    """Fleming and Harrington's test, with weights S(t−)^rho (1 − S(t−))^gamma from pooled survival.

    The covariance is hypergeometric, or with `units` the infinitesimal jackknife.
    """
    sets, size = rows.sets, rows.ngroups
    at_risk, total = sets.at_risk(rows.weights), sets.event_sums(rows.weights)
    weight: Floats = np.ones(len(total))
    failing = rows.weights * sets.fails
    if rho or gamma:
        before = _survival_before(rows.sets, total / at_risk)
        weight = time_weight(before, rho) * time_weight(1 - before, gamma)
        failing *= weight[sets.hi - 1]
    observed = np.bincount(rows.groups, failing, size)
    if units is None:
        events, spread = weight * total, tie_factor(total, at_risk)
        spread *= weight
        spread *= events
        expected, covariance = np.zeros(size), np.zeros((size, size))
        for slots, share in rows.at_risk_in_blocks():
            share /= at_risk[slots, None]
            expected += events[slots] @ share
            covariance -= (share.T * spread[slots]) @ share
        # Rows sum to zero, which gives the diagonal without cancellation.
        np.fill_diagonal(covariance, 0.0)
        np.fill_diagonal(covariance, -covariance.sum(axis=1))
    else:
        share = rows.at_risk() / at_risk[:, None]
        expected = (weight * total) @ share
        influence = units.pool(_log_rank_influence(rows, weight, total / at_risk, share))
        covariance = influence.T @ influence
    return Scores(observed.astype(float), expected, covariance)


def _log_rank_influence(rows: GroupedRows, weight: Floats, hazard: Floats, share: Floats) -> Floats:
    """∫ weight × (own group − share) dM. The weight's own variation vanishes under the null."""
    sets, rate = rows.sets, weight * hazard
    influence = sets.exposure(rate[:, None] * share)
    residual = -sets.exposure(rate)
    failed = np.flatnonzero(sets.fails)
    slot = sets.hi[failed] - 1
    residual[failed] += weight[slot]
    influence[failed] -= weight[slot, None] * share[slot]
    influence[np.arange(len(residual)), rows.groups] += residual
    influence *= rows.weights[:, None]
    return influence


def _survival_before(sets: RiskSets, hazard: Floats) -> Floats:
    """Kaplan–Meier just before each slot, started afresh in each stratum."""
    emptied = hazard >= 1 - 1e-13
    sums = cumulate(np.column_stack([np.log1p(-np.where(emptied, 0.0, hazard)), emptied]))
    sums = sums[:-1] - sums[sets.slot_bounds[:-1].repeat(np.diff(sets.slot_bounds))]
    return np.where(sums[:, 1] > 0, 0.0, np.exp(sums[:, 0]))


def time_weight(left: Floats, rho: float) -> Floats:
    """The share `left` to the power `rho`: zero where nothing is left, even for a negative `rho`.

    A pooled incidence can pass one, and the share below zero that it leaves has only whole powers.
    """
    if not rho.is_integer():
        left = np.maximum(left, 0.0)
    return np.power(left, rho, out=np.full(len(left), float(rho == 0)), where=left != 0)
