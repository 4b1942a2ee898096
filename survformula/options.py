"""Checks on the options of public functions, with messages that name the remedy."""

from __future__ import annotations

import functools
import inspect
import math
import typing
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing, suggestion
from survformula.spellings import spelling

_P = ParamSpec("_P")
_R = TypeVar("_R")
_ROUNDING = float(np.sqrt(np.finfo(float).eps))


def checked_options(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Refuse unknown keywords, values outside a `Literal` annotation, and a bad `alpha`."""
    parameters = inspect.signature(function).parameters
    names = list(parameters)
    options = [name for name in names if name not in ("self", "cls")]

    @functools.cache
    def choices(name: str) -> tuple[object, ...] | None:
        annotation = parameters[name].annotation
        try:
            is_text = isinstance(annotation, str)
            scope = inspect.unwrap(function).__globals__
            return _literals(eval(annotation, scope) if is_text else annotation)
        except NameError:  # A type imported only for type checkers lists no values.
            return None

    @functools.wraps(function)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        for name, value in (*zip(names, args, strict=False), *kwargs.items()):
            if name not in parameters:
                owner = args[0].__name__ if names[0] == "cls" else f"{function.__name__}()"  # type: ignore[attr-defined]
                hint = spelling(name, options) or suggestion(name, options)
                raise SurvformulaError(
                    f"{owner} has no option {name!r}.{hint} Its options are {listing(options, 30)}."
                )
            if value is parameters[name].default:
                continue
            if name == "alpha":
                check_alpha(value)
            elif name in options and (valid := choices(name)) is not None:
                check_choice(name, value, valid)
        return function(*args, **kwargs)

    return checked


def _literals(annotation: Any) -> tuple[object, ...] | None:
    """The values that an annotation allows, if it lists them all."""
    if annotation is type(None):
        return (None,)
    if annotation is bool:
        return (True, False)
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Literal:
        return parts
    if origin is typing.Union or isinstance(annotation, type(int | None)):
        each = [_literals(part) for part in parts]
        return None if None in each else tuple(value for part in each for value in part or ())
    return None


def check_choice(name: str, value: object, valid: tuple[object, ...]) -> None:
    if not ((value is None or np.isscalar(value)) and value in valid):
        named = [each for each in valid if each is not None]
        is_for_ties = name == "method" and str(value) in ("efron", "breslow", "exact")
        hint = spelling(name, ["ties"]) if is_for_ties else suggestion(value, named)
        raise SurvformulaError(
            f"{name}={value!r} is not valid.{hint} Choose from {listing(named, 20)}."
        )


def check_alpha(alpha: object) -> None:
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise SurvformulaError(
            f"alpha must lie between 0 and 1, such as 0.05 for 95% confidence, not {alpha!r}."
        )


def check_count(name: str, value: object, *, least: int = 1, most: float = math.inf) -> int:
    """A whole number within limits."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    count = int(value) if whole and not isinstance(value, bool) else None  # type: ignore[call-overload]
    if count is None or not least <= count <= most:
        limit = f" and at most the limit of {most:,}" if most < math.inf else ""
        raise SurvformulaError(
            f"{name} must be a whole number of at least {least}{limit}, not {value!r}."
        )
    return count


def check_positive(name: str, value: object) -> float:
    """A finite number above zero."""
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise SurvformulaError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def check_times(times: object, name: str = "times") -> Floats:
    """One time or several, as a vector. Timedeltas become days, as they do in a response."""
    try:
        values = np.atleast_1d(np.asarray(times))
        if values.dtype.kind == "O":
            values = pd.Series(values).infer_objects().to_numpy()
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "D")
        valid = values.dtype.kind in "iuf" and values.ndim == 1
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise SurvformulaError(f"{name} must be a number or a list of numbers, not {times!r}.")
    bad = values[~(np.isfinite(values) & (values >= 0))]
    if len(bad):
        raise SurvformulaError(f"{name} must be finite and not negative; found {listing(bad)}.")
    return values.astype(float)


def check_time(name: str, value: object) -> float:
    """One time."""
    if len(times := check_times(value, name)) != 1:
        raise SurvformulaError(f"{name} must be one time, not {value!r}.")
    return float(times[0])


def tie_tolerance(mean: float) -> float:
    """How near two times must be to be tied, given the mean time.

    This is the rule of R's `timefix`, except that it shrinks when the times are tiny, where R's
    would tie them all.
    """
    return _ROUNDING * max(mean, min(1.0, 100 * mean))


def match_times(wanted: Floats, *known: Floats | Sequence[float]) -> Floats:
    """Replace each time by the nearest known one, if only rounding error parts them.

    Each of `known` is in increasing order. Where either time has passed through float32, it is
    enough that they are equal in that precision.
    """
    series = [np.asarray(times, dtype=float) for times in known if len(times)]
    if not series:
        return wanted
    near = np.array(
        [
            times.take(np.searchsorted(times, wanted) - k, mode="clip")
            for times in series
            for k in (0, 1)
        ]
    )
    nearest = near[np.abs(near - wanted).argmin(axis=0), np.arange(len(wanted))]
    mean = sum(times.sum() for times in series) / sum(map(len, series))
    with np.errstate(over="ignore", invalid="ignore"):
        single = wanted.astype(np.float32)
        alike = single == nearest.astype(np.float32)
        # Whole numbers and halves are float32 values too, but show no sign of rounding.
        rounded = ((single == wanted) | (single == nearest)) & (single % 0.5 != 0)
    tied = np.abs(nearest - wanted) <= tie_tolerance(mean)
    return np.where(tied | (alike & rounded), nearest, wanted)


def check_interval(interval: object) -> tuple[float, float]:
    ends = check_times(interval, "interval")
    if len(ends) != 2 or ends[0] > ends[1]:
        raise SurvformulaError(f"interval must be a pair (earlier, later), not {interval!r}.")
    return float(ends[0]), float(ends[1])
