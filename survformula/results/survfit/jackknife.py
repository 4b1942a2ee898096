"""A group's curves under `cov_type="jackknife"`."""

from __future__ import annotations

from typing import Any

import numpy as np

from survformula.arrays import Floats
from survformula.estimators.fit import Quantity
from survformula.estimators.nonparametric.product_limit import ProductLimit
from survformula.inference.areas import area_df, area_variance
from survformula.inference.curves import Curve
from survformula.results.jackknife import Jackknife, StandIn


class JackknifedGroup(StandIn):
    """For a `ProductLimit` whose units are those of the whole fit."""

    def __init__(self, sample: ProductLimit, label: str, jackknife: Jackknife) -> None:
        super().__init__(sample, jackknife)
        self._label = label

    def paired_with(self, other: JackknifedGroup) -> tuple[JackknifedGroup, JackknifedGroup]:
        return self, other

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        def read(other: Any) -> Floats | float:
            if self._label not in other.groups:
                return np.nan
            sample = other._samples[other.groups.index(self._label)]
            return np.where(
                times <= sample.known_until, sample.curve(quantity, times).estimate, np.nan
            )

        curve = self._original.curve(quantity, times)
        return self._jackknife.curve(curve, self._jackknife.changes(curve.estimate, read))


def area_with_df(sample: ProductLimit, cause: int | None, tau: float) -> tuple[float, ...]:
    """`sample.area`, and the degrees of freedom of its standard error."""
    if not isinstance(sample, JackknifedGroup):
        return *sample.area(cause, tau), np.inf
    nodes, widths = sample.area_rule(tau, sample)
    curve = sample.curve(Quantity("survival" if cause is None else "incidence", cause), nodes)
    se = np.sqrt(area_variance(curve.process, widths))
    return widths @ curve.estimate, se, area_df(curve.process, widths)
