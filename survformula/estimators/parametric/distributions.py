"""The standard distributions of the index z, in logarithms, so that the tails keep their digits.

Each function returns its value and its first two derivatives in z. Callers silence NumPy's
warnings: a value that is not finite rejects a point of the likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from survformula.arrays import Floats

Derivatives = tuple[Floats, Floats, Floats]

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_UNDERFLOW = 1e-280
_NEARLY_NORMAL = 0.01
_FRACTION_TERMS = 40
_BISECTIONS = 64


class Distribution:
    """A density with its mode at zero. A subclass needs `log_density` and `log_tail`."""

    def log_density(self, z: Floats) -> Derivatives:
        raise NotImplementedError

    def log_tail(self, z: Floats, upper: bool) -> Floats:
        """log S₀(z) for the upper tail, and log(1 − S₀(z)) for the lower."""
        raise NotImplementedError

    def log_survival(self, z: Floats) -> Derivatives:
        return self._tail_derivatives(z, upper=True)

    def log_cdf(self, z: Floats) -> Derivatives:
        return self._tail_derivatives(z, upper=False)

    def _tail_derivatives(self, z: Floats, upper: bool) -> Derivatives:
        value, (density, slope, _) = self.log_tail(z, upper), self.log_density(z)
        first = np.exp(density - value) * (-1 if upper else 1)
        return value, first, np.where(first == 0, 0.0, first * (slope - first))

    def index_at(self, cumhaz: Floats) -> Floats:
        """The z at which −log S₀ reaches `cumhaz`."""
        low, high = np.full(cumhaz.shape, -15.0), np.full(cumhaz.shape, 15.0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            past = -self.log_tail(np.sinh(middle), upper=True) > cumhaz
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        return np.sinh(high)


class Extreme(Distribution):
    """The smallest extreme value: S₀ = exp(−eᶻ)."""

    def log_density(self, z: Floats) -> Derivatives:
        minus = -np.exp(z)
        return z + minus, 1 + minus, minus

    def log_survival(self, z: Floats) -> Derivatives:
        minus = -np.exp(z)
        return minus, minus, minus

    def log_tail(self, z: Floats, upper: bool) -> Floats:
        cumhaz = np.exp(z)
        return -cumhaz if upper else np.where(z < -40, z, log1mexp(-cumhaz))

    def index_at(self, cumhaz: Floats) -> Floats:
        return np.log(cumhaz)


class Logistic(Distribution):
    """S₀ = 1/(1 + eᶻ)."""

    def log_density(self, z: Floats) -> Derivatives:
        small = np.exp(-np.abs(z))
        return -np.abs(z) - 2 * np.log1p(small), -np.tanh(z / 2), -2 * small / (1 + small) ** 2

    def log_tail(self, z: Floats, upper: bool) -> Floats:
        return np.minimum(-z if upper else z, 0.0) - np.log1p(np.exp(-np.abs(z)))

    def index_at(self, cumhaz: Floats) -> Floats:
        return cumhaz + log1mexp(-cumhaz)


class Normal(Distribution):
    """S₀ = Φ(−z)."""

    def log_density(self, z: Floats) -> Derivatives:
        return -z * z / 2 - _LOG_ROOT_TWO_PI, -z, np.full(z.shape, -1.0)

    def log_tail(self, z: Floats, upper: bool) -> Floats:
        return np.asarray(special.log_ndtr(-z if upper else z))

    def _tail_derivatives(self, z: Floats, upper: bool) -> Derivatives:
        first = -_normal_hazard(z) if upper else _normal_hazard(-z)
        return self.log_tail(z, upper), first, -first * (z + first)

    def index_at(self, cumhaz: Floats) -> Floats:
        return np.asarray(-special.ndtri_exp(-cumhaz))


@dataclass(frozen=True)
class LogGamma(Distribution):
    """Prentice's (1974) family: exp(qz)/q² is gamma with shape 1/q².

    It is the normal at q = 0 and the smallest extreme value at q = 1.
    """

    q: float

    def log_density(self, z: Floats) -> Derivatives:
        q = self.q
        value = -self._deviance(z) - _LOG_ROOT_TWO_PI - _stirling_error(q * q)
        return value, -z * special.exprel(q * z), -np.exp(q * z)

    def log_tail(self, z: Floats, upper: bool) -> Floats:
        if abs(self.q) < _NEARLY_NORMAL:
            return self._nearly_normal_tail(z, upper)
        shape, rising = self.q**-2, upper == (self.q > 0)
        log_x = np.log(shape) + self.q * z
        # The smaller tail has all its digits, and gives the larger.
        above = log_x > np.log(max(special.gammaincinv(shape, 0.5), _UNDERFLOW))
        smaller = np.empty(z.shape)
        for side, rows in ((True, above), (False, ~above)):
            smaller[rows] = _log_gamma_tail(shape, log_x[rows], side)
        return np.where(above == rising, smaller, log1mexp(smaller))

    def _deviance(self, z: Floats) -> Floats:
        """(exp(qz) − 1 − qz)/q², which is z²/2 at q = 0."""
        v = self.q * z
        series = np.polyval(1 / special.factorial(np.arange(11, 1, -1)), v)
        return z * z * np.where(np.abs(v) < 0.1, series, (np.expm1(v) - v) / (v * v))

    def _nearly_normal_tail(self, z: Floats, upper: bool) -> Floats:
        """Temme's (1979) uniform expansion of the incomplete gamma function, to O(q⁵)."""
        q, sign = self.q, 1 if upper else -1
        root = np.sign(z) * np.sqrt(2 * self._deviance(z))
        eta = q * root
        series = np.polyval([1 / 2835, 1 / 864, -2 / 135, 1 / 12, -1 / 3], eta)
        small, over = np.abs(eta) < 0.02, 1 / np.expm1(q * z)
        first = np.where(small, series, over - 1 / eta)
        series = np.polyval([1 / 378, -1 / 288, -1 / 540], eta)
        second = np.where(small, series, eta**-3 - over**3 - over**2 - over / 12)
        correction = sign * q * (first + second * q * q) * _normal_hazard(sign * root)
        return np.asarray(special.log_ndtr(-sign * root) + np.log1p(correction))


def log1mexp(x: Floats) -> Floats:
    """log(1 − eˣ), for x ≤ 0."""
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def _normal_hazard(z: Floats) -> Floats:
    return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2)))


def _stirling_error(inverse: float) -> float:
    """log Γ(k) less Stirling's formula, at k = 1/`inverse`."""
    if inverse < 0.05:
        return inverse * float(np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], inverse**2))
    k = 1 / inverse
    return float(special.gammaln(k) - (k - 0.5) * np.log(k) + k - _LOG_ROOT_TWO_PI)


def _log_gamma_tail(shape: float, log_x: Floats, upper: bool) -> Floats:
    """The logarithm of a regularised incomplete gamma function, also where that underflows."""
    x = np.exp(log_x)
    tail = special.gammaincc(shape, x) if upper else special.gammainc(shape, x)
    value = np.asarray(np.log(tail))
    if (far := (tail < _UNDERFLOW) | (x < _UNDERFLOW)).any():
        x = x[far]
        front = shape * log_x[far] - x - special.gammaln(shape)
        if upper:  # Legendre's continued fraction.
            rest = np.zeros(len(x))
            for n in range(_FRACTION_TERMS, 0, -1):
                rest = n * (shape - n) / (x + 2 * n + 1 - shape + rest)
            value[far] = front - np.log(x + 1 - shape + rest)
        else:
            value[far] = front + np.log(special.hyp1f1(1, shape + 1, x) / shape)
    return value
