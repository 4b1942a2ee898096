"""Gray's (1988) test that groups share one cumulative incidence.

**The score.** Within a stratum, group k has Y_k at risk, d_k failures of the cause and e_k of
other causes at each time, and so the estimates S_k of event-free survival and F_k of incidence.
Write S⁻ for a value just before the time, and drop the index for a sum over groups. Then

    h_k = Y_k / S_k⁻       would be uncensored, whether or not they had failed;
    R_k = h_k (1 − F_k⁻)   of those have not failed of the cause;
    dF = d / h             is the pooled incidence's step, with G = 1 − F and dΓ = dF / G⁻.

Group j's score is a log-rank sum over those risk sets, with the time weight L = (G⁻)^ρ:

    Z_j = Σ_t L (d_j − d R_j / R) = Σ_k Σ_t L R_k (δ_jk − R_j / R) dF_k / (1 − F_k⁻).

**Its covariance** follows by the delta method, at the null hypothesis F_k = F.

1. An error ε in F_k moves dF_k / (1 − F_k⁻) by (dε + ε⁻ dΓ) / G⁻. As R_k = h_k G⁻ there, Z_j moves
   by Σ_t W (dε + ε⁻ dΓ), with W = L h_k (δ_jk − h_j / h). Summing by parts makes that
   Σ_t (W + C) dε, with C(t) = Σ_{u>t} W dΓ.
2. One more failure of the cause at t adds 1 / h_k to dF_k(t). One more of any cause shrinks all
   later steps of F_k by the share 1 / (h_k S_k(t)), and Σ_{u>t} (W + C) dF = G(t) C(t). So

       ∂Z_j/∂e_k = −(G / S_k) C / h_k,      ∂Z_j/∂d_k = (W + C) / h_k + ∂Z_j/∂e_k.

3. Given the past, the counts are taken as uncorrelated, with variances h_k dF for d_k (its mean
   under the null) and e_k for e_k, each reduced for ties. The covariance of Z is the sum, over
   times, groups and both counts, of that variance times the derivative's outer product.
"""

from __future__ import annotations

import numpy as np

from survformula.arrays import Bools, Floats
from survformula.errors import SurvformulaError
from survformula.estimators.nonparametric.product_limit import tie_factor
from survformula.estimators.nonparametric.rank_scores import GroupedRows, Scores, time_weight
from survformula.inference.hazards import cumulate, survival_from


def gray(rows: GroupedRows, of_cause: Bools, rho: float) -> Scores:
    """The scores for the failures marked `of_cause`, summed over strata."""
    sets, size = rows.sets, rows.ngroups
    tables = rows.at_risk(), rows.events(of_cause), rows.events(sets.fails & ~of_cause)
    observed, expected, covariance = np.zeros(size), np.zeros(size), np.zeros((size, size))
    for stratum in range(sets.nstrata):
        at_risk, events, competing = (table[sets.slots(stratum)] for table in tables)
        if events.any():
            within = _Stratum(at_risk, events, competing, rho)
            observed += within.weight @ events
            expected += within.expected()
            covariance += sum(within.covariance_from(group) for group in range(size))
    _check_variances(covariance)
    return Scores(observed, expected, covariance)


def _check_variances(covariance: Floats) -> None:
    """The reduction for ties is negative where d > h S_k⁻, and that can outweigh the rest."""
    values = np.linalg.eigvalsh(covariance)
    if values[0] < -1e-8 * max(values[-1], 1.0):
        raise SurvformulaError(
            "Gray's variance is negative here, because more failures are tied at one time than "
            "it can allow for. Use finer times, or survformula.fit with cause= and "
            "hazard='subdistribution', and its wald_test_terms()."
        )


class _Stratum:
    """The module's quantities, by time or as times × groups."""

    def __init__(self, at_risk: Floats, events: Floats, competing: Floats, rho: float) -> None:
        self.at_risk, self.events, self.competing = at_risk, events, competing  # Y_k, d_k, e_k
        survival = survival_from(_ratio(events + competing, at_risk), "product-limit")
        self.survival_before, self.survival = survival[:-1], survival[1:]  # S_k⁻, S_k
        self.uncensored = _ratio(at_risk, self.survival_before)  # h_k
        self.all_events = events.sum(axis=1)  # d
        self.all_uncensored = self.uncensored.sum(axis=1)  # h
        self.pooled_step = self.all_events / self.all_uncensored  # dF
        cause_free = 1 - cumulate(self.pooled_step)
        self.cause_free = cause_free[1:]  # G
        self.pooled_hazard = _ratio(self.pooled_step, cause_free[:-1])  # dΓ
        self.weight = time_weight(cause_free[:-1], rho)  # L

    def expected(self) -> Floats:
        """Σ_t L d R_j / R."""
        incidence_before = cumulate(_ratio(self.events, self.uncensored))[:-1]
        risk_set = self.uncensored * (1 - incidence_before)
        return (self.weight * self.all_events / risk_set.sum(axis=1)) @ risk_set

    def covariance_from(self, k: int) -> Floats:
        """What the chance in group k's counts adds to the covariance of all the scores."""
        by_event, by_competing = self._derivatives(k)
        # Under the null, the d tied failures are as if drawn from h S_k⁻ at risk like group k's.
        pooled_at_risk = self.all_uncensored * self.survival_before[:, k]
        event_variance = self.uncensored[:, k] * self.pooled_step
        event_variance *= tie_factor(self.all_events, pooled_at_risk)
        competing = self.competing[:, k]
        competing_variance = competing * tie_factor(competing, self.at_risk[:, k])
        from_events = (by_event.T * event_variance) @ by_event
        return from_events + (by_competing.T * competing_variance) @ by_competing

    def _derivatives(self, k: int) -> tuple[Floats, Floats]:
        """∂Z_j/∂d_k and ∂Z_j/∂e_k, as times × j."""
        uncensored = self.uncensored[:, [k]]
        contrast = -self.uncensored / self.all_uncensored[:, None]
        contrast[:, k] += 1
        immediate = self.weight[:, None] * uncensored * contrast  # W
        so_far = np.cumsum(immediate * self.pooled_hazard[:, None], axis=0)
        through_risk_sets = so_far[-1] - so_far  # C
        through_survival = (
            -_ratio(self.cause_free, self.survival[:, k])[:, None] * through_risk_sets
        )
        by_competing = _ratio(through_survival, uncensored)
        return _ratio(immediate + through_risk_sets, uncensored) + by_competing, by_competing


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero once a group has nobody left."""
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom != 0)
