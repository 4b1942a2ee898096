"""Failures of unknown cause: their event weights, and what estimating those adds to a variance."""

from __future__ import annotations

from typing import cast

import numpy as np

from survformula._ext import pooling
from survformula.arrays import Floats
from survformula.core.cox import CoxFit
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError
from survformula.formula.design import UNKNOWN, Design
from survformula.inference.units import Parameters, Units
from survformula.models.common.auxiliary import fit_auxiliary
from survformula.models.common.causes import holdings


class UnknownCauses:
    """The multinomial logit for the cause, fitted on the failures whose cause is known.

    `rows` are the other failures, as positions in sorted order.
    """

    def __init__(self, design: Design, sets: RiskSets, units: Units) -> None:
        model, response = design.auxiliary["cause_model"], design.response
        groups = None if model.groups is None else model.groups.codes
        levels = tuple(map(str, response.causes))
        self.codes = np.maximum(response.outcome, 0) - 1
        try:
            self.regression = fit_auxiliary(
                design, "cause_model", self.codes, levels, "failures of known cause"
            )
        except SurvformulaError as error:
            raise SurvformulaError(f"{error} {holdings(response)}") from None
        self.parameters = Parameters.robust(sets.sort(self.regression.influence()), units)

        self.rows = np.flatnonzero(sets.sort(response.outcome) == UNKNOWN)
        original = sets.order[self.rows]
        self._slots = sets.hi[self.rows] - 1
        self._x, self._groups = model.x[original], None if groups is None else groups[original]
        self._weights = (
            np.ones(len(original)) if design.weights is None else design.weights[original]
        )
        self.probabilities = self.regression.probabilities(self._x, self._groups)

    def _event_gradient(self, cause: int) -> Floats:
        """The derivative of these rows' event weights in the cause model's parameters."""
        return self.regression.gradient(cause, self._x, self._groups) * self._weights[:, None]

    def coefficient_loadings(self, fit: CoxFit, cause: int) -> Floats:
        """Each unit's influence on `fit.params` through the cause model: R_j ω_i in section 3."""
        deviations = fit.covariates.x[self.rows] - fit.sweep.mean[self._slots]
        gradient = fit.influence(self._event_gradient(cause).T @ deviations)
        return cast(Floats, self.parameters.loadings) @ gradient

    def hazard_gradient(self, fit: CoxFit, cause: int) -> Floats:
        """The derivative of the hazard increments at fixed coefficients: dR*_j in section 3."""
        by_row = self._event_gradient(cause) / fit.sweep.total[self._slots, None]
        return pooling.sum_by_code(self._slots, np.ascontiguousarray(by_row), len(fit.sets.times))
