"""The cumulative hazard with Fleming and Harrington's correction for ties: R's ``ctype = 2``."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from survformula.arrays import Bools, Floats
from survformula.estimators.nonparametric.product_limit import ProductLimit
from survformula.inference.hazards import Increments, survival_from


class EfronLimit(ProductLimit):
    """Tied failures leave one after another, as in Efron's partial likelihood.

    With n at risk and d rows of weight W failing, the increment is Σ (W/d)/(n − jW/d) over
    j = 0, …, d − 1. Kaplan and Meier's product is the same either way.
    """

    @cached_property
    def survival(self) -> Floats:
        product = self.form == "product-limit"
        return survival_from(self.hazard if product else self._sums[0], self.form)

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        """The increments, and their slopes in −n (also their classical variance) and in W."""
        sets = self.sets
        slot = sets.hi[sets.fails] - 1
        events, tied = sets.event_sums(self.weights), np.bincount(slot)
        share = (np.arange(len(slot)) - np.searchsorted(slot, slot)) / tied[slot]
        over = 1 / (self.at_risk[slot] - share * events[slot])
        first, second, late = (
            np.bincount(slot, v) / tied for v in (over, over**2, share * over**2)
        )
        return events * first, events * second, first + events * late

    def _increments(self, failing: Bools, law: str) -> Increments:
        if law != "poisson" or not failing.any():
            return super()._increments(failing, law)
        hazard, rate, per_weight = self._sums
        factor = rate / self.sets.event_sums(self.weights) / per_weight**2
        return Increments(hazard, self._martingale(failing, 1 / per_weight, rate, factor))
