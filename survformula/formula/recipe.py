"""An expression with its names bound and its state learnt, which new data can be put through."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Bools
from survformula.errors import SurvformulaError
from survformula.formula.arguments import explain_arguments, match_arguments
from survformula.formula.columns import gaps_in, is_normalised, kind_of, levels_in, normalise
from survformula.formula.expression import Expression
from survformula.formula.factors import Contrasted
from survformula.formula.functions import FUNCTIONS
from survformula.formula.operators import HELPERS, floats, ifelse
from survformula.formula.penalty_functions import PENALTY, Penalty
from survformula.formula.scope import Binding, Builtin, Column, Value, value_of
from survformula.formula.snapshot import dumps
from survformula.formula.text import looks_numeric, not_numbers
from survformula.formula.vectors import ALONG_ROWS

_GAP_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "fillna", "nan_to_num"}
_SUMMARIES = {"mean", "median", "std", "var", "min", "max", "quantile", "sum"}
_LARGEST_SUMMARY = 1_000


@dataclass(frozen=True, eq=False)
class Outcome:
    """What an expression gave."""

    values: pd.Series | pd.DataFrame
    contrasts: Any = None
    invalid: bool = False
    """Whether some arithmetic had no answer, like log(-1): such a NaN is not a missing value."""
    blanked: Bools | None = None
    """The rows for which the expression itself chose NA, which is a missing value."""


@dataclass(eq=False)
class Recipe:
    expression: Expression
    bindings: tuple[Binding, ...]
    states: dict[int, dict[str, Any]] = field(default_factory=dict)
    """What each stateful call learnt."""
    summaries: dict[int, Any] = field(default_factory=dict)
    """The results of calls that summarise the fitted rows, such as `mean(age)`."""
    dtypes: dict[str, Any] = field(default_factory=dict)
    """For each column its kind or, if it was categorical, its dtype."""
    borrowed: tuple[str, ...] = ()
    """The columns that were the caller's variables, not the table's."""
    row_wise: bool = True
    """False if a row's value depends on the other rows, in a way that we cannot replay."""

    def __reduce__(self) -> tuple[Any, ...]:
        # The caller's lambdas and notebook functions are beyond plain pickle.
        return _restore, (dumps(vars(self)),)

    @property
    def name(self) -> str:
        return self.expression.name

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(b.name for b in self.bindings if isinstance(b, Column)))

    @property
    def penalty(self) -> Penalty | None:
        return next((state[PENALTY] for state in self.states.values() if PENALTY in state), None)

    @property
    def is_opaque(self) -> bool:
        """Whether it runs code other than ours and NumPy's element-wise functions."""
        return self.expression.indirect or any(
            bool(binding.attributes)
            if isinstance(binding, Column)
            else isinstance(binding, Value)
            and reference.called
            and not isinstance(binding.value, np.ufunc)
            for reference, binding in zip(self.expression.references, self.bindings, strict=True)
        )

    @property
    def may_mix_rows(self) -> bool:
        """Whether a row's value might depend on the other rows."""
        return self.is_opaque or any(
            isinstance(binding, Builtin) and binding.name in ALONG_ROWS for binding in self.bindings
        )

    def run(self, columns: Mapping[str, Any], rows: int, learn: bool = False) -> Outcome:
        """Evaluate on `columns`, each of `rows` values."""
        if self.expression.code is None:
            value = value_of(self.bindings[0], columns)
            if isinstance(value, pd.Series) and any(value is c for c in columns.values()):
                return Outcome(value)
        known = self._rows_to_pass(columns)
        if known is None:
            return self._evaluate(columns, rows, learn)
        subset = {name: take(values, known) for name, values in columns.items()}
        if not known.any():
            return Outcome(pd.Series(np.full(rows, np.nan)))
        outcome = self._evaluate(subset, int(known.sum()), learn)
        values = outcome.values
        if isinstance(values, pd.Series) and kind_of(values) == "flag":
            values = values.astype("boolean")
        values = values.set_axis(np.flatnonzero(known)).reindex(pd.RangeIndex(rows))
        blanked = np.zeros(rows, dtype=bool)
        blanked[known] = False if outcome.blanked is None else outcome.blanked
        return Outcome(values, outcome.contrasts, outcome.invalid, blanked)

    def _rows_to_pass(self, columns: Mapping[str, Any]) -> Bools | None:
        """Other people's code might turn a missing value into False, so it is not shown any.

        The exception is a column that the expression itself tests, as `x.fillna(0)` does.
        """
        references = self.expression.references
        exposed, tested = set(), set()
        for reference, binding in zip(references, self.bindings, strict=True):
            if not isinstance(binding, Column):
                continue
            callees = [None if i is None else references[i] for i in reference.within]
            method = binding.attributes[-1] if binding.attributes else ""
            if method in _GAP_TESTS or any(
                c and (c.parts[-1] in _GAP_TESTS or c.name == "is.na") for c in callees[-1:]
            ):
                tested.add(binding.name)
            ours = (
                i is not None and isinstance(self.bindings[i], Builtin) for i in reference.within
            )
            if (method and method not in _SUMMARIES) or not all(ours):
                exposed.add(binding.name)
        vectors = [columns[name] for name in exposed - tested]
        masks = [gaps_in(vector) for vector in vectors if isinstance(vector, pd.Series)]
        gaps = [mask for mask in masks if mask is not None]
        return ~np.logical_or.reduce(gaps) if gaps else None

    def _evaluate(self, columns: Mapping[str, Any], rows: int, learn: bool) -> Outcome:
        ours = [FUNCTIONS[b.name] for b in self.bindings if isinstance(b, Builtin)]
        blanks: list[Bools] = []

        def call(number: int, function: Callable[..., Any], /, *given: Any, **kwargs: Any) -> Any:
            args = list(given)
            if any(function is each for each in ours):
                args, kwargs = match_arguments(function, args, kwargs)
            if function is FUNCTIONS["ifelse"] or function is np.where:
                blanks.extend(_chosen_gaps(rows, *args, **kwargs))
            if getattr(function, "__is_stateful_transform__", False):
                kwargs["_state"] = self.states.setdefault(number, {})
            result = function(*args, **kwargs)
            result = getattr(result, "__wrapped__", result)  # formulaic's proxy
            if learn and function is not len and _is_summary(result, rows):
                self.summaries[number] = result
            return result

        def choose(test: Any, yes: Any, no: Any) -> Any:
            blanks.extend(_chosen_gaps(rows, test, yes, no))
            return ifelse(test, yes, no)

        if self.is_opaque:  # It might write to its arguments.
            columns = {name: _copy(values) for name, values in columns.items()}
        faults: list[str] = []
        try:
            space = {f"_ref{i}": value_of(b, columns) for i, b in enumerate(self.bindings)}
            space |= HELPERS | {"_call": call, "_ifelse": choose, "__name__": __name__}
            space |= {"_knows": self.summaries.__contains__, "_recall": self.summaries.get}
            with np.errstate(
                all="ignore", invalid="call", call=lambda kind, _: faults.append(kind)
            ):
                code = self.expression.code
                result = space["_ref0"] if code is None else eval(code, space)
            contrasts = None
            if isinstance(result, Contrasted):
                result, contrasts = result.column, result.contrasts
            blanked = np.logical_or.reduce(blanks) if blanks else None
            return Outcome(self._shape(result, rows), contrasts, bool(faults), blanked)
        except SurvformulaError as error:
            raise SurvformulaError(f"Cannot evaluate {self.name}. {error}") from None
        except Exception as error:
            raise self._explain(error, columns) from error

    def _shape(self, result: Any, rows: int) -> pd.Series | pd.DataFrame:
        """One normalised column, or a frame of floats."""
        if type(result) is pd.Series and len(result) == rows and is_normalised(result):
            return result
        if isinstance(result, dict):
            result = pd.DataFrame({key: np.asarray(column) for key, column in result.items()})
        shape = np.shape(result)
        if not shape and self.expression.code is None:
            raise SurvformulaError(
                "It is not a column of the data, and your variable of that name is a single value."
            )
        if not shape and not self.columns and isinstance(result, int | float):
            return pd.Series(np.full(rows, result))
        if not shape:
            raise SurvformulaError(
                "It gives a single value, where each row needs one. Column names take no quotes."
            )
        if shape[0] != rows or len(shape) > 2 or 0 in shape[1:]:
            raise SurvformulaError(f"It gives values of shape {shape} for {rows:,} rows.")
        if len(shape) == 2:
            names = getattr(result, "columns", range(1, shape[1] + 1))
            return pd.DataFrame(np.asarray(result, dtype=float), columns=list(names), copy=False)
        if isinstance(result, pd.Series) and self.columns and _is_shuffled(result.index):
            # groupby and its like reorder rows, but keep their labels.
            result = result.sort_index()
        return normalise(result, self.name)

    def _explain(self, error: Exception, columns: Mapping[str, Any]) -> SurvformulaError:
        if problem := explain_arguments(error):
            return SurvformulaError(f"Cannot evaluate {self.name}. {problem}")
        for name, values in columns.items():
            if isinstance(values, pd.Series) and kind_of(values) == "text":
                levels = levels_in(values)[1]
                if looks_numeric(levels):
                    return not_numbers(name, levels)
        hint = ""
        if isinstance(error, LookupError) and "[" in self.name:
            hint = ". Subscripts are Python's: they count from 0, and cannot leave values out."
        return SurvformulaError(
            f"Cannot evaluate {self.name}. {type(error).__name__}: {error}{hint}"
        )


def _chosen_gaps(rows: int, test: Any = None, yes: Any = 0, no: Any = 0) -> list[Bools]:
    """The rows in which a choice such as `ifelse(x > 0, log(x), NA)` falls on the NA."""
    if np.shape(test) != (rows,):
        return []
    branches = ((yes, True), (no, False))
    return [(floats(test) != 0) == side for b, side in branches if not np.ndim(b) and pd.isna(b)]


def _restore(state: bytes) -> Recipe:
    return Recipe(**pickle.loads(state))


def _is_shuffled(index: pd.Index) -> bool:
    return not index.is_monotonic_increasing and index.sort_values().equals(
        pd.RangeIndex(len(index))
    )


def _is_summary(result: Any, rows: int) -> bool:
    if isinstance(result, list):
        return len(result) != rows and len(result) <= _LARGEST_SUMMARY
    if isinstance(result, np.ndarray | pd.Series) and result.ndim:
        return len(result) != rows and result.size <= _LARGEST_SUMMARY
    return isinstance(result, Number | np.generic | str | pd.Timestamp | pd.Timedelta)


def _copy(values: Any) -> Any:
    return values.copy() if hasattr(values, "copy") else values


def take(values: Any, rows: Any) -> Any:
    """Some rows of a column, frame or array, renumbered."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.iloc[rows].reset_index(drop=True)
    return np.asarray(values)[rows]
