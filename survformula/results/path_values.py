"""Time-varying coefficients at a few times, with the limits that their bands' frames have."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr

from survformula.arrays import Floats
from survformula.results.coefficients import Coefficients


class PathValues(Coefficients):
    """`scales` has a row for each value: its degrees of freedom, and `Curve.widening`."""

    def __init__(self, values: Floats, se: Floats, names: Sequence[str], scales: Floats) -> None:
        super().__init__(values, np.diag(se**2), names, {})
        self._degrees, self._widening = np.broadcast_to(scales, (len(values), 2)).T

    def _df(self, matrix: Floats) -> Floats:
        return np.where(matrix != 0, self._degrees, np.inf).min(axis=1, initial=np.inf)

    def _margin(self, alpha: float) -> Floats:
        return self._widening * super()._margin(alpha)

    @property
    def pvalues(self) -> pd.Series:
        return self._labelled(2 * stdtr(self._degrees, -np.abs(self._z) / self._widening))
