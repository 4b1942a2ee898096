"""How far the sandwich falls short in windows that a few units decide.

A fit bends towards a unit of leverage h, which shrinks the unit's residual by 1 − h. Dividing by
that gives the one-step jackknife (MacKinnon and White's HC3). The standard errors stay the
sandwich's; limits and tests are widened by the mean ratio of the two over a few windows.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from survformula._ext import windows as kernels
from survformula.arrays import Floats, Ints
from survformula.estimators.time_varying.estimate import Estimate

# Past this, one Newton step overshoots; Fay and Graubard (2001) bound the leverage likewise.
_MOST = 1 / 3
_WINDOWS = 8


@dataclass(frozen=True, eq=False)
class Leverage:
    """For a contrast of the varying coefficients: the factor, over the windows `chosen`."""

    fit: Estimate
    chosen: Ints
    known: dict[bytes, float] = field(default_factory=dict)

    @classmethod
    def within(cls, fit: Estimate, interval: tuple[float, float]) -> Leverage:
        grid = fit.tuning.grid
        first, last = np.minimum(np.searchsorted(grid, interval), len(grid) - 1)
        return cls(fit, np.unique(np.rint(np.linspace(first, last, _WINDOWS)).astype(np.intp)))

    def __call__(self, contrast: Floats) -> float:
        key, sample = contrast.tobytes(), self.fit.sample
        if key not in self.known:
            own = contrast / sample.covariates.scale[: sample.nvarying]
            ratios = [self._ratio(window, own) for window in self.chosen] if own.any() else [1.0]
            self.known[key] = float(np.mean(ratios))
        return self.known[key]

    def _ratio(self, window: int, contrast: Floats) -> float:
        fit, rows = self.fit, self.fit.local_rows
        tables = rows.tables(fit.tuning.windows.take(np.array([window])), fit.local[[window]])
        direction = fit.inverse[window, :, : len(contrast)] @ contrast
        everyone, unfailing = np.arange(len(rows.x)), replace(rows, event=0 * rows.event)
        influence = tables.scores(everyone) @ direction
        # Without its event, a row's residuals are minus what the fit expects of it.
        expected = -tables.martingales(everyone, unfailing)[0]
        pull = kernels.window_residuals(unfailing, tables, everyone, True, False)[:, 0] @ direction
        information = np.divide(pull**2, expected, out=np.zeros(len(pull)), where=expected > 0)
        # A unit's leverage is its share of the contrast's information, and of the baseline's.
        shares = information / (direction[: len(contrast)] @ contrast) + expected / expected.sum()
        units = replace(fit.sample.units, slopes=None, auxiliary=None)
        influence, leverage = units.pool(np.column_stack([influence, shares])).T
        left_out = influence / (1 - np.minimum(leverage, _MOST))
        return (
            float(np.sqrt(left_out @ left_out / (influence @ influence)))
            if influence.any()
            else 1.0
        )
