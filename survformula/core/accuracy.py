"""How well predicted risks fit censored outcomes, by inverse probability of censoring weights.

Each measure comes with each row's influence: its derivative in the log of the row's weight,
through the censoring weights too. Predictions are taken as fixed. Rows are in the design's order.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.core.censoring import Censoring
from survformula.core.concordance import pair_sums
from survformula.core.risksets import RiskSets

Measure = tuple[float, Floats]

_ROUNDING = 1e-12
_MAXITER = 50


def tied_ranks(score: Floats) -> Ints:
    """Ranks from zero. Scores that only rounding parts are tied, as those of equal rows must be."""
    order = np.argsort(score)
    rank = np.zeros(len(score), dtype=np.intp)
    rank[order[1:]] = np.cumsum(np.diff(score[order]) > _ROUNDING * np.abs(score).max())
    return rank


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Right-censored follow-up. Ranks are compared only within `blocks`, such as folds."""

    stop: Floats
    event: Bools
    competing: Bools
    weights: Floats
    censoring: Censoring
    blocks: Ints

    def undefined(self) -> Measure:
        return np.nan, np.full(len(self.stop), np.nan)

    def concordance(self, score: Floats) -> Measure:
        """Harrell's C. Who fails of another cause outlasts all events (Wolbers et al., 2014)."""
        return self.ordered_pairs(tied_ranks(score), self.event, np.ones(len(score)))[:2]

    def ordered_pairs(
        self, rank: Ints, cases: Bools, inverse: Floats
    ) -> tuple[float, Floats, Floats]:
        """The share of pairs in which the case ranks higher, and its derivatives.

        These are in the log of `weights`, and of `inverse`, which is 1/G(T−). A case and a row at
        risk count for the case's `inverse` squared; a case and an earlier competing failure, for
        the product of theirs (Wolbers et al., 2014).
        """
        weights = self.weights
        if not cases.any():
            return *self.undefined(), self.undefined()[1]
        first, second = _pairs(self._at_risk, cases * weights * inverse**2, weights, rank)
        both, by_inverse = first + second, 2 * first
        if self.competing.any():
            weighted = weights * inverse
            more = _pairs(self._failed_otherwise, cases * weighted, self.competing * weighted, rank)
            both, by_inverse = both + more[0] + more[1], by_inverse + more[0] + more[1]
        lead, total = both.sum(axis=0) / 2
        if total <= _ROUNDING * weights.sum() * weights.max():
            return *self.undefined(), self.undefined()[1]
        slope = np.array([1, -lead / total]) / (2 * total)
        return (1 + lead / total) / 2, both @ slope, by_inverse @ slope

    @cached_property
    def _at_risk(self) -> RiskSets:
        return RiskSets(None, self.stop, self.event, self.blocks, int(self.blocks.max()) + 1)

    @cached_property
    def _failed_otherwise(self) -> RiskSets:
        start = np.where(self.competing, self.stop, -1.0)
        stop = np.where(self.competing, 2 * self.stop.max() + 1, self.stop)
        return RiskSets(start, stop, self.event, self.blocks, int(self.blocks.max()) + 1)


def _pairs(sets: RiskSets, case: Floats, other: Floats, rank: Ints) -> tuple[Floats, Floats]:
    first, second = pair_sums(sets, sets.fails, sets.sort(case), sets.sort(other), sets.sort(rank))
    return sets.unsort(first) * case[:, None], sets.unsort(second) * other[:, None]


class Horizon:
    """The outcomes as known at one time. A row counts for 1/G(T−) if it has failed, 1/G(t) if it
    is still followed, and nothing if it has been censored.
    """

    def __init__(self, outcomes: Outcomes, time: float, cases: Bools | None = None) -> None:
        """The `cases` are by default those who have had the event."""
        self._outcomes, self._time = outcomes, time
        self.cases = outcomes.event & (outcomes.stop <= time) if cases is None else cases
        known = outcomes.event | outcomes.competing | (outcomes.stop > time)
        uncensored = outcomes.censoring.until(time)
        self._inverse = np.divide(1, uncensored, out=np.zeros(len(known)), where=known)
        self._weighted = outcomes.weights * self._inverse

    def _through_censoring(self, by_inverse: Floats) -> Floats:
        return self._outcomes.censoring.influence_until(self._time, -by_inverse)

    def _whole(self, by_weighted: Floats) -> Floats:
        """The influence, from the derivative in the log of weight/G."""
        return by_weighted + self._through_censoring(by_weighted)

    def mean(self, values: Floats | Bools, among: Bools | None = None) -> Measure:
        """The mean of something that censoring hides."""
        shares = self._outcomes.weights if among is None else self._outcomes.weights * among
        shares = shares / shares.sum()
        terms = shares * self._inverse * values
        return terms.sum(), self._whole(terms) - shares * terms.sum()

    def brier(self, risk: Floats) -> Measure:
        """The mean squared error of the risk (Gerds and Schumacher, 2006)."""
        return self.mean((self.cases - risk) ** 2)

    @cached_property
    def _null_brier(self) -> Measure:
        # The common risk minimises the score, so its own influence drops out.
        common = self._weighted @ self.cases / self._weighted.sum()
        return self.brier(np.full(len(self.cases), common))

    def ipa(self, risk: Floats) -> Measure:
        """1 − the Brier score over that of one risk for all (Kattan and Gerds, 2018)."""
        (own, by_own), (null, by_null) = self.brier(risk), self._null_brier
        if not null > 0:
            return self._outcomes.undefined()
        return 1 - own / null, (own / null * by_null - by_own) / null

    def auc(self, risk: Floats) -> Measure:
        """The chance that a case has a higher risk than any other row (Blanche et al., 2013)."""
        blocks, rank = self._outcomes.blocks, tied_ranks(risk)
        if blocks.any():
            rank = np.unique(blocks * len(rank) + rank, return_inverse=True)[1]
        cases, controls = self._weighted * self.cases, self._weighted * ~self.cases
        below, all_controls = _weight_below(controls, rank, blocks)
        under, all_cases = _weight_below(cases, rank, blocks)
        if not (total := cases @ all_controls) > 0:
            return self._outcomes.undefined()
        value = cases @ below / total
        change = cases * (below - value * all_controls)
        change += controls * ((1 - value) * all_cases - under)
        return float(value), self._whole(change / total)

    def uno(self, risk: Floats) -> Measure:
        """The concordance of events up to this time (Uno et al., 2011). G must be one curve."""
        value, direct, by_inverse = self._outcomes.ordered_pairs(
            tied_ranks(risk), self.cases, self._inverse
        )
        return value, direct + self._through_censoring(by_inverse)

    def observed_expected(self, risk: Floats) -> Measure:
        """The observed risk over the mean predicted one."""
        shares = self._outcomes.weights / self._outcomes.weights.sum()
        if not (expected := shares @ risk) > 0:
            return self._outcomes.undefined()
        observed, influence = self.mean(self.cases)
        ratio = observed / float(expected)
        return float(ratio), (influence - ratio * shares * (risk - expected)) / expected

    def calibration_slope(self, risk: Floats) -> Measure:
        """b in the weighted binomial regression cloglog P(event) = a + b cloglog(risk)."""
        known = self._weighted > 0
        link = np.log(-np.log1p(-np.clip(risk[known], _ROUNDING, 1 - _ROUNDING)))
        weights, cases = self._weighted[known], self.cases[known]
        overlap = cases.any() and not cases.all()
        for high, low in ((cases, ~cases), (~cases, cases)):
            overlap = overlap and link[high].min() < link[low].max() - 1e-9
        if not overlap:
            return self._outcomes.undefined()
        x = np.column_stack([np.ones(len(link)), link - link.mean()])
        params = np.array([np.log(-np.log1p(-weights @ cases / weights.sum())), 0.0])
        loglik, score, curvature = _cloglog(x @ params, cases) * weights
        for _ in range(_MAXITER):
            inverse = np.linalg.pinv(x.T @ (x * curvature[:, None]))
            step = inverse @ (score @ x)
            if np.abs(step).max() < 1e-10 * (1 + np.abs(params).max()):
                change = np.zeros(len(risk))
                change[known] = score * (x @ inverse[1])
                return params[1], self._whole(change)
            least = loglik.sum() * (1 + _ROUNDING)
            while (found := _cloglog(x @ (params + step), cases) * weights)[0].sum() < least:
                step /= 2
            params, (loglik, score, curvature) = params + step, found
        return self._outcomes.undefined()


def _cloglog(linear: Floats, cases: Bools) -> Floats:
    """Each row's binomial log-likelihood, its derivative, and minus its second derivative."""
    hazard = np.exp(np.clip(linear, -200, 200))
    terms = np.stack([-hazard, -hazard, hazard])
    own = hazard[cases]
    risk = -np.expm1(-own)
    slope = own * np.exp(-own) / risk
    terms[:, cases] = np.log(risk), slope, slope * (own + slope - 1)
    return terms


def _weight_below(weights: Floats, rank: Ints, blocks: Ints) -> tuple[Floats, Floats]:
    """For each row, the weight of lower rank in its block, with half of the tied; and all of it.

    Every rank in a block lies above those of the blocks before it.
    """
    tied, totals = np.bincount(rank, weights), np.bincount(blocks, weights)
    below = (tied.cumsum() - tied / 2)[rank] - (totals.cumsum() - totals)[blocks]
    return below, np.asarray(totals[blocks], dtype=float)
