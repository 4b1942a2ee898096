"""Coefficients on a grid of times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import listing, warn
from survformula.inference.paths import interpolate
from survformula.limits import check_result_size
from survformula.options import check_times, match_times
from survformula.results.storage.document import Node, numbers


class StoredPaths:
    """Straight lines between the times of the grid, or with `step`, right-continuous steps."""

    def __init__(self, node: Node, width: int, step: bool = False) -> None:
        self.grid, self.span, self.step = node["grid"].times(1), node["span"].array(2), step
        # An intercept is minus infinity until its stratum's first event.
        self.values = node["coefficients"].array(len(self.grid), width, finite=not step)

    @staticmethod
    def write(grid: Floats, values: Floats, span: tuple[float, float]) -> dict[str, Any]:
        return {"grid": numbers(grid), "coefficients": numbers(values), "span": numbers(span)}

    def frame(self, times: object, names: Sequence[str] | None = None) -> pd.DataFrame:
        wanted = self.grid.copy() if times is None else check_times(times)
        check_result_size(len(wanted) * self.values.shape[1], "The table", "Give fewer times=.")
        matched, (first, last) = match_times(wanted, self.grid, self.span), self.span
        if self.step:
            values = self.values[self.grid.searchsorted(matched, "right") - 1]
        else:
            values = interpolate(self.grid, self.values, matched)
        if (outside := (matched < first) | (matched > last)).any():
            warn(
                f"The fit covers times from {first:g} to {last:g}, so the coefficients at "
                f"{listing(wanted[outside])} are NaN, not extrapolated."
            )
            values[outside] = np.nan
        return pd.DataFrame(values, pd.Index(wanted, name="time"), names)
