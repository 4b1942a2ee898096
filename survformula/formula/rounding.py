"""Rounding to decimal places, and the decimals behind numbers held in single precision."""

from __future__ import annotations

from typing import Any

import numpy as np

from survformula.arrays import Floats

_DOUBLE_DIGITS = 15
_TRIAL = 100


def round_to_places(x: Any, digits: Any) -> Any:
    """R's rule since 4.0 (?Round): the nearer of the two candidates, and the even one of equals.

    NumPy rounds x·10^digits, in which 0.15 and 0.35 become ties that they are not.
    """
    digits = np.floor(digits + 0.5)
    if not np.any(digits):
        return np.rint(x)
    size, unit = np.abs(x), 10.0**digits
    with np.errstate(all="ignore"):
        whole = np.floor(size * unit)
        below, above = whole / unit, np.ceil(size * unit) / unit
        down, up = size - below, above - size
        nearest = np.where((down < up) | ((down == up) & (whole % 2 == 0)), below, above)
        too_fine = digits + np.log10(size) > _DOUBLE_DIGITS
    return np.where(too_fine, x, np.copysign(nearest, x))[()]


def round_to_digits(x: Any, digits: Any) -> Any:
    """Keep so many significant digits."""
    with np.errstate(all="ignore"):
        places = np.maximum(np.rint(digits), 1) - 1 - np.floor(np.log10(np.abs(x)))
        unit = 10.0 ** np.abs(places)
        rounded = np.where(places < 0, np.rint(x / unit) * unit, np.rint(x * unit) / unit)
    return np.where(np.isfinite(rounded), rounded, x)[()]


def as_typed(single: np.ndarray) -> Floats:
    """Widen float32 to the decimals that were stored: 1.1, and not 1.100000023841858.

    A value that no decimal of seven digits gives is widened as it is.
    """
    exact = typed = single.astype(float)
    for digits in (7, 6):
        decimal = round_to_digits(exact, digits)
        with np.errstate(over="ignore"):
            typed = np.where(decimal.astype(np.float32) == single, decimal, typed)
    return typed


def all_as_typed(single: np.ndarray) -> Floats:
    """`as_typed` if every value is a short decimal. Others were computed, and stay as they are."""
    for part in (single[:_TRIAL], single):
        typed = as_typed(part)
        if not np.array_equal(typed, round_to_digits(typed, 7)):
            return single.astype(float)
    return typed
