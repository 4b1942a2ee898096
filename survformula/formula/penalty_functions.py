"""`ridge`, `pspline` and `frailty`, with the arguments of R's survival package.

Each gives its columns as any function does, and leaves a `Penalty` in its `_state`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing
from survformula.formula.bases import State, _knots, continued, stateful, whole
from survformula.formula.columns import kind_of
from survformula.formula.operators import floats

PENALTY = "penalty"
"""The key of the `Penalty` in a call's state."""

Kind = Literal["ridge", "pspline", "gamma", "normal"]
Rule = Literal["fixed", "df", "aic", "caic", "likelihood"]

_DISTRIBUTIONS: dict[str, Kind] = {"gamma": "gamma", "gaussian": "normal", "normal": "normal"}
_AIC_INTERVALS = 15


@dataclass(frozen=True, eq=False)
class Penalty:
    """What a term asks for. But for a frailty, the penalty is ½ λ βᵀ `matrix` β."""

    kind: Kind
    rule: Rule
    """How θ is chosen."""
    target: float = np.nan
    """θ under the rule "fixed", and the degrees of freedom under "df"."""
    matrix: Floats = field(default_factory=lambda: np.empty((0, 0)))
    line: Floats | None = None
    """The coefficients with which a spline is a line of slope one."""
    scaled: bool = False
    """Whether `matrix` holds the variances of a ridge term's columns."""

    @property
    def is_frailty(self) -> bool:
        return self.kind in ("gamma", "normal")

    def strength(self, theta: float) -> float:
        """λ. A spline's θ is λ/(1 + λ)."""
        return theta / (1 - theta) if self.kind == "pspline" else theta

    def theta(self, strength: float) -> float:
        return strength / (1 + strength) if self.kind == "pspline" else strength


def _number(name: str, value: Any, is_valid: Callable[[float], bool], wanted: str) -> float:
    if np.shape(value) == (1,):
        value = np.asarray(value)[0]
    if isinstance(value, bool) or not isinstance(value, Real) or not is_valid(float(value)):
        shown = "" if np.ndim(value) else f", not {listing([value])}"
        raise SurvformulaError(f"{name} must be one number, {wanted}{shown}.")
    return float(value)


def _not_negative(name: str, value: Any) -> float:
    return _number(name, value, lambda v: 0 <= v < np.inf, "zero or more")


def _rule(theta: Any, df: Any, method: Any, caic: Any, own: str | None = None) -> Rule:
    """As in R: theta= fixes θ, df= sets it, and df=0 asks for AIC. `own` is a frailty's default."""
    if theta is not None and df is not None:
        raise SurvformulaError("Give theta= or df=, not both.")
    implied = None if df is None else "df" if _not_negative("df", df) else "aic"
    implied = "fixed" if theta is not None else implied
    methods = [*filter(None, [own]), "aic", "df", "fixed"]
    if method is not None and (not isinstance(method, str) or method not in methods):
        raise SurvformulaError(f"method={method!r} is not valid. Choose from {listing(methods)}.")
    if method is not None and implied not in (None, method):
        given = "theta" if theta is not None else "df"
        raise SurvformulaError(f"method={method!r} does not go with {given}=. Leave one out.")
    if implied is None and (method == "fixed" or (method == "df" and own)):
        raise SurvformulaError(f"method={method!r} needs {'df' if method == 'df' else 'theta'}=.")
    rules: dict[str, Rule] = {"fixed": "fixed", "df": "df", "aic": "caic" if caic else "aic"}
    return rules.get(method or implied or own or "df", "likelihood")


@stateful
def ridge(
    *columns: Any,
    theta: Any = None,
    df: Any = None,
    eps: Any = None,
    scale: bool = True,
    _state: State,
) -> pd.DataFrame:
    """The columns as they are, with the penalty ½ θ Σ β², each β times its column's sd if `scale`.

    Without `theta`, the term gets `df` degrees of freedom: by default half its columns.
    """
    if not columns:
        raise SurvformulaError("It needs a column, as in ridge(age, sex, theta=1).")
    names: list[Any] = []
    for column in columns:
        if isinstance(column, pd.Series) and kind_of(column) in ("text", "category"):
            raise SurvformulaError(
                f"It takes numbers, and {column.name!r} has levels. To shrink the effects of "
                f"levels, write (1 | {column.name})."
            )
        names += [getattr(column, "name", None)] * (np.shape(column)[1:] or (1,))[0]
    x = np.column_stack([floats(column) for column in columns])
    if not _state:
        named = None not in names and len(set(names)) == len(names)
        _state["names"] = names if named else list(range(1, len(names) + 1))
        count = x.shape[1]
        rule: Rule
        if theta is not None and _rule(theta, df, None, False) == "fixed":
            rule, target = "fixed", _not_negative("theta", theta)
        else:
            wanted = f"above 0 and at most {count}, its number of columns"
            df = count / 2 if df is None else df
            rule, target = "df", _number("df", df, lambda v: 0 < v <= count, wanted)
        spread = pd.DataFrame(x).var().fillna(0).to_numpy() if scale else np.ones(count)
        _state[PENALTY] = Penalty("ridge", rule, target, np.diag(spread), scaled=bool(scale))
    return pd.DataFrame(x, columns=_state["names"], copy=False)


@stateful
def pspline(
    x: Any,
    df: Any = None,
    theta: Any = None,
    nterm: Any = None,
    degree: Any = 3,
    eps: Any = None,
    method: Any = None,
    Boundary_knots: Any = None,
    intercept: bool = False,
    penalty: bool = True,
    combine: Any = None,
    caic: bool = False,
    *,
    _state: State,
) -> Floats:
    """B-splines on `nterm` equal intervals, with a penalty on their second differences.

    Eilers and Marx (1996). The curve is linear outside its boundary knots.
    """
    from scipy.interpolate import BSpline

    values = floats(x)
    if not _state:
        # Beside theta= or method="aic", df= only sets the number of intervals.
        rule = _rule(theta, None if theta is not None or method == "aic" else df, method, caic)
        df = 4.0 if df is None else _not_negative("df", df)
        if nterm is None:
            nterm = _AIC_INTERVALS if rule in ("aic", "caic") else 2.5 * df
        if rule == "df":
            _number("df", df, lambda v: v > 1, "above 1 (a line), or 0 to choose it by AIC")
        intervals = whole(round(_not_negative("nterm", nterm)), "nterm", 3, len(values))
        if rule == "df" and df > nterm:
            raise SurvformulaError(f"nterm={nterm:g} is too few for df={df:g}. Raise it.")
        if rule == "fixed":
            df = _number("theta", theta, lambda v: 0 < v < 1, "between 0 and 1")
        degree = whole(degree, "degree", 1, len(values))
        if Boundary_knots is not None and np.shape(Boundary_knots) != (2,):
            raise SurvformulaError("Boundary.knots must be two numbers.")
        ends = _knots(values, None, 0, None, Boundary_knots)[1]
        width = (ends[1] - ends[0]) / intervals
        merged = _merged(intervals + degree, combine, intercept)
        knots = ends[0] + width * np.arange(-degree, intervals + degree + 1)
        kept = slice(0 if intercept else 1, None)
        _state.update(ends=ends, knots=knots, weights=merged[:, kept], degree=degree)
        if penalty:
            differences = np.diff(np.eye(merged.shape[1]), 2, axis=0)[:, kept]
            line = None if combine is not None else width * np.arange(merged.shape[1])[kept]
            _state[PENALTY] = Penalty("pspline", rule, df, differences.T @ differences, line)
    spline = BSpline(_state["knots"], _state["weights"], _state["degree"])
    return continued(spline, values, _state["ends"])


def _merged(count: int, combine: Any, intercept: bool) -> Floats:
    """B-splines × columns: those with the same number in `combine` share a coefficient."""
    if combine is None:
        return np.eye(count)
    labels = np.append([] if intercept else [0], floats(combine))
    if len(labels) != count or not (np.diff(labels) >= 0).all() or (labels % 1).any():
        raise SurvformulaError(
            f"combine must be {count - (not intercept)} whole numbers that never decrease, one "
            "for each column."
        )
    return np.asarray(labels[:, None] == np.unique(labels), dtype=float)


@stateful
def frailty(
    x: Any,
    distribution: Any = "gamma",
    *,
    sparse: Any = None,
    theta: Any = None,
    df: Any = None,
    eps: Any = None,
    method: Any = None,
    caic: bool = False,
    _state: State,
) -> Any:
    """The groups that share a frailty. θ is its variance, or that of its logarithm if normal."""
    if np.ndim(x) != 1:
        raise SurvformulaError("It takes one column, which names the groups. Write it unquoted.")
    found = {k for name, k in _DISTRIBUTIONS.items() if name.startswith(str(distribution))}
    if len(found) != 1:
        raise SurvformulaError(
            f"The distribution {distribution!r} is not supported. Write dist='gamma' or "
            "dist='gauss'."
        )
    kind = found.pop()
    rule = _rule(theta, df, method, caic, "em" if kind == "gamma" else "reml")
    target = _not_negative("theta", theta) if rule == "fixed" else df if rule == "df" else np.nan
    _state[PENALTY] = Penalty(kind, rule, float(target))
    return x


def _frailty_of(distribution: str) -> Callable[..., Any]:
    @stateful
    def function(
        x: Any,
        sparse: Any = None,
        theta: Any = None,
        df: Any = None,
        *,
        eps: Any = None,
        method: Any = None,
        caic: bool = False,
        _state: State,
    ) -> Any:
        return frailty(x, distribution, theta=theta, df=df, method=method, caic=caic, _state=_state)

    return function


PENALISED: dict[str, Callable[..., Any]] = {
    "ridge": ridge,
    "pspline": pspline,
    "frailty": frailty,
    **{f"frailty.{name}": _frailty_of(name) for name in ("gamma", "gaussian", "t")},
}
