"""Cox's equations with a fitted probability of an event in place of the status.

Mondal (2014) fits the event model by (2.11), and then solves (2.4). Copies of a row would differ
only in their event weight, so one row with the event weight w·m stands for both, at half the cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from survformula.arrays import Floats
from survformula.core.cox import CoxFit
from survformula.core.regression import Regression
from survformula.estimators.cox.equations import fit_cox, sorted_design
from survformula.estimators.options import Options
from survformula.formula.design import UNKNOWN, Design
from survformula.missing.completed import Completed
from survformula.missing.outcomes import UnknownStatuses
from survformula.missing.statuses import EVENT

Replace = Literal["all", "missing"]


@dataclass(frozen=True, kw_only=True)
class AssistedOptions(Options):
    replace: Replace = "all"


def with_event_model(cohort: Design, options: AssistedOptions) -> Completed:
    """The cohort's own rows, unsplit, with the fitted mechanism."""
    completed = Completed.of(cohort)
    statuses = UnknownStatuses.of(completed, options.event_link, options.tilt)
    statuses = replace(statuses, replaces_all=options.replace == "all")
    return completed.estimated_by(statuses, statuses.fit.influence())


@dataclass(frozen=True, eq=False)
class TwoStages:
    """The event model, and the Cox fit whose event weights it supplies."""

    events: Regression
    cox: CoxFit
    replaced: Floats
    """In the design's order: the derivative of the row's event weight in its fitted m."""

    def jacobian(self) -> Floats:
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


def solve(completed: Completed, options: AssistedOptions) -> TwoStages:
    design, statuses = completed.design, completed.find(UnknownStatuses)
    assert statuses is not None
    status, fitted = design.response.outcome, statuses.fit.regression.probabilities()
    unknown = status == UNKNOWN
    replaced = unknown | (statuses.replaces_all & (design.ids is None or design.ids.last))
    expected, slope = np.where(replaced, fitted[:, EVENT], status), design.case_weights() * replaced
    if statuses.tilt is not None:
        tilted, spread = statuses.tilted(fitted[unknown]), fitted[unknown].prod(axis=1)
        expected[unknown] = tilted[:, EVENT]
        slope[unknown] *= tilted.prod(axis=1) / np.where(spread > 0, spread, 1.0)
    sets, covariates = sorted_design(design, expected > 0)
    cox = fit_cox(design, options, sets, covariates, sets.sort(expected))
    return TwoStages(statuses.fit.regression, cox, slope)
