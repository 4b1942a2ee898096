"""The functions and constants that every formula can use. All of them pass missing values on."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError
from survformula.formula import bases, factors, vectors
from survformula.formula.bases import State, stateful
from survformula.formula.columns import flags, levels_in
from survformula.formula.contrasts import SCHEMES, r_contrast
from survformula.formula.operators import (
    as_column,
    check_length,
    compare,
    floats,
    ifelse,
    like,
    negate,
    sequence,
)
from survformula.formula.penalty_functions import PENALISED
from survformula.formula.rcs import rcs
from survformula.formula.rounding import round_to_digits, round_to_places
from survformula.options import check_count

# NumPy's names for the nine quantiles of Hyndman and Fan (1996), in R's order.
_QUANTILES: tuple[Any, ...] = (
    *("inverted_cdf", "averaged_inverted_cdf", "closest_observation", "interpolated_inverted_cdf"),
    *("hazen", "weibull", "linear", "median_unbiased", "normal_unbiased"),
)


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: like(function(floats(x)), x)


def _special(name: str) -> Callable[..., Any]:
    def function(x: Any) -> Any:
        from scipy import special

        return like(getattr(special, name)(floats(x)), x)

    return function


def _parallel(with_gaps: np.ufunc, without_gaps: np.ufunc) -> Callable[..., Any]:
    def extreme(*columns: Any, na_rm: bool = False) -> Any:
        return like(reduce(without_gaps if na_rm else with_gaps, map(floats, columns)), *columns)

    return extreme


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


def _quantile(
    x: Any,
    probs: Any = (0, 0.25, 0.5, 0.75, 1),
    na_rm: bool = True,
    names: bool = True,
    type: int = 7,
) -> Any:
    method = _QUANTILES[check_count("type", type, most=len(_QUANTILES)) - 1]
    return np.quantile(_without_gaps(x), floats(probs), method=method)


def _range(*values: Any, na_rm: bool = True) -> Any:
    """R's range of a column. Of whole numbers alone it is Python's, as in `x %in% range(3)`."""
    if all(isinstance(value, int | np.integer) for value in values):
        numbers = range(*values)
        check_length((numbers.stop - numbers.start) // numbers.step, rows=True)
        return numbers
    known = _without_gaps(np.hstack([floats(value) for value in values]))
    return np.array([known.min(), known.max()])


def _log(x: Any, base: Any = None) -> Any:
    logs = np.log(floats(x))
    return like(logs if base is None else logs / np.log(floats(base)), x)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    for branch in filter(factors.is_factor, (yes, no)):
        name = branch.name or "x"
        raise SurvformulaError(
            f"{name!r} is a factor, for which R's ifelse() gives level numbers and not labels. Say "
            f"which you mean: as.character({name}) or as.numeric({name})."
        )
    return ifelse(test, yes, no)


def _is_na(x: Any) -> Any:
    return flags(np.asarray(pd.isna(as_column(x).array)), None)


@stateful
def _as_integer(x: Any, *, _state: State) -> Any:
    return np.trunc(factors.as_numeric(x, _state=_state))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "log": _log,
    "round": lambda x, digits=0: like(round_to_places(floats(x), floats(digits)), x),
    "signif": lambda x, digits=6: like(round_to_digits(floats(x), floats(digits)), x),
    "exp10": _elementwise(lambda x: 10.0**x),
    "ceiling": _elementwise(np.ceil),
    **{
        name: _elementwise(getattr(np, name))
        for name in ("log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "abs", "sign")
    },
    **{name: _elementwise(getattr(np, name)) for name in ("floor", "trunc", "sin", "cos", "tan")},
    **{name: _elementwise(getattr(np, name)) for name in ("sinh", "cosh", "tanh")},
    **{
        f"a{f}": _elementwise(getattr(np, f"arc{f}")) for f in ("sin", "cos", "tan", "sinh", "tanh")
    },
    "plogis": _special("expit"),
    "qlogis": _special("logit"),
    "pnorm": _special("ndtr"),
    "qnorm": _special("ndtri"),
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    **{name: _summary(getattr(np, name)) for name in ("mean", "median", "min", "max", "sum")},
    "sd": _summary(lambda x: np.std(x, ddof=1)),
    "var": _summary(lambda x: np.var(x, ddof=1)),
    "IQR": _summary(lambda x: np.ptp(np.quantile(x, [0.25, 0.75]))),
    "mad": _summary(lambda x: 1.4826 * np.median(np.abs(x - np.median(x)))),
    "quantile": _quantile,
    "range": _range,
    "length": lambda x: np.size(x),
    "unique": lambda x: as_column(x).drop_duplicates(ignore_index=True),
    "levels": lambda x: levels_in(as_column(x))[1],
    "nlevels": lambda x: len(levels_in(as_column(x))[1]),
    "c": vectors.combine,
    "seq": vectors.seq,
    "seq_len": lambda length_out: sequence(1, length_out, 1),
    "diff": lambda x: np.diff(floats(x)),
    "findInterval": vectors.find_interval,
    **vectors.ALONG_ROWS,
    "cbind": factors.cbind,
    "ifelse": _ifelse,
    "rowSums": lambda x, na_rm=False: (np.nansum if na_rm else np.sum)(floats(x), axis=1),
    "rowMeans": lambda x, na_rm=False: pd.DataFrame(floats(x)).mean(axis=1, skipna=na_rm),
    "paste": vectors.paste,
    "paste0": lambda *columns: vectors.paste(*columns, sep=""),
    "as.vector": lambda x: factors.as_character(x) if factors.is_factor(x) else x,
    "drop": lambda x: x,
    "xor": lambda x, y: compare("NotEq", negate(x), negate(y)),
    "is.na": _is_na,
    "is.finite": lambda x: flags(np.isfinite(floats(as_column(x))), None),
    "as.numeric": factors.as_numeric,
    "as.double": factors.as_numeric,
    "as.integer": _as_integer,
    "as.logical": lambda x: negate(negate(x)),
    "as.character": factors.as_character,
    "C": factors.C,
    "factor": factors.factor,
    "as.factor": factors.as_factor,
    "addNA": factors.add_na,
    **{f"contr.{name}": r_contrast(name) for name in SCHEMES},
    "droplevels": factors.factor,
    "relevel": factors.relevel,
    "cut": factors.cut,
    "interaction": factors.interaction,
    "strata": factors.strata,
    **PENALISED,
    "bs": bases.bs,
    "ns": bases.ns,
    "rcs": rcs,
    "poly": bases.poly,
    "scale": bases.scale,
    "center": bases.center,
    "standardize": bases.standardize,
    **{name: bases.cubic_spline(name) for name in ("cr", "cs", "cc")},
}

CONSTANTS: dict[str, Any] = {"np": np, "pd": pd, "pi": np.pi, "T": True, "F": False}
CONSTANTS |= {"NA": np.nan, "NaN": np.nan, "Inf": np.inf}
CONSTANTS |= {f"NA_{kind}_": np.nan for kind in ("real", "integer", "character")}

FROM_FORMULAIC = frozenset({"lag", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly"})
"""Names that formulaic supplies as they are."""
