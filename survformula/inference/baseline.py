"""A Cox-type fit's hazard for a given subject, with its influence functions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from survformula._ext.sweep import add_outer
from survformula.arrays import LARGEST_EXPONENT, Floats, Ints
from survformula.core.cox import CoxFit
from survformula.core.row_blocks import stacked
from survformula.inference.curves import Curve
from survformula.inference.hazards import Increments, Martingale, cumulate, positions
from survformula.inference.influence import Gradients, Influence, add_gradients
from survformula.inference.units import Uncertainty, Units


@dataclass(frozen=True, eq=False)
class Baseline:
    """Breslow's estimator, or Efron's, and its uncertainty.

    `coefficients` is the uncertainty of `fit.params`. If it has no influence the variance is
    Tsiatis's model-based one, as in R, and `units` must be the rows. `gradients` holds the
    derivatives of `fit.sweep.hazard`, slots × q, in any parameters that move the event
    weights alone, with the coefficients held fixed.
    """

    fit: CoxFit
    units: Units
    coefficients: Uncertainty
    gradients: Mapping[Uncertainty, Floats] = field(default_factory=dict)

    def times(self, stratum: int) -> Floats:
        return self.fit.sets.times[self.fit.sets.slots(stratum)]

    def hazard(self, stratum: int) -> Floats:
        """The increments for a relative risk of one."""
        return self.fit.sweep.hazard[self.fit.sets.slots(stratum)]

    def relative_risks(self, x: Floats, offset: Floats, strata: Ints) -> Floats:
        def some(rows: slice) -> Floats:
            own = strata if len(strata) == 1 else strata[rows]
            columns, shift = self.fit.covariates.standardise(x[rows], offset[rows], own)
            eta = columns @ self.fit.coefficients + shift - self.fit.sweep.shift
            return np.exp(np.minimum(eta, LARGEST_EXPONENT))

        return stacked(some, *x.shape)

    def cumhaz(self, x: Floats, offset: Floats, stratum: int, times: Floats) -> Floats:
        """Times × subjects."""
        at_times = cumulate(self.hazard(stratum))[positions(self.times(stratum), times)]
        return np.outer(at_times, self.relative_risks(x, offset, np.array([stratum])))

    def increments(self, x: Floats, offset: Floats, stratum: int) -> Increments:
        """For one subject, whose `x` is a matrix of one row."""
        fit, slots, strata = self.fit, self.fit.sets.slots(stratum), np.array([stratum])
        risk = float(self.relative_risks(x, offset, strata)[0])
        hazard = self.hazard(stratum)
        slope = fit.sweep.hazard_gradient(slots)
        add_outer(slope, hazard, -fit.covariates.standardise(x, offset, strata)[0][0])
        slope *= -risk * fit.covariates.scale
        gradients = {key: risk * gradient[slots] for key, gradient in self.gradients.items()}
        gradients[self.coefficients] = slope
        return Increments(risk * hazard, self.martingale(stratum), gradients, risk)

    def central(self, stratum: int) -> Increments:
        """The hazard at the covariates' centre, for a relative risk of one."""
        covariates = self.fit.covariates
        offset = covariates.offset_centre[[stratum]] + self.fit.sweep.shift
        return self.increments(covariates.centre[[stratum]], offset, stratum)

    def martingale(self, stratum: int) -> Martingale:
        """The rows' influence on `hazard`, with all parameters held fixed."""
        sets, sweep = self.fit.sets, self.fit.sweep
        rows, slots = sets.rows(stratum), sets.slots(stratum)
        hi = sets.hi[rows] - slots.start
        if not self.coefficients.has_influence:
            # Independent jumps whose squares add up to each increment's variance.
            event = self.fit.likelihood.event[rows]
            failed = np.flatnonzero(event)
            slot = hi[failed] - 1
            shares = event[failed] / sweep.events[slots][slot]
            jump = np.sqrt(shares * sweep.variance[slots][slot])
            return Martingale(self.units, rows.start + failed, hi[failed], jump)
        lo = None if sets.start is None else sets.lo[rows] - slots.start
        own = np.arange(rows.start, rows.stop) if self.units.pooled else self.units.codes[rows]
        rate = sweep.variance[slots]
        return Martingale(self.units, own, hi, sweep.jumps[rows], sweep.risk[rows], rate, lo)

    def curve(self, x: Floats, offset: Floats, stratum: int, times: Floats) -> Curve:
        """One subject's cumulative hazard at increasing `times`."""
        return cumhaz_curve(self.increments(x, offset, stratum), self.times(stratum), times)

    def standard_errors(self, x: Floats, offset: Floats, stratum: int, times: Floats) -> Floats:
        """Those of `curve`, times × subjects, from one pass over the rows.

        Per unit of relative risk, a subject's influence function is the central subject's plus
        Λ(t) (x − centre) times the coefficients'.
        """
        centre = self.fit.covariates.centre[[stratum]]
        central = cumhaz_curve(self.central(stratum), self.times(stratum), times)
        process, sources = central.process, self.coefficient_gradients()
        cross = np.sum([process.covariance_with(key) @ g.T for key, g in sources.items()], axis=0)
        covariance = Influence(process.size, x.shape[1], (), sources).covariance()
        gaps, level = x - centre, central.estimate[:, None]
        variance = 2 * cross @ gaps.T + level * np.sum(gaps @ covariance * gaps, axis=1)
        variance = np.maximum(central.se[:, None] ** 2 + level * variance, 0.0)
        return np.sqrt(variance) * self.relative_risks(x, offset, np.array([stratum]))

    def coefficient_gradients(self) -> dict[Uncertainty, Floats]:
        """The derivatives of `fit.params` in each source of their uncertainty."""
        return {self.coefficients: np.eye(len(self.fit.params))}


class ProportionalHazards:
    """Those of some subjects in a stratum, as a `SharedHazard`."""

    def __init__(self, baseline: Baseline, x: Floats, offset: Floats, stratum: int) -> None:
        self._baseline, self._stratum, self.times = baseline, stratum, baseline.times(stratum)
        count = len(self.times)
        entries = baseline.hazard(stratum), np.zeros(count, dtype=np.intp), np.arange(count + 1)
        self.base = sparse.csr_array(entries, shape=(count, 1))
        self.risks = baseline.relative_risks(x, offset, np.array([stratum]))[None]
        self.varying = np.empty((0, len(x)))
        self._gaps = x - baseline.fit.covariates.centre[stratum]
        self._sources = baseline.coefficient_gradients()

    @cached_property
    def _central(self) -> Increments:
        return self._baseline.central(self._stratum)

    def constants(self, subjects: Ints) -> Gradients:
        return {key: self._gaps[subjects] @ slope for key, slope in self._sources.items()}

    def add_influence(
        self, out: Floats, slots: slice, weights: Floats, subjects: Ints
    ) -> Gradients:
        weights *= self.risks[0, subjects]
        gradients: Gradients = {
            key: weights.T @ g[slots] for key, g in self._central.gradients.items()
        }
        return add_gradients(gradients, self._central.martingale.add_sums(out, slots, weights))


def cumhaz_curve(increments: Increments, event_times: Floats, times: Floats) -> Curve:
    where = positions(event_times, times)
    estimate, process = cumulate(increments.values)[where], increments.integral()
    del increments  # Its gradients can be as large as the design matrix.
    return Curve(times, estimate, process.take(where), "cumhaz")
