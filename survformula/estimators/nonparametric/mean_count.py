"""The mean number of recurrent events, where a terminal event such as death stops them."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.estimators.fit import Quantity
from survformula.estimators.nonparametric.fit import CurveOptions, GroupCurves
from survformula.estimators.nonparametric.product_limit import ProductLimit
from survformula.formula.recurrent import TERMINAL
from survformula.inference.curves import Curve
from survformula.inference.hazards import cumulate, log_survival_slope, positions
from survformula.inference.units import Units
from survformula.missing.completed import Completed


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanCount(ProductLimit):
    """μ(t) = Σ S(u−) dR(u), with dR the rate of events among the living. It is the only curve.

    `survival` is Kaplan and Meier's for the terminal event.

    References
    ----------
    Ghosh, D. and Lin, D. Y. (2000). Nonparametric analysis of recurrent events and death.
    *Biometrics* 56, 554–562.
    """

    recurs: Bools
    ends: Bools

    @cached_property
    def hazard(self) -> Floats:
        return self._hazard_of_rows(self.ends)

    @cached_property
    def censored(self) -> Bools:
        return self._leaving & ~self.ends

    def failing(self, cause: int | None) -> Bools:
        return self.recurs

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        events, deaths = (self._increments(rows, "poisson") for rows in (self.recurs, self.ends))
        alive, slope = self.survival[:-1], log_survival_slope(self.hazard, self.form)
        mean = cumulate(alive * events.values)
        # A death at u takes its share of the events that would have come after u.
        lost = deaths.integral(slope).scaled(mean) + deaths.integral(-slope * mean[1:])
        where = positions(self.times, times)
        return Curve(times, mean[where], (events.integral(alive) + lost).take(where), "cumhaz")


class MeanCounts(GroupCurves):
    """A `MeanCount` for each group."""

    def _sample(self, units: Units, rows: Ints, options: CurveOptions) -> MeanCount:
        design = self.completed.design
        either = ProductLimit.of(self._either, units, rows, self.robust, options.form)
        rows = either.sets.sort(rows)
        return MeanCount(
            **{each.name: getattr(either, each.name) for each in fields(either)},
            recurs=design.response.outcome[rows] > 0,
            ends=design.extras[TERMINAL][rows] > 0,
        )

    @cached_property
    def _either(self) -> Completed:
        """The rows, as failing if they end in either kind of event."""
        design = self.completed.design
        outcome = np.maximum(design.response.outcome, design.extras[TERMINAL].astype(np.intp))
        response = replace(design.response, outcome=outcome)
        return replace(self.completed, design=replace(design, response=response))
