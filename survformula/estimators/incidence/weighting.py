"""The weight function w(t) of Lee's (2016) equation (2.3): one, or the binomial 1/(F(1 − F)).

Under a fixed weight a row counts by the square of F's slope, so with a rare outcome the few rows
of highest risk decide the fit. The binomial weight gives the score of a binomial likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from survformula.arrays import Floats
from survformula.estimators.incidence.cohort import Cohort
from survformula.estimators.incidence.links import Link

Weighting = Literal["constant", "binomial"]

# Where a link lets F reach 0 or 1, the weight stops growing this far from that edge.
_EDGE = 0.01
_ROUNDING = 1e-12
# The fit warns where fewer rows than this decide it, and binomial weights would give so many more.
_FEW_ROWS, _GAIN = 8, 1.5


@dataclass(frozen=True, eq=False)
class BinomialWeights:
    """At fitted incidences F."""

    incidence: Floats
    held: Floats
    """F, kept off the edges."""
    weights: Floats

    @classmethod
    def at(cls, incidence: Floats, link: Link) -> BinomialWeights:
        lowest = _ROUNDING if link.logarithmic else _EDGE
        highest = 1 - (_ROUNDING if link.name in ("logit", "cloglog") else _EDGE)
        held = np.clip(incidence, lowest, highest)
        return cls(incidence, held, 1 / (held * (1 - held)))

    def log_slope(self) -> Floats:
        """∂ log w/∂F."""
        return np.asarray((2 * self.held - 1) * self.weights * (self.held == self.incidence))

    def losses(self, residual: Floats) -> Floats:
        """By row, summed over times: the function whose slope in F is −w × `residual`."""
        held, beyond = self.held, self.incidence - self.held
        response = residual + self.incidence
        loss = -np.log1p(-held) - response * np.log(held / (1 - held))
        loss -= self.weights * beyond * (residual + beyond / 2)
        return np.asarray(loss.sum(axis=1))


def few_deciding(cohort: Cohort, link: Link, index: Floats) -> tuple[int, float] | None:
    """A column that a few rows decide because of the fixed weight, and how many those are.

    That is Kish's count of the rows' shares in its information, at one time's linear `index`.
    """
    incidence, slope, _ = link.shape(index)
    fixed, counts = cohort.weights * slope**2, []
    for weights in (fixed, fixed * BinomialWeights.at(incidence, link).weights):
        parts = (cohort.x - weights @ cohort.x / (weights.sum() or 1.0)) ** 2 * weights[:, None]
        squares = np.maximum(np.einsum("ij,ij->j", parts, parts), np.finfo(float).tiny)
        counts.append(parts.sum(axis=0) ** 2 / squares)
        if not (counts[0] < _FEW_ROWS).any():
            return None
    found = np.flatnonzero((counts[0] < _FEW_ROWS) & (counts[1] > _GAIN * counts[0]))
    return (int(found[0]), float(counts[0][found[0]])) if len(found) else None
