"""The two stages: a model for the status, then Cox's equations with its probabilities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from survformula.arrays import Floats
from survformula.core.cox import CoxFit
from survformula.core.regression import Regression
from survformula.formula.design import UNKNOWN, Design
from survformula.models.assisted.events import EVENT, EventLink, fit_event_model
from survformula.models.common.model import Options, fit_cox, sorted_design

Replace = Literal["all", "missing"]


@dataclass(frozen=True, kw_only=True)
class AssistedOptions(Options):
    event_link: EventLink = "logit"
    replace: Replace = "all"


@dataclass(frozen=True, eq=False)
class AssistedFit:
    """The event model, and the Cox fit whose event weights it supplies."""

    events: Regression
    cox: CoxFit
    replaced: Floats
    """In the design's order: the row's case weight if its status is replaced, else zero."""

    def sensitivity(self) -> Floats:
        """The Cox coefficients' derivatives in the event model's, q × p (from A.11)."""
        deviations = self.cox.sets.unsort(self.cox.sweep.deviations())
        deviations *= self.replaced[:, None]
        return self.cox.influence(self.events.contract(deviations, EVENT))

    def hazard_gradient(self) -> Floats:
        """The hazard increments' derivatives in them at fixed β, slots × q (A.15)."""
        sets = self.cox.sets
        gradient = sets.event_sums(sets.sort(self.events.gradient(EVENT) * self.replaced[:, None]))
        gradient /= self.cox.sweep.total[:, None]
        return gradient


def fit_assisted(design: Design, options: AssistedOptions) -> AssistedFit:
    """Solve (2.11), then (2.4)."""
    events = fit_event_model(design, options.event_link)
    status, weights = design.response.outcome, design.case_weights()
    replaced = (status == UNKNOWN) | (options.replace == "all")
    expected = np.where(replaced, events.probabilities()[:, EVENT], status)
    sets, covariates = sorted_design(design, expected > 0)
    cox = fit_cox(design, options, sets, covariates, sets.sort(expected))
    return AssistedFit(events, cox, weights * replaced)
