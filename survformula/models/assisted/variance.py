"""The two covariances of an assisted fit, for its coefficients and for its curves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from survformula.arrays import Floats
from survformula.formula.design import Design
from survformula.inference.baseline import Baseline
from survformula.inference.hazards import Increments, Martingale
from survformula.inference.units import Parameters, Units
from survformula.models.assisted.estimate import AssistedFit, Replace


class RobustVariance:
    """The infinitesimal jackknife of both stages together."""

    def __init__(self, fit: AssistedFit, design: Design) -> None:
        cox = fit.cox
        self._fit, self._units = fit, Units.of(design.nobs, design.clusters, cox.sets.order)
        on_events = cox.sets.sort(fit.events.influence())
        influence = cox.influence()
        influence += on_events @ fit.sensitivity()
        self._events = Parameters.robust(on_events, self._units)
        self._coefficients = Parameters.robust(influence, self._units)
        self.covariance = self._coefficients.covariance

    def baseline(self) -> Baseline:
        gradients = {self._events: self._fit.hazard_gradient()}
        return Baseline(self._fit.cox, self._units, self._coefficients, gradients)


class ModelVariance:
    """Mondal's (A.12), (A.13) and (3.7), for independent rows whose weights are counts.

    A row acts only at its own time, through its event weight (3.8), and through the event
    model (3.9). It stands for w independent copies, so it enters with √w, not w.
    """

    def __init__(self, fit: AssistedFit, design: Design, replacing: Replace) -> None:
        cox = fit.cox
        self._fit, self._units = fit, Units.of(design.nobs)
        self._root = np.sqrt(cox.sets.sort(design.case_weights()))
        scores = cox.sweep.deviations() * (cox.likelihood.event / self._root)[:, None]
        direct = cox.influence(scores)
        self._direct = Parameters.robust(direct, self._units)
        slope = fit.sensitivity()
        self._whiten: Floats = np.eye(len(slope))
        self.covariance: Floats
        if replacing == "all":
            # Event weights depend on times and covariates alone, so the parts are uncorrelated.
            self._whiten = fit.events.expected_root()
            self._events, slope = Parameters(np.eye(len(slope))), self._whiten.T @ slope
            self.covariance = self._direct.covariance + slope.T @ slope
        else:
            # A status that is kept enters both parts, which the row's shared multiplier allows for.
            on_events = cox.sets.sort(fit.events.influence()) / self._root[:, None]
            self._events = Parameters.robust(on_events, self._units)
            self.covariance = Parameters.robust(direct + on_events @ slope, self._units).covariance
        self._sensitivity = slope

    def baseline(self) -> Baseline:
        return _JumpBaseline(
            self._fit.cox,
            self._units,
            self._direct,
            {self._events: self._fit.hazard_gradient() @ self._whiten},
            events=self._events,
            sensitivity=self._sensitivity,
            jumps=self._fit.cox.sweep.jumps / self._root,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _JumpBaseline(Baseline):
    """Here `coefficients` is the uncertainty that β would have with the event model known."""

    events: Parameters
    sensitivity: Floats
    jumps: Floats

    def increments(self, x: Floats, offset: Floats, stratum: int) -> Increments:
        increments = super().increments(x, offset, stratum)
        gradients = dict(increments.gradients)
        # The event model also moves the hazard through β (A.16).
        gradients[self.events] += gradients[self.coefficients] @ self.sensitivity.T
        return replace(increments, gradients=gradients)

    def coefficient_gradients(self) -> dict[Parameters, Floats]:
        return super().coefficient_gradients() | {self.events: self.sensitivity.T}

    def martingales(self, stratum: int) -> tuple[Martingale, ...]:
        sets = self.fit.sets
        rows = sets.rows(stratum)
        hi = sets.hi[rows] - sets.slots(stratum).start
        return (Martingale(self.units.codes[rows], hi, self.jumps[rows]),)
