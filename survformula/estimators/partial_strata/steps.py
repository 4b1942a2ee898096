"""The E-step and the M-step (Detais and Dupuy 2008, section 3).

A *posterior* holds the paper's Q for the rows of unknown stratum: strata × those rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survformula.arrays import LARGEST_EXPONENT, Floats
from survformula.core.covariates import Covariates
from survformula.core.cox import CoxFit
from survformula.core.newton import MAXITER, TOL, maximise
from survformula.core.partial_likelihood import PartialLikelihood, Sweep
from survformula.core.regression import Regression
from survformula.core.risksets import RiskSets
from survformula.estimators.partial_strata.binned import BinnedData
from survformula.formula.design import UNKNOWN

# EM could never leave a probability of exactly zero.
_LEAST_PROBABILITY = 1e-100
_GROWING = 1.001
_VISIBLE = 1e-4


@dataclass(frozen=True, eq=False)
class EMState:
    """The parameters, with β on the scale of the sample's covariates."""

    coefficients: Floats
    gamma: Floats
    hazard: Floats
    """Positions × strata: the baseline increments."""

    @cached_property
    def cumhaz(self) -> Floats:
        return self.hazard.cumsum(axis=0)


class EMSteps:
    """The M-step is a stratified Cox fit in which a row of unknown stratum has a copy in each."""

    def __init__(self, sample: BinnedData) -> None:
        self.sample, pooled, x = sample, sample.sets, sample.covariates
        self._model = sample.stratum_model()
        self._shares = (sample.strata == np.arange(sample.nstrata)[:, None]).astype(float)
        strata, rows = np.nonzero(self._shares + (sample.strata == UNKNOWN))
        sets = RiskSets(None, pooled.stop[rows], pooled.fails[rows], strata, sample.nstrata)
        offset = None if x.offset is None else x.offset[rows]
        self._sets, self._covariates = sets, Covariates(sets, x.x[rows], x.names, offset)
        self._cells = sets.sort(strata * len(sample.strata) + rows)
        self._weights = sets.sort(sample.weights[rows])
        self._slot_strata = np.arange(sample.nstrata).repeat(np.diff(sets.slot_bounds))
        self._slot_positions = np.searchsorted(pooled.times, sets.times) + 1
        self._positions = pooled.hi[sample.unknown]
        # The censored read the row of zeros that follows the bins' log hazards.
        self._bins = np.where(pooled.fails[sample.unknown], sample.bins[self._positions], -1)
        self._revived = np.zeros((sample.nstrata, len(sample.bounds) - 1), dtype=bool)

    def start(self) -> tuple[EMState, Floats]:
        """A first estimate, and the posterior that the rows of known stratum suggest."""
        sample, model = self.sample, self._model
        names = replace(model.names, rows="rows of known stratum")
        known = replace(model, names=names, rows=sample.strata != UNKNOWN).fit(sample.strata)
        prior = np.ascontiguousarray(known.probabilities()[sample.unknown].T)
        cox = self._fit_cox(self.shares(prior), maxiter=2)
        return self._estimate(cox.coefficients, known.params, cox.sweep), prior

    def shares(self, posterior: Floats) -> Floats:
        """Q for every row, strata × rows, in a buffer that the next call overwrites."""
        self._shares[:, self.sample.unknown] = np.maximum(posterior, _LEAST_PROBABILITY)
        return self._shares

    def improve(self, posterior: Floats, last: EMState) -> EMState:
        """One Newton step each for β and γ, neither of which lowers the expected likelihood."""
        shares, x = self.shares(posterior), self._covariates
        likelihood = PartialLikelihood(self._sets, x.x, *self._weigh(shares), x.offset)
        found = maximise(likelihood.evaluate, last.coefficients * x.scale, maxiter=1, tol=0.0)
        gamma = self._model.step(shares.T, last.gamma)
        return self._estimate(found.params, gamma, found.last)

    def maximise(
        self, posterior: Floats, last: EMState, tol: float
    ) -> tuple[EMState, Regression, list[str]]:
        """The M-step in full, with the stratum model and any trouble with β."""
        shares = self.shares(posterior)
        # From zero, since an infinite coefficient shows in how the information has collapsed.
        cox = self._fit_cox(shares, tol=min(tol, TOL))
        strata = self._model.fit(shares.T, start=last.gamma)
        # Its parts hold the same columns, standardised, so the sorted copy can go.
        strata = replace(strata, x=strata.x[:0].copy())
        return self._estimate(cox.coefficients, strata.params, cox.sweep), strata, cox.problems()

    def expect(self, estimate: EMState, *, likelihood: bool = False) -> tuple[Floats, float]:
        """The posterior and, if asked for, the logarithm of the observed likelihood (2)."""
        sample, unknown = self.sample, self.sample.unknown
        eta = np.minimum(sample.predictor(estimate.coefficients), LARGEST_EXPONENT)
        log_prior = self._model.log_probabilities(estimate.gamma).T
        cumhaz = np.cumsum(estimate.hazard.T, axis=1)
        log_rate = np.zeros((sample.nstrata, len(sample.bounds)))
        with np.errstate(divide="ignore"):
            log_rate[:, :-1] = np.log(sample.by_bin(estimate.hazard).T)
        joint = log_prior.take(unknown, axis=1) + log_rate.take(self._bins, axis=1)
        joint -= np.exp(eta[unknown]) * cumhaz.take(self._positions, axis=1)
        largest = joint.max(axis=0)
        posterior = np.exp(joint - largest)
        total = posterior.sum(axis=0)
        posterior /= total
        if not likelihood:
            return posterior, np.nan
        strata, fails, positions = sample.strata, sample.sets.fails, sample.sets.hi
        terms = log_prior[strata, np.arange(len(eta))] - np.exp(eta) * cumhaz[strata, positions]
        terms += log_rate[strata, np.where(fails, sample.bins[positions], -1)]
        terms[unknown] = largest + np.log(total)
        return posterior, float(sample.weights @ (terms + fails * eta))

    def revive(self, posterior: Floats, before: EMState, after: EMState) -> Floats | None:
        """Raise the shares of any hazard that is growing, but from too near zero to be seen.

        Each bin of a stratum gets one such chance. None means that there was nothing to raise.
        """
        old, new = (self.sample.by_bin(estimate.hazard).T for estimate in (before, after))
        growing = (new > _GROWING * old) & ~self._revived
        hidden = growing[:, self._bins] & (self._bins >= 0) & (posterior < _VISIBLE)
        if not hidden.any():
            return None
        self._revived |= growing
        raised = np.where(hidden, _VISIBLE, posterior)
        return np.asarray(raised / raised.sum(axis=0))

    def _weigh(self, shares: Floats) -> tuple[Floats, Floats]:
        """Each copy's event weight and risk weight."""
        weights = self._weights * shares.take(self._cells)
        return weights * self._sets.fails, weights

    def _fit_cox(self, shares: Floats, *, maxiter: int = MAXITER, tol: float = TOL) -> CoxFit:
        return CoxFit(self._sets, self._covariates, *self._weigh(shares), maxiter=maxiter, tol=tol)

    def _estimate(self, coefficients: Floats, gamma: Floats, sweep: Sweep) -> EMState:
        """Lemma 3.2's increments, moved from each stratum's own centre to the common one."""
        x, sample = self._covariates, self.sample
        coefficients = coefficients / x.scale
        exponent = -(x.centre @ coefficients + x.offset_centre + sweep.shift)
        factor = np.exp(np.clip(exponent, -LARGEST_EXPONENT, LARGEST_EXPONENT))
        hazard = np.zeros((sample.npositions, sample.nstrata))
        hazard[self._slot_positions, self._slot_strata] = sweep.hazard * factor[self._slot_strata]
        return EMState(coefficients, gamma, hazard)
