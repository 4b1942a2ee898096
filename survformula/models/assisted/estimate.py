"""The two stages: a model for the status, then Cox's equations with its probabilities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from survformula.arrays import Floats
from survformula.core.cox import CoxFit
from survformula.core.regression import Names, Regression, fit_regression
from survformula.errors import SurvformulaError
from survformula.formula.design import UNKNOWN, Design
from survformula.models.common.model import Options, sorted_design

EventLink = Literal["logit", "probit", "cloglog", "cauchy", "auto"]
Replace = Literal["all", "missing"]

EVENT_MODEL = "event_model"
EVENT = 1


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
    events = _fit_event_model(design, options.event_link)
    status, weights = design.response.outcome, design.case_weights()
    replaced = (status == UNKNOWN) | (options.replace == "all")
    expected = np.where(replaced, events.probabilities()[:, EVENT], status)
    sets, covariates = sorted_design(design, replaced | (status == EVENT))
    cox = CoxFit(
        sets,
        covariates,
        sets.sort(weights * expected),
        None if design.weights is None else sets.sort(weights),
        maxiter=options.maxiter,
        tol=options.tol,
    )
    return AssistedFit(events, cox, weights * replaced)


def check_statuses(design: Design) -> None:
    """The event model needs to see both an event and a censored subject."""
    response = design.response
    unknown, censored, events = np.bincount(response.outcome - UNKNOWN, minlength=3)
    if events and censored:
        return
    if not events and not censored:
        raise SurvformulaError(
            f"There are no known statuses: the status in {response.text} is missing in all "
            f"{unknown:,} rows used, so event_model has nothing to learn from. Check the column."
        )
    reading = f" (read as {response.reading})" if response.reading else ""
    opening = (
        f"The {events + censored:,} known statuses in {response.text} are all "
        f"{'events' if events else 'censored'}{reading}, so event_model cannot be fitted."
    )
    if unknown:
        raise SurvformulaError(
            f"{opening} If a missing status means {'censored' if events else 'an event'}, fill it "
            "in; otherwise these data cannot tell what the missing statuses were."
        )
    remedy = "With no censoring, leave event_model out." if events else "There are no events."
    raise SurvformulaError(f"{opening} {remedy} Check how the status is coded.")


def _fit_event_model(design: Design, link: EventLink) -> Regression:
    check_statuses(design)
    model = design.auxiliary[EVENT_MODEL]
    groups = model.groups
    names = Names(
        EVENT_MODEL,
        model.columns,
        ("censored", "event"),
        "rows of known status",
        groups.labels if groups else (),
    )
    return fit_regression(
        model.x,
        design.response.outcome,
        names,
        weights=design.weights,
        groups=groups.codes if groups else None,
        link=link,
    )
