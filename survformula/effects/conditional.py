"""Any fit's curves for subjects who are known to be event-free at a time g.

The cumulative hazard is Λ(t) − Λ(g), survival S(t)/S(g), and an incidence (F(t) − F(g))/S(g).
Time keeps its origin, and before g nothing has happened.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from survformula.arrays import LARGEST_EXPONENT, Floats
from survformula.errors import SurvformulaError, warn
from survformula.estimators.fit import Fit, Quantity
from survformula.formula.design import Subjects
from survformula.inference.curves import Curve
from survformula.inference.influence import Influence, Process
from survformula.inference.process_sums import plus
from survformula.inference.skew import Skew
from survformula.inference.timeline import Timeline
from survformula.inference.units import Uncertainty

_ALL_CAUSES = Quantity("cumhaz")
_FEWEST_EVENTS = 10
_DOUBLINGS = 60
_LEAST_SURVIVAL = 1e-6


class ConditionalFit(Fit):
    def __init__(self, fit: Fit, given: float) -> None:
        self._fit, self.given = fit, given
        self.completed, self.units, self.band_rule = fit.completed, fit.units, fit.band_rule

    @property
    def shown(self) -> tuple[int, ...]:
        """Of a fit to several causes: those whose coefficients it reports."""
        return self._fit.shown  # type: ignore[attr-defined, no-any-return]

    def _start(self, stratum: int) -> float:
        timeline = self._fit.timeline(stratum, _ALL_CAUSES)
        start = float(timeline.match(np.array([self.given]))[0])
        if start > timeline.end:
            raise SurvformulaError(
                f"given={self.given:g} is past the end of follow-up at {timeline.end:g}. "
                "Give an earlier time."
            )
        return start

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        """A band starts once some events have been seen, as any band does."""
        whole, start = self._fit.timeline(stratum, quantity), self._start(stratum)
        later, interval = whole.times[whole.times > start], None
        if whole.smooth and not len(later):  # Past the data, such a curve goes on.
            later = start + np.linspace(0, whole.data_end, len(whole.times) + 1)[1:]
        elif whole.interval is not None and len(later):
            skipped = min(max(_FEWEST_EVENTS, len(later) // 10), len(later) // 3)
            first = max(whole.interval[0], float(later[skipped]))
            interval = (first, whole.interval[1]) if first < whole.interval[1] else None
        return replace(whole, times=later, interval=interval)

    def _with_start(self, subjects: Subjects, times: Floats) -> Floats:
        start = self._start(int(subjects.strata[0]))
        return np.append(start, np.maximum(times, start))

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        if quantity.what == "hazard":
            return self._fit.estimates(subjects, times, quantity) * (times > self.given)[:, None]
        times = self._with_start(subjects, times)
        own = _ALL_CAUSES if quantity.what == "survival" else quantity
        values = self._fit.estimates(subjects, times, own)
        since = values[1:] - values[0]
        if quantity.what == "incidence":
            return since * self._over_survival(
                self._fit.estimates(subjects, times[:1], _ALL_CAUSES)
            )
        return np.exp(-since) if quantity.what == "survival" else since

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        if quantity.what == "hazard":
            rate, on = self._fit.curve(subject, times, quantity), (times > self.given) * 1.0
            return replace(rate, estimate=rate.estimate * on, process=rate.process.scaled(on))
        grid = self._with_start(subject, times)
        whole = self._fit.curve(
            subject, grid, _ALL_CAUSES if quantity.what == "survival" else quantity
        )
        since = whole.estimate[1:] - whole.estimate[0]
        # Where nothing has happened yet the two terms cancel, but for rounding.
        moved = (since != 0) * 1.0
        later = whole.process.take(np.arange(1, len(grid))).scaled(moved)
        process = _plus_start(later, whole.process, -moved)
        if quantity.what != "incidence":
            curve = Curve(times, since, process, "cumhaz")
            return curve.survival() if quantity.what == "survival" else curve
        before = self._fit.curve(subject, grid[:1], _ALL_CAUSES)
        over = float(self._over_survival(before.estimate)[0])
        process = _plus_start(process, before.process, since).scaled(over)
        return Curve(times, since * over, process, "incidence")

    def _over_survival(self, cumhaz: Floats) -> Floats:
        """1/S(g), which multiplies the rounding error of F(t) − F(g) too."""
        if (cumhaz > -np.log(_LEAST_SURVIVAL)).any():
            warn(
                f"A subject's chance of being event-free at given={self.given:g} is below "
                f"{_LEAST_SURVIVAL:g}, so its incidence after that time is unreliable. Give an "
                "earlier time, or check the units of the covariates in the new data."
            )
        return np.exp(np.minimum(cumhaz, LARGEST_EXPONENT))

    def together(
        self, subjects: Subjects, times: Floats, quantity: Quantity, since: float
    ) -> Floats | None:
        start = self._start(int(subjects.strata[0]))
        found = self._fit.together(subjects, times, quantity, start)
        if found is not None and quantity.what == "incidence":
            # Many subjects get the same warning as one.
            self._over_survival(self._fit.estimates(subjects, np.array([start]), _ALL_CAUSES))
        return found

    def medians(self, subjects: Subjects, timeline: Timeline) -> Floats:
        if not timeline.smooth:
            return super().medians(subjects, timeline)
        rows = np.arange(len(subjects.index))[:, None]
        return np.array([self._root(subjects.take(row), timeline.data_end) for row in rows])

    def _root(self, subject: Subjects, guess: float) -> float:
        """When a smooth curve falls to one half."""

        def excess(time: float) -> float:
            return float(self.estimates(subject, np.array([time]), _ALL_CAUSES)[0, 0] - np.log(2))

        ends = (max(guess, self.given) * 2.0**k for k in range(_DOUBLINGS))
        end = next((time for time in ends if excess(time) > 0), None)
        return np.nan if end is None else float(brentq(excess, self.given, end, rtol=1e-12))

    def skew(self, subjects: Subjects) -> Skew | None:
        return self._fit.skew(subjects)

    def check_estimates(self, estimates: Floats, quantity: Quantity) -> None:
        self._fit.check_estimates(estimates, quantity)


def unconditional(fit: Any) -> Any:
    """The estimator's own fit, with the members that only it has."""
    return fit._fit if isinstance(fit, ConditionalFit) else fit


def _plus_start(process: Process, source: Process, factor: Floats) -> Process:
    """Add `factor` times the influence on `source` at its first time."""
    if isinstance(process, Influence) and isinstance(source, Influence):
        # This route serves a model-based variance too, which has no influence by unit.
        return process + source.take(np.zeros(len(factor), dtype=np.intp)).scaled(factor)
    start = Uncertainty.of(source.take(np.zeros(1, dtype=np.intp)).dense())
    return plus(process, {start: factor[:, None]})
