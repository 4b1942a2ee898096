"""An estimated curve, and its pointwise and simultaneous limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import ndtri, stdtrit

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError
from survformula.inference.band_rules import BandRule
from survformula.inference.differences import Pair
from survformula.inference.influence import Process
from survformula.inference.jackknife import Jackknifed, pointwise_df
from survformula.inference.multipliers import (
    Seed,
    degrees_of_freedom,
    process_suprema,
    studentised,
    sup_quantile,
)
from survformula.inference.skew import Skew, skewed_limits
from survformula.inference.transforms import Scale, limits, resolve

Kind = Literal["ep", "hw"]


@dataclass(frozen=True, eq=False)
class Curve:
    """Estimates at increasing times, and their uncertainty.

    `hw_factor` turns the process into the one whose variance sets the Hall–Wellner weight:
    1/S for survival, which gives the cumulative hazard's. `inflation` multiplies a band's
    critical value, for a tuning value that the data chose. `widening` multiplies that and the
    pointwise one, for standard errors that are known to fall short.
    """

    times: Floats
    estimate: Floats
    process: Process
    scale: Scale
    hw_factor: Floats | None = None
    inflation: float = 1.0
    widening: float = 1.0
    pair: Pair | None = None
    """For a difference, the two curves."""
    skew: Skew | None = None
    stated_df: float | None = None
    """For a function of coefficients, whose process does not hold the units' influence."""

    @cached_property
    def se(self) -> Floats:
        return np.sqrt(self.process.variance())

    @cached_property
    def df(self) -> float:
        """Of the standard errors, where they are not taken as known."""
        return degrees_of_freedom(self.process) if self.stated_df is None else self.stated_df

    def pointwise_df(self, rule: BandRule | None) -> float:
        return self.df if rule is not None and rule.student and rule.pointwise else np.inf

    def pointwise_quantile(self, alpha: float, rule: BandRule | None = None) -> Floats:
        df = self.pointwise_df(rule)
        by_time = np.isinf(df) and isinstance(self.process, Jackknifed)
        return self.widening * student_quantile(
            alpha, pointwise_df(self.process) if by_time else df
        )

    def take(self, positions: Ints) -> Curve:
        return Curve(
            self.times[positions],
            self.estimate[positions],
            self.process.take(positions),
            self.scale,
            None if self.hw_factor is None else self.hw_factor[positions],
            self.inflation,
            self.widening,
            self.pair and self.pair.take(positions),
            self.skew,
            self.stated_df,
        )

    def __add__(self, other: Curve) -> Curve:
        """For cumulative hazards."""
        return Curve(
            self.times, self.estimate + other.estimate, self.process + other.process, self.scale
        )

    def __sub__(self, other: Curve) -> Curve:
        process = self.process + other.process.scaled(-1.0)
        estimates = np.array([self.estimate, other.estimate])
        pair = Pair(estimates, np.array([self.se, other.se]), self.scale)
        return Curve(self.times, self.estimate - other.estimate, process, "real", pair=pair)

    def resolve(self, transform: str | None) -> str:
        """The name of a band's transform: for a difference, that of its two curves."""
        return self.pair.resolve(transform) if self.pair else resolve(transform, self.scale)

    def survival(self) -> Curve:
        """exp(−curve), for a cumulative hazard."""
        survival = np.exp(-self.estimate)
        over = np.divide(1, survival, out=np.zeros(len(survival)), where=survival > 1e-150)
        return Curve(self.times, survival, self.process.scaled(-survival), "survival", over)

    def incidence(self) -> Curve:
        """1 − exp(−curve), for a cumulative subdistribution hazard."""
        estimate = -np.expm1(-self.estimate)
        process = self.process.scaled(1 - estimate)
        return replace(self, estimate=estimate, process=process, scale="incidence")

    def pointwise(
        self, alpha: float, transform: str | None, rule: BandRule | None = None
    ) -> tuple[Floats, Floats]:
        margin = self.pointwise_quantile(alpha, rule) * self.se
        return self._limits(margin, None if self.pair else transform)

    def _limits(self, margin: Floats, transform: str | None) -> tuple[Floats, Floats]:
        if self.skew is None:
            return limits(self.estimate, margin, self.scale, transform)
        z = np.divide(margin, self.se, out=np.zeros(len(margin)), where=self.se > 0)
        return skewed_limits(self.estimate, self.se, z, self.scale, transform, self.skew)

    def simultaneous(
        self,
        alpha: float,
        kind: Kind,
        transform: str | None,
        draws: int,
        rng: Seed,
        rule: BandRule,
        untied: float = 0.0,
    ) -> tuple[Floats, Floats, float]:
        """Lower and upper limits, and the critical value (Mondal 2014, sections 1.3 and 3.2).

        The supremum is of the process over its standard error ("ep"), or of the √n-scaled
        process over one plus its variance ("hw"). `untied` is `Timeline.untied`.
        """
        se = self.se
        if not se.any():
            raise SurvformulaError(
                "The curve has no sampling variation in this interval, so it has no band. Choose "
                "an interval= with events in it or, for a difference, subjects who differ."
            )
        weight = np.divide(1, se, out=np.zeros(len(se)), where=se > 0)
        if kind == "hw":
            sigma = np.sqrt(rule.subjects or self.process.size) * se
            if self.hw_factor is not None:
                sigma *= self.hw_factor
            weight *= sigma / (1 + sigma**2)
        suprema = process_suprema(
            self.process, draws, rng, untied if rule.between_events else 0.0, weight
        )
        critical = self.inflation * sup_quantile(suprema, alpha)
        student = rule.student or (rule.differences and self.pair is not None)
        if student or isinstance(self.process, Jackknifed):
            largest = float((weight * se).max())
            critical = largest * studentised(critical / largest, self.df)
        critical *= self.widening
        margin = np.divide(critical, weight, out=np.zeros(len(se)), where=weight > 0)
        # Monte Carlo error must not put a band inside the pointwise interval.
        margin = np.maximum(margin, self.pointwise_quantile(alpha, rule) * se)
        if self.pair is None or transform == "plain":
            return *self._limits(margin, transform), critical
        lower, upper = self.pair.limits(se, margin, transform)
        inner = self.pointwise(alpha, None, rule)
        return np.minimum(lower, inner[0]), np.maximum(upper, inner[1]), critical


def normal_quantile(alpha: float) -> float:
    """The two-sided critical value."""
    return float(-ndtri(alpha / 2))


def student_quantile(alpha: float, df: Floats | float) -> Floats:
    """The same for Student's t, which with infinite `df` is the normal."""
    return np.where(np.isfinite(df), -stdtrit(df, alpha / 2), normal_quantile(alpha))
