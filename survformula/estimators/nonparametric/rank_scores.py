"""The observed and expected counts, and their covariance, behind the log-rank family of tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.core.risksets import RiskSets
from survformula.estimators.nonparametric.product_limit import tie_factor
from survformula.inference.hazards import cumulate
from survformula.inference.units import Units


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
        each = [self.sets.at_risk(self.weights * (self.groups == g)) for g in range(self.ngroups)]
        return np.column_stack(each)

    def events(self, failing: Bools) -> Floats:
        """Slots × groups."""
        cells = (self.sets.hi[failing] - 1) * self.ngroups + self.groups[failing]
        size = len(self.sets.times) * self.ngroups
        sums = np.bincount(cells, self.weights[failing], size).astype(float, copy=False)
        return sums.reshape(-1, self.ngroups)


def log_rank(rows: GroupedRows, rho: float, units: Units | None) -> Scores:
    """Harrington and Fleming's test, which weights by pooled survival S(t−) to the power `rho`.

    The covariance is hypergeometric, or with `units` the infinitesimal jackknife.
    """
    share, events = rows.at_risk(), rows.events(rows.sets.fails)
    at_risk, total = share.sum(axis=1), events.sum(axis=1)
    share /= at_risk[:, None]
    weight: Floats = np.ones(len(total))
    if rho:
        weight = time_weight(_survival_before(rows.sets, total / at_risk), rho)
    if units is None:
        spread = weight**2 * total * tie_factor(total, at_risk)
        covariance = -(share.T * spread) @ share
        # Rows sum to zero, which gives the diagonal without cancellation.
        np.fill_diagonal(covariance, 0.0)
        np.fill_diagonal(covariance, -covariance.sum(axis=1))
    else:
        influence = units.pool(_log_rank_influence(rows, weight, total / at_risk, share))
        covariance = influence.T @ influence
    return Scores(weight @ events, (weight * total) @ share, covariance)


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
