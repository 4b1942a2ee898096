"""One Cox fit for each cause, on common risk sets, and their joint uncertainty.

Follows the supplement to "Semiparametric regression and risk prediction with competing risks
data under missing cause of failure", sections 1 and 3.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.core.cox import CoxFit
from survformula.errors import SurvformulaError, listing
from survformula.formula.design import Design
from survformula.inference.baseline import Baseline
from survformula.inference.timeline import Timeline
from survformula.inference.units import Parameters, Units
from survformula.models.cause_specific.unknown import UnknownCauses
from survformula.models.common.causes import check_failures, holdings
from survformula.models.common.model import (
    CovType,
    Model,
    Options,
    ResultsT,
    default_cov_type,
    fit_cox,
    sorted_design,
)


@dataclass(frozen=True, kw_only=True)
class CauseOptions(Options):
    efron: bool = True
    cause: int = 0
    """The cause on view, in a model for one of them."""


class CauseModel(Model[CauseOptions, ResultsT]):
    """What the joint model and the view of one cause share."""

    _response = "Event"

    def _check_cov_type(self, options: CauseOptions) -> None:
        if options.cov_type == "nonrobust" and "cause_model" in self._design.auxiliary:
            raise SurvformulaError(
                "cov_type='nonrobust' would treat the modelled causes as known. With cause_model= "
                "the only covariance is 'robust': leave the option out."
            )


class CauseFits:
    """Causes are named by their position in the response's causes."""

    def __init__(self, design: Design, options: CauseOptions) -> None:
        _check_counts(design)
        modelled = "cause_model" in design.auxiliary
        self.causes = design.response.causes
        self.cov_type: CovType = "robust" if modelled else default_cov_type(design, options)
        self.sets, covariates = sorted_design(design)
        self._clusters = design.clusters if self.cov_type == "robust" else None
        self.units = self.units_in(self.sets.order)
        self.unknown = UnknownCauses(design, self.sets, self.units) if modelled else None
        self._outcome = self.sets.sort(design.response.outcome)

        self.fits: list[CoxFit] = []
        for cause in range(len(self.causes)):
            events = self._events(cause)
            try:
                fit = fit_cox(design, options, self.sets, covariates, events, efron=options.efron)
            except SurvformulaError as error:
                message = f"{self._about(cause, str(error))} {holdings(design.response)}"
                raise SurvformulaError(message) from None
            self.fits.append(fit)
        self.coefficients = [self._uncertainty(cause) for cause in range(len(self.causes))]

    def units_in(self, order: Ints) -> Units:
        return Units.of(len(order), self._clusters, order)

    def _events(self, cause: int) -> Floats:
        """By sorted row: whether it fails of the cause, or the probability where not known."""
        events = (self._outcome == cause + 1).astype(float)
        if self.unknown is not None:
            events[self.unknown.rows] = self.unknown.probabilities[:, cause]
        return events

    def _uncertainty(self, cause: int) -> Parameters:
        fit = self.fits[cause]
        if self.cov_type == "nonrobust":
            return Parameters(fit.covariance)
        own = Parameters.of_fit(fit, self.units)
        if self.unknown is None:
            return own
        loadings = self.unknown.coefficient_loadings(fit, cause)
        loadings += cast(Floats, own.loadings)
        return Parameters(loadings.T @ loadings, loadings)

    def covariance(self) -> Floats:
        """Of all the coefficients, cause after cause."""
        blocks = [[a.covariance_with(b) for b in self.coefficients] for a in self.coefficients]
        joint = np.block(blocks)
        return (joint + joint.T) / 2

    def problems(self, cause: int) -> list[str]:
        return [self._about(cause, problem) for problem in self.fits[cause].problems()]

    def _about(self, cause: int, message: str) -> str:
        return f"For cause {listing([self.causes[cause]])}, {message[0].lower()}{message[1:]}"

    @cached_property
    def baselines(self) -> list[Baseline]:
        unknown = self.unknown
        return [
            Baseline(
                fit,
                self.units,
                self.coefficients[cause],
                {unknown.parameters: unknown.hazard_gradient(fit, cause)} if unknown else {},
            )
            for cause, fit in enumerate(self.fits)
        ]

    def timeline(self, stratum: int, cause: int | None) -> Timeline:
        """Of one cause's curves, or with None of those for all causes together."""
        events = self.sets.fails * 1.0 if cause is None else self._events(cause)
        counts = self.fits[0].likelihood.weights if self.cov_type == "nonrobust" else None
        timeline = Timeline.of(
            self.sets, stratum, events if counts is None else events * counts, counts
        )
        if cause is None:
            return timeline
        return replace(timeline, times=timeline.times[self.moves(cause, self.sets.slots(stratum))])

    def moves(self, cause: int, slots: slice = slice(None)) -> Ints:
        """Which of the slots hold a failure that may be of this cause."""
        return np.flatnonzero(self.fits[cause].sweep.hazard[slots])


def _check_counts(design: Design) -> None:
    """Each cause needs more known failures than it has coefficients in either model."""
    needs = {"the formula": len(design.columns)}
    if "cause_model" in design.auxiliary:
        needs["cause_model"] = len(design.auxiliary["cause_model"].columns)
    source = max(needs, key=needs.__getitem__)
    check_failures(design.response, range(len(design.response.causes)), needs[source], source)
