"""The laws of a shared frailty z = exp(b): the penalty on b, and averages over z.

Therneau, Grambsch and Pankratz (2003) show that both laws give penalised Cox models.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from survformula.arrays import Floats

_REACH = 8.5
"""In standard deviations: where the normal's quadrature ends."""


@dataclass(frozen=True)
class Gamma:
    """z has mean one and variance θ."""

    theta: float

    def penalty(self, b: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log density of b, up to a constant; and its first two derivatives."""
        with np.errstate(over="ignore"):
            excess = np.expm1(b)
            return (
                float((excess - b).sum()) / self.theta,
                excess / self.theta,
                (excess + 1) / self.theta,
            )

    def integral(self, events: Floats) -> float:
        """The marginal log-likelihood less the penalised one, from each group's events."""
        nu = 1 / self.theta
        rising = special.gammaln(nu + events) - special.gammaln(nu) - events * np.log(nu)
        return float(np.sum(events + rising - (nu + events) * np.log1p(events / nu)))

    def score_parts(self, b: Floats, events: Floats) -> tuple[float, float]:
        """The marginal score in θ is the first less the second, over θ²."""
        nu = 1 / self.theta
        expected = special.digamma(nu + events) - special.digamma(nu) - np.log1p(events / nu)
        return float((np.expm1(b) - b).sum()), float(expected.sum())

    def averaged(self, cumhaz: Floats) -> tuple[Floats, Floats, Floats]:
        """−log E exp(−zΛ), and its derivatives in Λ and in θ."""
        value, slope = np.log1p(self.theta * cumhaz) / self.theta, 1 / (1 + self.theta * cumhaz)
        return value, slope, (cumhaz * slope - value) / self.theta


@dataclass(frozen=True)
class Normal:
    """b has mean zero and variance θ."""

    theta: float

    def penalty(self, b: Floats) -> tuple[float, Floats, Floats]:
        return float(b @ b) / self.theta / 2, b / self.theta, np.full(len(b), 1 / self.theta)

    def averaged(self, cumhaz: Floats) -> tuple[Floats, Floats, Floats]:
        # The trapezoid rule converges geometrically for an integrand this smooth.
        sd = np.sqrt(self.theta)
        nodes = np.linspace(-_REACH, _REACH, 1 + int(4 * _REACH * max(sd, 1.0) + 1))
        weights = np.exp(-(nodes**2) / 2)
        failed, survival, slope, bend = np.zeros((4, *cumhaz.shape))
        for z, weight in zip(np.exp(sd * nodes), weights / weights.sum(), strict=True):
            own = z * cumhaz
            part = weight * np.exp(-own)
            failed -= weight * np.expm1(-own)
            survival += part
            slope += z * part
            # The derivative of E f(b) in θ is ½ E f''(b).
            bend += part * own * (1 - own) / 2
        survival = np.maximum(survival, np.finfo(float).tiny)
        value = np.where(failed < 0.5, -np.log1p(-np.minimum(failed, 0.5)), -np.log(survival))
        return value, slope / survival, bend / survival


Law = Gamma | Normal
