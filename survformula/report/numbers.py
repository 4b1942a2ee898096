"""Numbers as a reader wants them: enough digits at any scale, and no false zeros."""

from __future__ import annotations

import math
from collections.abc import Sequence

MISSING = "NA"

# Magnitudes outside this range take an exponent.
_SMALL, _LARGE = 1e-3, 1e7


def format_number(value: float, digits: int = 4) -> str:
    """Return `value` to `digits` significant digits; a whole number is shown in full."""
    value = float(value)
    if math.isnan(value):
        return MISSING
    if value.is_integer() and abs(value) < _LARGE:
        return str(int(value))
    if _is_ordinary(value):
        return f"{value:.{_decimals(value, digits)}f}"
    return f"{value:.{digits - 1}e}"


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_pvalue(value: float) -> str:
    """Return a p-value to four decimals, or with an exponent when it is below 0.001."""
    if math.isnan(value):
        return MISSING
    if value < 1e-16:
        return "<1e-16"
    return f"{value:.1e}" if value < _SMALL else f"{value:.4f}"


def format_statistic(value: float) -> str:
    """Return a standardised statistic, whose digits past the second decimal tell nothing."""
    return f"{value:z.2f}" if abs(value) < 1e4 else format_number(value, 3)


def format_column(values: Sequence[float], widths: Sequence[float] | None = None) -> list[str]:
    """Format floats with common decimals, each keeping at least three significant digits.

    `widths` holds the length of each value's confidence interval. A narrow one earns more
    digits, or the hazard ratio of a finely measured covariate would read 1.000 (1.000, 1.000).
    """
    widths = [math.nan] * len(values) if widths is None else widths
    ordinary = [abs(value) for value in values if _is_ordinary(value)]
    if all(value.is_integer() for value in ordinary):
        common = 0
    else:
        common = max(_decimals(min(ordinary), 3), _decimals(max(ordinary), 4))
    return [_cell(value, common, width) for value, width in zip(values, widths, strict=True)]


def format_ratios(values: Sequence[float], widths: Sequence[float]) -> list[str]:
    """As `format_column`, but one extreme ratio gives the others no more digits."""
    pairs = zip(values, widths, strict=True)
    return [_cell(value, _ratio_decimals(value), width) for value, width in pairs]


def _ratio_decimals(value: float) -> int:
    return _decimals(value, 4 if value >= 1 else 3) if _is_ordinary(value) else 3


def _cell(value: float, common: int, width: float) -> str:
    if value == 0:
        return f"{0:.{common}f}"
    if not _is_ordinary(value):
        return format_number(value, 3)
    decimals = min(common, _decimals(value, 7))
    if 0 < width < math.inf and not value.is_integer():
        decimals = max(decimals, min(_decimals(width, 2), _decimals(value, 13)))
    return f"{value:.{decimals}f}"


def _is_ordinary(value: float) -> bool:
    return _SMALL <= abs(value) < _LARGE


def _decimals(value: float, digits: int) -> int:
    # The exponent is read after rounding, so that 9.9996 counts as 10.
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return max(digits - 1 - exponent, 0)
