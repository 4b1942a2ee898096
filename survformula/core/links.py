"""Links of the binary and multinomial regressions, computed so that their tails stay finite.

Arrays here are levels by rows. Predictors leave out the first level, the reference.
"""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from survformula.arrays import Floats

Link: TypeAlias = Literal["logit", "probit", "cloglog", "cauchy"]
LINKS: tuple[Link, ...] = ("logit", "probit", "cloglog", "cauchy")

_EXP_LIMIT = 700.0


def log_probabilities(link: Link, eta: Floats) -> Floats:
    """The log probability of every level."""
    if link == "logit":
        shifted = _below_largest(eta)
        shifted -= np.log(np.exp(shifted).sum(axis=0))
        return shifted
    if link == "cloglog":
        hazard = _bounded_exp(eta[0])
        return np.stack([-hazard, np.log(-np.expm1(-hazard))])
    both = np.concatenate([-eta, eta])
    return special.log_ndtr(both) if link == "probit" else np.log(_cauchy_cdf(both))


def probabilities(link: Link, eta: Floats) -> Floats:
    """The probability of every level."""
    if link == "logit":
        odds = _below_largest(eta)
        np.exp(odds, out=odds)
        odds /= odds.sum(axis=0)
        return odds
    if link == "cloglog":
        hazard = _bounded_exp(eta[0])
        return np.stack([np.exp(-hazard), -np.expm1(-hazard)])
    both = np.concatenate([-eta, eta])
    return special.ndtr(both) if link == "probit" else _cauchy_cdf(both)


def slopes(link: Link, eta: Floats, level: int) -> Floats:
    """The derivative of one level's probability in each predictor."""
    if link == "logit":
        fitted = probabilities(link, eta)
        result = -fitted[1:] * fitted[level]
        if level > 0:
            result[level - 1] = fitted[level] * np.delete(fitted, level, axis=0).sum(axis=0)
        return result
    if link == "probit":
        density = np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi)
    elif link == "cloglog":
        hazard = _bounded_exp(eta)
        density = hazard * np.exp(-hazard)
    else:
        density = 1 / (np.pi * (1 + eta**2))
    return density if level == 1 else -density


def binary_slope(link: Link, eta: Floats, y: Floats) -> Floats:
    """The second of `binary_terms`."""
    if link != "logit":
        return binary_terms(link, eta, y)[1]
    odds = np.exp(-np.abs(eta))
    return np.asarray(y - ~np.signbit(eta) + np.copysign(odds / (1 + odds), eta))


def binary_terms(link: Link, eta: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's log-likelihood, its slope in `eta`, and its negative curvature.

    Only the logit takes a `y` between 0 and 1.
    """
    if link == "logit":
        odds = np.exp(-np.abs(eta))
        larger = 1 / (1 + odds)
        smaller = odds * larger
        miss = y - ~np.signbit(eta)
        return miss * eta - np.log1p(odds), miss + np.copysign(smaller, eta), smaller * larger
    if link == "cloglog":
        hazard = _bounded_exp(eta)
        event = -np.expm1(-hazard)
        ratio = hazard * np.exp(-hazard) / event
        censored = (1 - y) * hazard
        slope = y * ratio
        return (
            y * np.log(event) - censored,
            slope - censored,
            slope * (ratio + hazard - 1) + censored,
        )
    # The other two are symmetric: the observed level has probability F(toward).
    sign = 2 * y - 1
    toward = sign * eta
    if link == "probit":
        ratio = np.sqrt(2 / np.pi) / special.erfcx(-toward / np.sqrt(2))
        return special.log_ndtr(toward), sign * ratio, ratio * (ratio + toward)
    observed = _cauchy_cdf(toward)
    kernel = 1 / (1 + toward**2)
    ratio = kernel / (np.pi * observed)
    return np.log(observed), sign * ratio, ratio * (ratio + 2 * toward * kernel)


def _below_largest(eta: Floats) -> Floats:
    shifted = np.zeros((len(eta) + 1, eta.shape[1]))
    shifted[1:] = eta
    shifted -= np.maximum(eta[0] if len(eta) == 1 else eta.max(axis=0), 0.0)
    return shifted


def _bounded_exp(eta: Floats) -> Floats:
    return np.exp(np.clip(eta, -_EXP_LIMIT, _EXP_LIMIT))


def _cauchy_cdf(eta: Floats) -> Floats:
    return np.arctan2(1.0, -eta) / np.pi
