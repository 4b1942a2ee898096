"""Confidence limits that are symmetric on a transformed scale."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy import special

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing, suggestion

Scale = Literal["survival", "incidence", "cumhaz", "hazard", "real"]

_FOR_PROBABILITIES = ("log-log", "log", "plain", "logit", "arcsin")
# The first is the default.
_TRANSFORMS: dict[Scale, tuple[str, ...]] = {
    "survival": _FOR_PROBABILITIES,
    "incidence": (*_FOR_PROBABILITIES, "cloglog"),
    "cumhaz": ("log", "plain"),
    "hazard": ("log", "plain"),
    "real": ("plain",),
}
_SPELLINGS = {"loglog": "log-log", "identity": "plain", "none": "plain", "linear": "plain"}


def resolve(transform: str | None, scale: Scale) -> str:
    """The transform's usual name; by default the one that suits the scale."""
    valid = _TRANSFORMS[scale]
    if transform is None:
        return valid[0]
    name = _SPELLINGS.get(str(transform), transform)
    if name not in valid:
        raise SurvformulaError(
            f"transform={transform!r} does not apply to this curve."
            f"{suggestion(transform, valid)} Choose from {listing(valid)}."
        )
    return name


def limits(
    estimate: Floats, margin: Floats, scale: Scale, transform: str | None
) -> tuple[Floats, Floats]:
    """Limits from a margin on the estimate's own scale, by the delta method.

    They stay within the scale's range. An estimate on or past the edge of that range, where
    the transform is infinite, gets plain limits.
    """
    name = resolve(transform, scale)
    lower, upper = (moved(estimate, by, scale, name) for by in (-margin, margin))
    if scale == "real":
        return lower, upper
    return np.clip(lower, 0, _top(scale)), np.clip(upper, 0, _top(scale))


def moved(estimate: Floats, by: Floats, scale: Scale, name: str) -> Floats:
    """The estimate after a step on the transformed scale that is `by` to first order."""
    result = estimate + by
    if name != "plain":
        inside = (estimate > 0) & (estimate < _top(scale)) & (np.abs(by) > 0)
        values, steps = (np.broadcast_to(each, result.shape)[inside] for each in (estimate, by))
        with np.errstate(over="ignore", divide="ignore"):
            result[inside] = _moved(name, values, steps)
    return result


def _top(scale: Scale) -> float:
    return 1.0 if scale in ("survival", "incidence") else np.inf


def _moved(name: str, value: Floats, by: Floats) -> Floats:
    if name == "log":
        return value * np.exp(by / value)
    if name == "log-log":
        return np.exp(np.log(value) * np.exp(by / value / np.log(value)))
    if name == "cloglog":
        hazard = -np.log1p(-value)
        return -np.expm1(-hazard * np.exp(by / (1 - value) / hazard))
    if name == "logit":
        return np.asarray(special.expit(special.logit(value) + by / value / (1 - value)))
    angle = np.arcsin(np.sqrt(value)) + by / (2 * np.sqrt(value * (1 - value)))
    return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2
