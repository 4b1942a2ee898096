"""Limits for a logarithm, one part of whose error is skewed: that of a predicted frailty.

Given the data a gamma frailty is again gamma, so its logarithm has a long lower tail. The rest of
the error is normal, and the two parts' margins add in squares (Zou and Donner 2008).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from survformula.arrays import Floats, Ints
from survformula.inference.transforms import Scale, limits, resolve

# Past this shape the law is normal to within the rounding of its quantiles.
_NORMAL_SHAPE = 1e12


@dataclass(frozen=True, eq=False)
class Skew:
    """For each curve, the skewed part of its log cumulative hazard. Zeros mean that it has none."""

    counted: Floats
    """The variance that the standard error counts for it."""
    variance: Floats
    """The variance that the limits give it."""
    power: Floats
    """The power of the frailty that has a gamma law; towards zero, the law is lognormal."""

    def take(self, curves: Ints) -> Skew:
        return Skew(self.counted[curves], self.variance[curves], self.power[curves])

    def margin(self, variance: Floats, z: Floats | float) -> Floats:
        """The quantile at normal score `z` of a log error whose whole `variance` is given."""
        rest = np.maximum(variance - self.counted, 0.0)
        own = np.maximum(np.sign(z) * log_gamma_quantile(self.variance, self.power, z), 0.0)
        return np.asarray(np.sign(z) * np.sqrt(own**2 + np.square(z) * rest))


def log_gamma_quantile(variance: Floats, power: Floats | float, z: Floats | float) -> Floats:
    """Of log(G)/power at normal score `z`, for G gamma with mean one.

    That law has its mode at zero. There its log density has the second derivative −1/variance,
    and the third derivative −power/variance.
    """
    spread = power**2 * variance
    skewed = spread > 1 / _NORMAL_SHAPE
    shape = 1 / np.where(skewed, spread, 1.0)
    with np.errstate(divide="ignore"):
        quantile = np.log(special.gammaincinv(shape, special.ndtr(z)) / shape)
    return np.where(skewed, quantile / np.where(skewed, power, 1.0), z * np.sqrt(variance))


def skewed_limits(
    estimate: Floats, se: Floats, z: Floats, scale: Scale, transform: str | None, skew: Skew
) -> tuple[Floats, Floats]:
    """At the critical value `z`. Only those for the log cumulative hazard are skewed."""
    lower, upper = limits(estimate, z * se, scale, transform)
    if resolve(transform, scale) != resolve(None, scale):
        return lower, upper
    with np.errstate(all="ignore"):
        cumhaz = -np.log(estimate) if scale == "survival" else estimate
        variance = (se / cumhaz / (estimate if scale == "survival" else 1.0)) ** 2
        ends = [cumhaz * np.exp(skew.margin(variance, side * z)) for side in (-1, 1)]
    if scale == "survival":
        ends = [np.exp(-end) for end in ends[::-1]]
    inside = np.isfinite(variance) & (variance > 0) & (skew.variance > 0)
    return np.where(inside, ends[0], lower), np.where(inside, ends[1], upper)
