"""Limits for the difference of two curves that keep each curve's skewness.

A difference has no transform of its own, and symmetric limits fail where events are few. But the
two curves, each on its transformed scale, are close to jointly normal. The limits are the least
and greatest difference on the ellipse whose radius, in that law, is the critical value. With plain
transforms they are the symmetric ones.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.inference.multipliers import thinned
from survformula.inference.transforms import Scale, moved, resolve

# Around the ellipse, from the point that would be the extreme without any transform.
_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 41)[:, None]


@dataclass(frozen=True, eq=False)
class Pair:
    """The two curves of a difference: their estimates and standard errors, 2 × times."""

    estimates: Floats
    se: Floats
    scale: Scale

    def take(self, positions: Ints) -> Pair:
        return Pair(self.estimates[:, positions], self.se[:, positions], self.scale)

    def resolve(self, transform: str | None) -> str:
        """By default the log of the cumulative hazard, whichever way the curves run."""
        usual = "cloglog" if self.scale == "incidence" else None
        return resolve(transform or usual, self.scale)

    def limits(self, se: Floats, margin: Floats, transform: str | None) -> tuple[Floats, Floats]:
        """From the difference's own standard error, and the margin of its symmetric limits."""
        name, every = self.resolve(transform), np.arange(len(se))
        over = np.divide(1, se, out=np.zeros(len(se)), where=se > 0)
        # The first curve's noise, in a part along the difference's noise and a part across it.
        along = (self.se[0] ** 2 - self.se[1] ** 2 + se**2) * over / 2
        across = np.sqrt(np.maximum(self.se[0] ** 2 - along**2, 0.0))

        def gap(at: Ints, angle: Floats, radius: Floats) -> Floats:
            first = radius[at] * (along[at] * np.cos(angle) + across[at] * np.sin(angle))
            second = first - radius[at] * se[at] * np.cos(angle)
            a, b = self.estimates[:, at]
            return moved(a, first, self.scale, name) - moved(b, second, self.scale, name)

        def limit(side: int) -> Floats:
            # The best angle changes slowly, and the limit hardly moves with it.
            grid, radius = thinned(len(se)), side * margin * over
            best = _ANGLES[(side * gap(grid, _ANGLES, radius)).argmax(axis=0), 0]
            return gap(every, np.interp(every, grid, best), radius)

        return limit(-1), limit(1)
