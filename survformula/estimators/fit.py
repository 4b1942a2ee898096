"""What an estimator hands to its results, and to every effect that is derived from a fit."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal

import numpy as np

from survformula.arrays import Floats, take_rows
from survformula.errors import UnavailableError
from survformula.formula.design import Subjects
from survformula.inference.band_rules import BandRule
from survformula.inference.curves import Curve
from survformula.inference.influence import Process
from survformula.inference.quantiles import step_quantile
from survformula.inference.skew import Skew
from survformula.inference.timeline import Timeline
from survformula.inference.units import Uncertainty, Units
from survformula.missing.completed import Completed
from survformula.parallel import progress_bar

What = Literal["survival", "cumhaz", "incidence"]
Predicted = Literal["survival", "cumhaz", "incidence", "hazard"]
"""Only a smooth curve has a hazard."""

_MEDIAN_CELLS = 1 << 22


@dataclass(frozen=True)
class Quantity:
    """Which curve is wanted. `cause` is a position in the response's causes."""

    what: Predicted
    cause: int | None = None
    form: str | None = None


class Fit:
    """An estimator's answer, in the user's units.

    A subclass sets the attributes and, if it predicts, supplies `timeline`, `estimates` and
    `curve`. The other methods have defaults, which it may replace with faster ones. It issues no
    warnings while fitting, since the bootstrap refits it: they go in `problems`.
    """

    completed: Completed
    units: Units
    """From `completed.units`. Every influence function of the fit is on these."""
    params: Floats
    """The coefficients that do not vary with time."""
    uncertainty: Uncertainty
    converged: bool

    @property
    def covariance(self) -> Floats:
        return self.uncertainty.covariance

    @property
    def robust(self) -> bool:
        return self.uncertainty.has_influence

    def problems(self) -> list[str]:
        """What the user must be told before reading the estimates."""
        return []

    def key_influence(self) -> Floats:
        """By row of the cohort, for a robust fit: the influence that calibration serves."""
        return take_rows(self._key_influence(), self.completed.cohort_units(self.units).codes)

    def _key_influence(self) -> Floats:
        """By unit. A fit with coefficients that vary adds those, at a few times."""
        assert self.uncertainty.influence is not None
        return self.uncertainty.influence

    def largest_shares(self) -> Floats:
        """For each of `params` in a robust fit, the largest part of its variance from one unit."""
        return self.uncertainty.largest_shares()

    def logliks(self) -> tuple[float, float]:
        """The log-likelihood with all coefficients zero, and at its maximum."""
        raise UnavailableError("This estimator maximises no likelihood.")

    @cached_property
    def band_rule(self) -> BandRule:
        return self.completed.evidence(robust=self.robust).for_curves()

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        raise NotImplementedError

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        """Times × subjects, for subjects of one stratum at increasing times within follow-up."""
        raise NotImplementedError

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        """The same for one subject, with its uncertainty."""
        raise NotImplementedError

    def pointwise(
        self, subjects: Subjects, times: Floats, quantity: Quantity
    ) -> tuple[Floats, Floats]:
        """`estimates`, with their standard errors."""
        found = self.together(subjects, times, quantity, -np.inf)
        if found is None:
            found = np.full((2, len(times), len(subjects.index)), np.nan)
        estimate, se = found
        left = np.flatnonzero(np.isnan(se).any(axis=0))
        for row in progress_bar(left, description="Predicting"):
            curve = self.curve(subjects.take(np.array([row])), times, quantity)
            estimate[:, row], se[:, row] = curve.estimate, curve.se
        return estimate, se

    def together(
        self, subjects: Subjects, times: Floats, quantity: Quantity, since: float
    ) -> Floats | None:
        """The same for those event-free at `since`, without a pass over the rows for each.

        None where that would save nothing. A subject with a NaN error is left to `curve`.
        """
        return None

    def summed(
        self, subjects: Subjects, weights: Floats, times: Floats, quantity: Quantity
    ) -> Process:
        """The influence on a weighted sum of the curves of some subjects of one stratum."""
        each = (subjects.take(np.array([row])) for row in range(len(weights)))
        curves = (self.curve(subject, times, quantity) for subject in each)
        return reduce(
            operator.add, (c.process.scaled(w) for c, w in zip(curves, weights, strict=True))
        )

    def medians(self, subjects: Subjects, timeline: Timeline) -> Floats:
        """The median survival times of subjects of one stratum."""
        times, rows = timeline.times[timeline.times <= timeline.end], np.arange(len(subjects.index))
        count = 1 + min(len(rows) * len(times) // _MEDIAN_CELLS, len(rows) - 1)
        return np.array(
            [
                step_quantile(times, 1 - survival, 0.5, timeline.end)
                for block in progress_bar(np.array_split(rows, count), description="Medians")
                for survival in self.estimates(subjects.take(block), times, Quantity("survival")).T
            ]
        )

    def skew(self, subjects: Subjects) -> Skew | None:
        """Where the errors of these subjects' curves have a skewed part."""
        return None

    def check_path(self, rows: Subjects) -> None:
        """A fit whose hazard at a time is not settled by that time's row refuses here."""

    def check_estimates(self, estimates: Floats, quantity: Quantity) -> None:
        """An estimator whose predictions can leave their range warns here."""
