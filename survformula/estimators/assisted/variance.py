"""The model-based covariance of an assisted fit, for its coefficients and for its curves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from survformula.arrays import Floats
from survformula.estimators.assisted.equations import Replace, TwoStages
from survformula.formula.design import Design
from survformula.inference.baseline import Baseline
from survformula.inference.hazards import Increments, Martingale
from survformula.inference.units import Uncertainty, Units


class ModelVariance:
    """Mondal's (2014) (A.12), (A.13) and (3.7), for independent rows whose weights are counts.

    A row acts only at its own time, through its event weight (3.8), and through the event
    model (3.9). It stands for w independent copies, so it enters with √w, not w.
    """

    def __init__(self, fit: TwoStages, design: Design, units: Units, replacing: Replace) -> None:
        cox = fit.cox
        self._fit, self._units = fit, units
        self._root = np.sqrt(cox.sets.sort(design.case_weights()))
        scores = cox.sweep.deviations() * (cox.likelihood.event / self._root)[:, None]
        direct = cox.influence(scores)
        self._direct = Uncertainty.robust(direct, self._units)
        slope = fit.jacobian()
        self._whiten: Floats = np.eye(len(slope))
        self.covariance: Floats
        if replacing == "all":
            # Event weights depend on times and covariates alone, so the parts are uncorrelated.
            self._whiten = fit.events.expected_root()
            self._events, slope = Uncertainty(np.eye(len(slope))), self._whiten.T @ slope
            self.covariance = self._direct.covariance + slope.T @ slope
        else:
            # A status that is kept enters both parts, which the row's shared multiplier allows for.
            on_events = cox.sets.sort(fit.events.influence()) / self._root[:, None]
            self._events = Uncertainty.robust(on_events, self._units)
            self.covariance = Uncertainty.robust(direct + on_events @ slope, self._units).covariance
        self._jacobian = slope

    def baseline(self) -> Baseline:
        return _JumpBaseline(
            self._fit.cox,
            self._units,
            self._direct,
            {self._events: self._fit.hazard_gradient() @ self._whiten},
            events=self._events,
            jacobian=self._jacobian,
            jumps=self._fit.cox.sweep.jumps / self._root,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _JumpBaseline(Baseline):
    """Here `coefficients` is the uncertainty that β would have with the event model known."""

    events: Uncertainty
    jacobian: Floats
    jumps: Floats

    def increments(self, x: Floats, offset: Floats, stratum: int) -> Increments:
        increments = super().increments(x, offset, stratum)
        gradients = dict(increments.gradients)
        # The event model also moves the hazard through β (A.16).
        gradients[self.events] += gradients[self.coefficients] @ self.jacobian.T
        return replace(increments, gradients=gradients)

    def coefficient_gradients(self) -> dict[Uncertainty, Floats]:
        return super().coefficient_gradients() | {self.events: self.jacobian.T}

    def martingale(self, stratum: int) -> Martingale:
        sets = self.fit.sets
        rows = sets.rows(stratum)
        hi = sets.hi[rows] - sets.slots(stratum).start
        return Martingale(self.units, np.arange(rows.start, rows.stop), hi, self.jumps[rows])
