"""R's `bs`, `ns`, `poly` and `scale`.

Each learns from all the known values of its argument and keeps what it learnt in `_state`,
following formulaic's protocol for stateful transforms.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from survformula import limits
from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.formula.notes import note
from survformula.formula.operators import floats, like

State = dict[str, Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def stateful(function: _Function) -> _Function:
    function.__is_stateful_transform__ = True  # type: ignore[attr-defined]
    return function


def known_values(x: Floats) -> Floats:
    if np.ndim(x) != 1:
        raise SurvformulaError("It takes one column.")
    if np.isinf(x).any():
        raise SurvformulaError("Its argument is not finite in every row.")
    known = x[~np.isnan(x)]
    if not len(known):
        raise SurvformulaError("Its argument is missing in every row.")
    return known


def whole(value: Any, name: str, least: int, rows: int) -> int:
    """Check an option that sets a number of columns."""
    if np.ndim(value) or isinstance(value, str) or not least <= value < np.inf or value % 1:
        raise SurvformulaError(f"{name} must be a whole number, at least {least}.")
    limits.check_design_size(rows, int(value), f"the one with {name}={int(value)}")
    return int(value)


def _knots(x: Floats, df: Any, fixed: int, knots: Any, boundary: Any) -> tuple[Floats, Floats]:
    """Inner and boundary knots. Of the `df` columns, `fixed` need no inner knot."""
    known = known_values(x)
    low, high = (None, None) if boundary is None else boundary
    ends = np.sort([known.min() if low is None else low, known.max() if high is None else high])
    if not ends[0] < ends[1]:
        raise SurvformulaError("Its argument is constant.")
    if knots is not None:
        inner = np.sort(np.atleast_1d(floats(knots)))
        whole(len(inner) + fixed, "df", 0, len(x))
        if not ((inner >= ends[0]) & (inner <= ends[1])).all():
            raise SurvformulaError(f"The knots must lie between {ends[0]:g} and {ends[1]:g}.")
    else:
        count = 0 if df is None else whole(df, "df", fixed, len(x)) - fixed
        inside = known[(known >= ends[0]) & (known <= ends[1])]
        inner = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
    return inner, ends.astype(float)


def _b_splines(inner: Floats, ends: Floats, degree: int) -> Any:
    from scipy.interpolate import BSpline

    knots = np.concatenate([[ends[0]] * (degree + 1), inner, [ends[1]] * (degree + 1)])
    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)


def continued(splines: Any, values: Floats, ends: Floats) -> Floats:
    """The splines at `values`, continued as straight lines beyond `ends`."""
    nearest = np.clip(values, *ends)
    basis: Floats = splines(nearest)
    outside = (values < ends[0]) | (values > ends[1])
    basis[outside] += (values - nearest)[outside, None] * splines(nearest[outside], nu=1)
    return basis


def _refuse_knots_at(inner: Floats, ends: Floats) -> None:
    if np.isin(inner, ends).any():
        raise SurvformulaError(
            "An inner knot falls on the boundary, as happens when many values are tied there. "
            "Lower df, or place the knots with knots=[...]."
        )


@stateful
def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    extrapolation: str | None = None,
    _state: State,
) -> Floats:
    """B-splines, with R's arguments or formulaic's."""
    values = floats(x)
    degree = whole(degree, "degree", 0, len(values))
    intercept = intercept or include_intercept
    if not _state:
        boundary = (lower_bound, upper_bound) if Boundary_knots is None else Boundary_knots
        _state["inner"], _state["ends"] = _knots(values, df, degree + intercept, knots, boundary)
        _refuse_knots_at(_state["inner"], _state["ends"])
    low, high = _state["ends"]
    outside = (values < low) | (values > high)
    if extrapolation not in (None, "extend", "raise", "clip", "na", "zero"):
        raise SurvformulaError("extrapolation is 'extend', 'raise', 'clip', 'na' or 'zero'.")
    if outside.any() and extrapolation in (None, "raise"):
        message = (
            f"Some values of {getattr(x, 'name', 'x')!r} lie outside the boundary knots of bs(), "
            f"{low:g} and {high:g}, where the spline is a poor guide. ns() is linear there."
        )
        if extrapolation == "raise":
            raise SurvformulaError(message)
        note(message)
    at = np.clip(values, low, high) if extrapolation == "clip" else values
    basis = _b_splines(_state["inner"], _state["ends"], degree)(at)
    if extrapolation in ("na", "zero"):
        basis[outside] = np.nan if extrapolation == "na" else 0
    return basis if intercept else basis[:, 1:]


@stateful
def ns(
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    _state: State,
) -> Floats:
    """Natural cubic splines: the B-spline combinations with no curvature at either end."""
    values = floats(x)
    if not _state:
        _state["inner"], _state["ends"] = _knots(values, df, 1 + intercept, knots, Boundary_knots)
        _refuse_knots_at(_state["inner"], _state["ends"][1:])
    ends = _state["ends"]
    splines = _b_splines(_state["inner"], ends, 3)
    basis = continued(splines, values, ends)
    first = 0 if intercept else 1
    # Adding 0.0 turns -0.0 into 0.0, whose sign would flip a Householder reflection.
    curvature = splines(ends, nu=2)[:, first:] + 0.0
    return basis[:, first:] @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]


@stateful
def poly(x: Any, degree: Any = 1, raw: bool = False, *, _state: State) -> Floats:
    """Orthonormal polynomials, by the three-term recurrence; or plain powers."""
    if np.ndim(degree) or np.ndim(raw):
        raise SurvformulaError("Several columns are not supported. Write poly(x, 2) * poly(y, 2).")
    values = floats(x)
    degree = whole(degree, "degree", 1, len(values))
    if raw:
        return values[:, None] ** np.arange(1, degree + 1)
    learning = not _state
    known = ~np.isnan(values)
    if learning:
        if degree >= len(pd.unique(known_values(values))):
            raise SurvformulaError("degree must be less than the number of distinct values.")
        _state.update(mean=values[known].mean(), rows=known.sum(), steps=[])
    centred = values - _state["mean"]
    basis = np.empty((len(values), degree), order="F")
    current = np.full(len(values), _state["rows"] ** -0.5)
    previous, norm = np.zeros_like(current), 0.0
    for j in range(degree):
        shift = (centred * current**2)[known].sum() if learning else _state["steps"][j][0]
        following = (centred - shift) * current - norm * previous
        if learning:
            _state["steps"].append((shift, np.linalg.norm(following[known])))
        norm = _state["steps"][j][1]
        basis[:, j] = following / norm
        previous, current = current, basis[:, j]
    return basis


@stateful
def scale(x: Any, center: Any = True, scale: Any = True, ddof: float = 1, *, _state: State) -> Any:
    """Subtract the mean and divide by the standard deviation, or by the numbers given."""
    values = floats(x)
    if not _state:
        known = known_values(values)
        shift = known.mean() if center is True else float(center)
        if scale is True:
            if known.min() == known.max():
                raise SurvformulaError("Its argument is constant.")
            scale = np.sqrt(np.sum((known - shift) ** 2) / (len(known) - ddof))
        _state.update(shift=shift, spread=1.0 if scale is False else float(scale))
    return like((values - _state["shift"]) / _state["spread"], x)


@stateful
def center(x: Any, *, _state: State) -> Any:
    return scale(x, scale=False, _state=_state)


@stateful
def standardize(
    x: Any, center: Any = True, rescale: Any = True, ddof: float = 0, *, _state: State
) -> Any:
    return scale(x, center, rescale, ddof, _state=_state)


def cubic_spline(name: str) -> Callable[..., Floats]:
    """formulaic's spline of that name, shown only the known values."""

    @stateful
    def basis(x: Any, df: Any = None, *args: Any, **kwargs: Any) -> Floats:
        from formulaic.transforms import TRANSFORMS

        values = floats(x)
        df = None if df is None else whole(df, "df", 1, len(values))
        columns = TRANSFORMS[name](known_values(values), df, *args, **kwargs)
        result = np.full((len(values), len(columns)), np.nan)
        result[~np.isnan(values)] = np.column_stack(list(columns.values()))
        return result

    return basis
