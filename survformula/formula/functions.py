"""The functions and constants that every formula can use. All of them pass missing values on."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError
from survformula.formula import bases, factors
from survformula.formula.bases import State, stateful
from survformula.formula.columns import flags
from survformula.formula.operators import as_column, floats, ifelse, like, negate, sequence


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: like(function(floats(x)), x)


def _summary(function: Callable[..., Any]) -> Callable[..., Any]:
    def summarise(x: Any, *others: Any, na_rm: bool = True) -> Any:
        if others and any(map(np.ndim, (x, *others))):
            raise SurvformulaError("It summarises one column. pmin() and pmax() work row by row.")
        return function(_without_gaps([x, *others] if others else x))

    return summarise


def _without_gaps(x: Any) -> Any:
    values = np.atleast_1d(floats(x))
    known = values[~np.isnan(values)]
    if not len(known):
        raise SurvformulaError("Its argument is missing in every row.")
    return known


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True) -> Any:
    return np.quantile(_without_gaps(x), floats(probs))


def _log(x: Any, base: Any = None) -> Any:
    logs = np.log(floats(x))
    return like(logs if base is None else logs / np.log(floats(base)), x)


def _round(x: Any, digits: int = 0) -> Any:
    return like(np.round(floats(x), digits), x)


def _combine(*values: Any) -> Any:
    items = [item for value in values for item in (value if np.ndim(value) else [value])]
    return items if any(isinstance(item, str) for item in items) else np.array(items)


def _is_na(x: Any) -> Any:
    return flags(np.asarray(pd.isna(as_column(x).array)), None)


@stateful
def _as_integer(x: Any, *, _state: State) -> Any:
    return np.trunc(factors.as_numeric(x, _state=_state))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "log": _log,
    "round": _round,
    "exp10": _elementwise(lambda x: 10.0**x),
    "ceiling": _elementwise(np.ceil),
    **{
        name: _elementwise(getattr(np, name))
        for name in ("log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "abs", "sign")
    },
    **{name: _elementwise(getattr(np, name)) for name in ("floor", "trunc", "sin", "cos", "tan")},
    "pmin": lambda *columns: like(reduce(np.minimum, map(floats, columns)), *columns),
    "pmax": lambda *columns: like(reduce(np.maximum, map(floats, columns)), *columns),
    **{name: _summary(getattr(np, name)) for name in ("mean", "median", "min", "max", "sum")},
    "sd": _summary(lambda x: np.std(x, ddof=1)),
    "var": _summary(lambda x: np.var(x, ddof=1)),
    "IQR": _summary(lambda x: np.ptp(np.quantile(x, [0.25, 0.75]))),
    "quantile": _quantile,
    "c": _combine,
    "seq": sequence,
    "cbind": lambda *columns: np.column_stack([floats(column) for column in columns]),
    "ifelse": ifelse,
    "is.na": _is_na,
    "as.numeric": factors.as_numeric,
    "as.double": factors.as_numeric,
    "as.integer": _as_integer,
    "as.logical": lambda x: negate(negate(x)),
    "as.character": factors.as_character,
    "C": factors.C,
    "factor": factors.factor,
    "as.factor": factors.factor,
    "droplevels": factors.factor,
    "relevel": factors.relevel,
    "cut": factors.cut,
    "interaction": factors.interaction,
    "strata": factors.strata,
    "bs": bases.bs,
    "ns": bases.ns,
    "poly": bases.poly,
    "scale": bases.scale,
    "center": bases.center,
    "standardize": bases.standardize,
    **{name: bases.cubic_spline(name) for name in ("cr", "cs", "cc")},
}

CONSTANTS: dict[str, Any] = {"np": np, "pd": pd, "pi": np.pi, "T": True, "F": False}
CONSTANTS |= {"NA": np.nan, "NaN": np.nan, "Inf": np.inf}

FROM_FORMULAIC = frozenset({"lag", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly"})
"""Names that formulaic supplies as they are."""
