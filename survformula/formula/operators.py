"""Operators with R's meaning: a missing value stays missing, and TRUE + TRUE is 2."""

from __future__ import annotations

import datetime
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from survformula import limits
from survformula.arrays import Bools
from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula.columns import flags, gaps_in, kind_of, levels_in, normalise, numbers_in
from survformula.formula.notes import note
from survformula.formula.rounding import as_typed
from survformula.formula.text import is_plain_number, looks_numeric, not_numbers


def _power(base: Any, exponent: Any) -> Any:
    # NumPy's vectorised power can differ from C's, and so R's, in the last digit, which %/% shows.
    return base * base if not exponent.ndim and exponent == 2 else np.float_power(base, exponent)


_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": _power,
    "MatMult": operator.matmul,
}
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
}
_MIRRORED = {"Lt": "Gt", "LtE": "GtE", "Gt": "Lt", "GtE": "LtE"}
_TEMPORAL = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64, pd.DateOffset)


def as_column(value: Any) -> pd.Series:
    """Any vector as a Series with a default index, and a single value as a Series of one."""
    if isinstance(value, pd.Series):
        return value
    return normalise(value if np.ndim(value) else [value], "the value")


def floats(value: Any) -> Any:
    """Any numeric value as float64, of the same shape."""
    if isinstance(value, pd.Series):
        return as_typed(value.to_numpy()) if value.dtype == np.float32 else numbers_in(value)
    if isinstance(value, str):
        raise SurvformulaError(f"{value!r} is text, where a number is needed.")
    if getattr(value, "dtype", None) == np.float32:
        return as_typed(np.asarray(value))[()]
    return np.asarray(value, dtype=float)[()]


def like(result: Any, *operands: Any) -> Any:
    """Give a result the container that its operands had, so that methods can follow."""
    for operand in operands:
        if isinstance(operand, pd.Series) and np.shape(result) == operand.shape:
            return pd.Series(result, index=operand.index, name=operand.name, copy=False)
    return result


def _is_temporal(value: Any) -> bool:
    if isinstance(value, pd.Series):
        return kind_of(value) in ("date", "duration")
    return isinstance(value, _TEMPORAL)


def arithmetic(name: str, left: Any, right: Any) -> Any:
    operation = _ARITHMETIC[name]
    if _is_temporal(left) and _is_temporal(right):
        return operation(left, right)
    sides = floats(left), floats(right)
    if all(side.ndim == 1 and len(side) > 1 for side in sides) and len(left) != len(right):
        raise SurvformulaError(
            f"It combines {len(left):,} values with {len(right):,}. R's recycling is not "
            "supported: write rep(x, length.out = n)."
        )
    result = like(operation(*sides), left, right)
    if type(left) is int and type(right) is int and result.is_integer() and abs(result) < 2**53:
        return int(result)
    return result


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and np.isnan(value)


def compare(name: str, left: Any, right: Any) -> Any:
    if name in ("In", "NotIn"):
        found = _is_in(left, right)
        return found if name == "In" else negate(found)
    if name not in _COMPARISONS:
        raise SurvformulaError("Compare with '==', and test for missing values with is.na().")
    if not np.ndim(left) and not np.ndim(right):
        return np.nan if _is_nan(left) or _is_nan(right) else _COMPARISONS[name](left, right)
    if not np.ndim(left):
        name, left, right = _MIRRORED.get(name, name), right, left
    left = as_column(left)
    if np.ndim(right):
        right = as_column(right)
        if len(right) != len(left):
            raise SurvformulaError("To compare with several values, write x %in% c(1, 2).")
        gaps = pd.isna(left.array) | pd.isna(right.array)
    elif pd.isna(right):
        raise SurvformulaError("Test for missing values with is.na(x), not with a comparison.")
    else:
        gaps = gaps_in(left)
    return flags(_truth(name, left, right), gaps)


def _truth(name: str, left: pd.Series, right: Any) -> Bools:
    """The comparison's outcome on the rows where both sides are known."""
    test = _COMPARISONS[name]
    kind = kind_of(left)
    if kind == "date" or (kind == "duration" and _is_temporal(right)):
        return test(left, right).to_numpy()
    if isinstance(right, pd.Series):
        if not {kind, kind_of(right)} <= {"text", "category"}:
            return test(floats(left), floats(right))
        if name in ("Eq", "NotEq"):
            return test(*(side.to_numpy(dtype=object, na_value=None) for side in (left, right)))
        if kind == "category" and left.dtype.ordered:
            return test(left, right).to_numpy()
        return test(floats(left), floats(right))
    if kind in ("text", "category"):
        return _truth_by_level(name, left, right)
    if isinstance(right, str):
        right = _text_as_number(right, left)
    # Integers and single precision compare as they are, so that a float32 0.1 equals 0.1.
    is_native = kind == "number" and isinstance(left.dtype, np.dtype)
    return test(left.to_numpy() if is_native else floats(left), right)


def _text_as_number(text: str, column: pd.Series) -> float:
    if kind_of(column) == "flag" and text.upper() in ("TRUE", "FALSE"):
        return float(text.upper() == "TRUE")
    if not is_plain_number(text):
        raise SurvformulaError(f"{column.name!r} holds numbers, but is compared with {text!r}.")
    return float(text)


def _truth_by_level(name: str, column: pd.Series, value: Any) -> Bools:
    test = _COMPARISONS[name]
    codes, levels = levels_in(column)
    declared = kind_of(column) == "category"
    worded = any(isinstance(level, str) for level in levels)
    if isinstance(value, str) and levels and not worded:
        value = _text_as_number(value, column)
    elif not isinstance(value, str) and worded:
        if declared and str(value) in levels:
            value = str(value)
        else:
            hint = "" if looks_numeric(levels) else f" Compare it with text, such as {levels[0]!r}."
            raise not_numbers(str(column.name), levels, hint)
    if name in ("Eq", "NotEq"):
        if worded and value not in levels:  # A misspelt `status != "alive"` makes all rows events.
            note(
                f"{column.name!r} is compared with {value!r}, which is not among its values "
                f"{listing(levels)}.{suggestion(value, levels)}",
                fitting_only=True,
            )
        outcomes = [test(level, value) for level in levels]
    elif declared and column.dtype.ordered and value in levels:
        outcomes = [test(rank, levels.index(value)) for rank in range(len(levels))]
    elif worded and (declared or looks_numeric(levels)):
        raise SurvformulaError(
            f"{column.name!r} ({listing(levels, 5)}) has no order in which to place {value!r}. "
            "Use numbers, an ordered categorical or %in%."
        )
    else:
        outcomes = [test(level, value) for level in levels]
    return np.array([*outcomes, False], dtype=bool)[codes]


def _holds_words(column: pd.Series) -> bool:
    if kind_of(column) == "category":
        return any(isinstance(level, str) for level in column.dtype.categories)
    return kind_of(column) == "text"


def _is_in(values: Any, choices: Any) -> Any:
    choices = list(choices) if pd.api.types.is_list_like(choices) else [choices]
    if not np.ndim(values):
        return values in choices
    column = as_column(values)
    known = [choice for choice in choices if not pd.isna(choice)]
    # The quick way would not notice text that stands for a number, or a number for text.
    if len(known) > 20 and {isinstance(c, str) for c in known} == {_holds_words(column)}:
        found = column.isin(known).to_numpy(dtype=bool)
    else:
        found = np.zeros(len(column), dtype=bool)
        for choice in known:
            found |= _truth("Eq", column, choice)
    gaps = gaps_in(column)
    if gaps is not None and len(known) < len(choices):  # NA is one of the choices.
        return flags(found | gaps, None)
    return flags(found, gaps)


def negate(value: Any) -> Any:
    if not np.ndim(value):
        return value if _is_nan(value) else not value
    numbers = floats(value)
    return flags(numbers == 0, np.isnan(numbers))


def connect(name: str, *values: Any) -> Any:
    """`&` or `|` in three-valued logic: one FALSE settles the first, and one TRUE the second."""
    numbers = np.array(np.broadcast_arrays(*map(floats, values)))
    unknown = np.isnan(numbers)
    settled = ((numbers == 0) if name == "And" else (numbers != 0) & ~unknown).any(axis=0)
    truth, gaps = ~settled if name == "And" else settled, unknown.any(axis=0) & ~settled
    if not np.ndim(truth):
        return np.nan if gaps else bool(truth)
    return flags(truth, gaps)


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Choose by row. A missing value matters only in the test and in the branch taken."""
    if not np.ndim(test):
        return test if _is_nan(test) else yes if test else no
    truth = floats(test)
    branches = [as_column(yes), as_column(no)]
    if all(kind_of(branch) in ("number", "flag", "duration") for branch in branches):
        chosen = np.where(truth != 0, *map(floats, branches))
    else:
        chosen = np.where(truth != 0, *(branch.to_numpy(dtype=object) for branch in branches))
    chosen[np.isnan(truth)] = np.nan
    return normalise(chosen, "ifelse()")


def check_length(count: Any, rows: bool = False) -> int:
    """The length of a vector about to be made. With `rows`, it may be as long as a table."""
    most = limits.MAX_SEQUENCE_LENGTH * (100 if rows else 1)
    if count > most:
        raise SurvformulaError(f"The sequence is past the limit of {most:,} numbers.")
    return int(count)


def sequence(first: Any, last: Any, by: Any = None) -> Any:
    """R's `first:last` and `seq(first, last, by)`, which include their ends."""
    if np.ndim(first) or np.ndim(last):
        raise SurvformulaError("Inside a function, a:b counts from one number to another.")
    step = (1 if last >= first else -1) if by is None else by
    if step == 0 or (last - first) * step < 0:
        raise SurvformulaError(f"Steps of {step:g} do not lead from {first:g} to {last:g}.")
    values = first + step * np.arange(check_length(np.floor((last - first) / step + 1e-10) + 1))
    if by is not None and values.dtype.kind == "f":  # Rounding must not pass the end.
        return np.minimum(values, last) if step > 0 else np.maximum(values, last)
    return values


def subscript(values: Any, key: Any) -> Any:
    """Python's `values[key]`, in which a column of whole numbers may be held as floats."""
    if isinstance(key, pd.Series) and key.dtype.kind == "f" and not (key % 1).any():
        key = key.astype(np.intp)
    return values[key]


def select_columns(matrix: Any, which: Any, drop: bool = True) -> Any:
    """R's `matrix[, which]`, which counts from 1 and leaves out the columns given as negative."""
    if isinstance(matrix, pd.DataFrame) and isinstance(which, str):
        return matrix[which]
    if (
        isinstance(matrix, pd.DataFrame)
        and not np.ndim(which)
        and which in range(1, matrix.shape[1] + 1)
    ):
        return matrix.iloc[:, which - 1]
    values = floats(matrix).reshape(len(matrix), -1)
    wanted, numbers = np.atleast_1d(floats(which)), np.arange(1, values.shape[1] + 1)
    if not (np.isin(wanted, numbers).all() or np.isin(-wanted, numbers).all()):
        raise SurvformulaError(f"As in R, [, j] counts the columns from 1 to {len(numbers)}.")
    kept = np.setdiff1d(numbers, -wanted) if wanted[0] < 0 else wanted
    values = values[:, kept.astype(np.intp) - 1]
    return values[:, 0] if drop and len(kept) == 1 else values


HELPERS = {
    "_arithmetic": arithmetic,
    "_compare": compare,
    "_negate": negate,
    "_connect": connect,
    "_ifelse": ifelse,
    "_range": sequence,
    "_subscript": subscript,
    "_columns": select_columns,
}
"""What compiled expressions call in place of operators."""
