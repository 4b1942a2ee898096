"""A model-assisted Cox fit, with either of its variances."""

from __future__ import annotations

from functools import cached_property

from survformula.estimators.assisted.equations import AssistedOptions, solve
from survformula.estimators.assisted.variance import ModelVariance
from survformula.estimators.cox.fit import ProportionalFit
from survformula.inference.baseline import Baseline
from survformula.inference.units import Uncertainty, Units
from survformula.missing.completed import Completed


class AssistedFit(ProportionalFit):
    def __init__(self, completed: Completed, options: AssistedOptions) -> None:
        self._stages = stages = solve(completed, options)
        cox, self._model_based = stages.cox, None
        if options.cov_type == "nonrobust":
            units = Units.of(completed.design.nobs, None, cox.sets.order)
            self._model_based = ModelVariance(stages, completed.design, units, options.replace)
            uncertainty = Uncertainty(self._model_based.covariance)
        else:
            units = completed.units(cox.sets.order)
            influence = units.chained(units.pool(cox.influence()), stages.jacobian())
            uncertainty = Uncertainty.of(influence)
        super().__init__(completed, cox, units, uncertainty)

    @cached_property
    def baseline(self) -> Baseline:
        if self._model_based is not None:
            return self._model_based.baseline()
        events = self.units.auxiliary
        gradients = {events: self._stages.hazard_gradient()} if events else {}
        return Baseline(self.cox, self.units, self.uncertainty, gradients)
