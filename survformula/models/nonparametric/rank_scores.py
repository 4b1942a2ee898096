"""The observed and expected counts, and their covariance, behind the log-rank and Gray tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.core.risksets import RiskSets
from survformula.inference.hazards import cumulate, survival_from
from survformula.inference.units import Units
from survformula.models.nonparametric.sample import tie_factor


@dataclass(frozen=True)
class Scores:
    """By group, and the covariance of observed minus expected."""

    observed: Floats
    expected: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Rows:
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


def log_rank(rows: Rows, rho: float, units: Units | None) -> Scores:
    """Harrington and Fleming's test, which weights by pooled survival S(t−) to the power `rho`.

    The covariance is hypergeometric, or with `units` the infinitesimal jackknife.
    """
    share, events = rows.at_risk(), rows.events(rows.sets.fails)
    at_risk, total = share.sum(axis=1), events.sum(axis=1)
    share /= at_risk[:, None]
    weight: Floats = np.ones(len(total))
    if rho:
        weight = _power(_survival_before(rows.sets, total / at_risk), rho)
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


def _log_rank_influence(rows: Rows, weight: Floats, hazard: Floats, share: Floats) -> Floats:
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


def _power(base: Floats, rho: float) -> Floats:
    """Zero where nothing is left, even for a negative `rho`."""
    return np.power(base, rho, out=np.full(len(base), float(rho == 0)), where=base != 0)


def gray(rows: Rows, own: Bools, rho: float) -> Scores:
    """Gray's (1988) test of equal cumulative incidence, for the failures marked `own`."""
    sets, size = rows.sets, rows.ngroups
    tables = rows.at_risk(), rows.events(own), rows.events(sets.fails & ~own)
    observed, expected, covariance = np.zeros(size), np.zeros(size), np.zeros((size, size))
    for stratum in range(sets.nstrata):
        at_risk, events, others = (table[sets.slots(stratum)] for table in tables)
        if events.any():
            scores = _gray_within(at_risk, events, others, rho)
            observed += scores.observed
            expected += scores.expected
            covariance += scores.covariance
    return Scores(observed, expected, covariance)


def _gray_within(at_risk: Floats, events: Floats, others: Floats, rho: float) -> Scores:
    """One stratum. The arrays are times × groups."""
    steps = survival_from(_ratio(events + others, at_risk), "product-limit")
    before, after = steps[:-1], steps[1:]
    incidence_before = cumulate(before * _ratio(events, at_risk))[:-1]
    # How many of each group would be uncensored, whether or not they had failed.
    uncensored = _ratio(at_risk, before)
    exposed = uncensored * (1 - incidence_before)
    total, all_uncensored = events.sum(axis=1), uncensored.sum(axis=1)
    rise = total / all_uncensored
    free = 1 - cumulate(rise)
    weight = _power(free[:-1] if float(rho).is_integer() else np.maximum(free[:-1], 0.0), rho)
    pooled_hazard = _ratio(rise, free[:-1])

    # The score's derivative in each group's increments of incidence gives the covariance.
    covariance: Floats = np.zeros((at_risk.shape[1],) * 2)
    for k in range(at_risk.shape[1]):
        direct = -uncensored / all_uncensored[:, None]
        direct[:, k] += 1
        direct *= (weight * uncensored[:, k])[:, None]
        passed = np.cumsum(direct * pooled_hazard[:, None], axis=0)
        later = passed[-1] - passed
        odds = _ratio(free[1:], after[:, k])
        by_own = direct + (1 - odds)[:, None] * later
        variance = _ratio(rise, uncensored[:, k]) * tie_factor(total, all_uncensored * before[:, k])
        covariance += (by_own.T * variance) @ by_own
        competing = _ratio(others[:, k], uncensored[:, k] ** 2)
        competing *= odds**2 * tie_factor(others[:, k], at_risk[:, k])
        covariance += (later.T * competing) @ later
    expected = (weight * total / exposed.sum(axis=1)) @ exposed
    return Scores(weight @ events, expected, covariance)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom != 0)
