"""Bring a column of any dtype to one of six kinds, and read numbers or levels from it.

A normalised column is a pandas Series with a default index.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.row_labels import name_labels
from survformula.formula.text import STATA_LABELS, is_partly_labelled, not_numbers

Kind = Literal["number", "flag", "duration", "date", "category", "text"]

_KINDS: dict[str, Kind] = {"f": "number", "i": "number", "u": "number", "b": "flag"}
_KINDS |= {"m": "duration", "M": "date"}
_EXACT_IN_FLOAT = 2**53
_READY = (np.dtype(np.float64), np.dtype(np.int64), np.dtype(bool))
_MOST_SMALL = 255


def kind_of(column: pd.Series) -> Kind:
    dtype = column.dtype
    return "category" if isinstance(dtype, pd.CategoricalDtype) else _KINDS.get(dtype.kind, "text")


def normalise(values: Any, name: str) -> pd.Series:
    """Return `values` as a normalised column, sharing their memory where possible."""
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype in _READY:
        return column_of(values, name)
    series = _as_series(values, name)
    dtype = series.dtype
    if is_normalised(series) and series.name == name:
        return series
    if dtype.kind == "c":
        raise SurvformulaError(f"{name!r} holds complex numbers. Use real ones.")
    if isinstance(dtype, np.dtype):
        array: Any = series.to_numpy()
        if dtype.kind in "OSU":
            array = _from_objects(array.astype(object, copy=False), name)
        elif dtype.kind in "iu" and dtype.itemsize < 8:
            array = array.astype(np.int64)  # Narrow integers overflow without a word.
        elif dtype.kind == "f" and dtype.itemsize not in (4, 8):
            array = array.astype(float)
        elif not dtype.isnative:
            array = array.astype(dtype.newbyteorder("="))
    else:
        array = _from_extension(series, name)
    return pd.Series(array, dtype=array.dtype, name=name, copy=False)


def column_of(array: np.ndarray, name: Hashable = None) -> pd.Series:
    """Wrap numbers or flags. Sharing the index halves the cost, which shows in small fits."""
    return pd.Series(array, index=_default_index(len(array)), name=name, copy=False)


@lru_cache(maxsize=8)
def _default_index(rows: int) -> pd.RangeIndex:
    return pd.RangeIndex(rows)


def is_normalised(series: pd.Series) -> bool:
    """A quick test that the commonest columns pass."""
    index = series.index
    is_default = isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1
    return is_default and series.dtype in _READY


def _as_series(values: Any, name: str) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    library = type(values).__module__.partition(".")[0]
    if library == "narwhals" and hasattr(values, "to_native"):
        return _as_series(values.to_native(), name)
    if library == "polars" and hasattr(values, "dtype"):
        return _from_polars(values)
    if library == "pyarrow" and hasattr(values, "type"):
        return pd.Series(pd.arrays.ArrowExtensionArray(values))
    if isinstance(values, list | tuple):
        return pd.Series(values, dtype=object)
    if getattr(values, "ndim", 1) != 1 or isinstance(values, set | frozenset | dict):
        raise SurvformulaError(f"{name!r} must be one column of values, with one for each row.")
    return pd.Series(values, copy=False)


def _from_polars(values: Any) -> pd.Series:
    dtype = values.dtype
    label = type(dtype).__name__
    if label == "Enum":
        return pd.Series(pd.Categorical(values.to_list(), dtype.categories.to_list(), ordered=True))
    if label == "Categorical":
        return pd.Series(pd.Categorical(values.to_list()))
    if dtype.is_nested() or label in ("Int128", "UInt128", "Decimal"):
        return pd.Series(values.to_list(), dtype=object)
    if dtype.is_integer() and values.null_count():
        gaps = values.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(values.fill_null(0).to_numpy(), gaps))
    array = values.to_numpy()
    if zone := getattr(dtype, "time_zone", None):
        return pd.Series(array).dt.tz_localize("UTC").dt.tz_convert(zone)
    return pd.Series(array, dtype=object if array.dtype == object else None, copy=False)


def _from_extension(series: pd.Series, name: str) -> Any:
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.StringDtype | pd.DatetimeTZDtype):
        return series.array
    if isinstance(dtype, pd.SparseDtype):
        return normalise(series.sparse.to_dense(), name).array
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "fiub":
        plain_series = series.array.__arrow_array__().to_pandas()
        if isinstance(plain_series.dtype, pd.CategoricalDtype) and not plain_series.cat.ordered:
            # A dictionary lists values as they first appear, which must not pick the reference.
            levels = plain_series.cat.categories.sort_values()
            plain_series = plain_series.cat.reorder_categories(levels)
        return normalise(plain_series, name).array
    complete = not series.hasnans
    if dtype.kind == "b":
        return series.to_numpy(dtype=bool) if complete else series.astype("boolean").array
    if dtype.kind in "iu" and complete:
        return series.to_numpy(dtype=np.int64 if dtype.itemsize < 8 else dtype.numpy_dtype)
    if dtype.kind in "fiu":
        precision = np.float32 if (dtype.kind, dtype.itemsize) == ("f", 4) else np.float64
        numbers = series.to_numpy(dtype=precision, na_value=np.nan)
        if dtype.kind != "f" and (np.abs(numbers) >= _EXACT_IN_FLOAT).any():
            return series.astype("UInt64" if dtype.kind == "u" else "Int64").array  # Long ids.
        return numbers
    return _from_objects(series.to_numpy(dtype=object), name)


def _from_objects(values: Any, name: str) -> Any:
    if types.infer_dtype(values, skipna=True) == "string":
        return values
    gaps = pd.isna(values)
    known = values[~gaps]
    held = types.infer_dtype(known)
    if held == "decimal" and all(v.is_finite() and v == v.to_integral_value() for v in known):
        values = values.copy()  # As floats, long identifiers would merge.
        values[~gaps] = known = np.array([int(v) for v in known], dtype=object)
        held = "integer"
    if held == "integer" and max(map(abs, known)) < 2**63:
        integers = pd.arrays.IntegerArray(np.where(gaps, 0, values).astype(np.int64), gaps)
        return _from_extension(pd.Series(integers), name)
    if held in ("floating", "mixed-integer-float", "decimal", "empty"):
        return np.where(gaps, np.nan, values).astype(float)
    if held == "boolean":
        return flags(np.where(gaps, False, values).astype(bool), gaps).array
    if held in ("timedelta", "timedelta64"):
        return pd.to_timedelta(np.where(gaps, None, values)).array
    if held in ("date", "datetime", "datetime64"):
        zones = {getattr(value, "tzinfo", None) for value in known}
        dates = pd.to_datetime(np.where(gaps, None, values), utc=any(zones))
        is_one_zone = any(zones) and len(set(map(str, zones))) == 1
        return (dates.tz_convert(zones.pop()) if is_one_zone else dates).array
    if held == "complex":
        return normalise(values.astype(complex), name)
    if held == "bytes":
        return np.array(
            [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values], object
        )
    if marks := {str(value) for value in known if type(value).__name__ == "StataMissingValue"}:
        raise SurvformulaError(
            f"{name!r} holds Stata's missing values ({listing(sorted(marks))}) as objects. Read "
            "the file without convert_missing=True, so that they are NaN."
        )
    if not all(isinstance(value, Hashable) for value in known):
        raise SurvformulaError(f"{name!r} holds lists or other containers, not single values.")
    return values


def flags(truth: Bools, gaps: Bools | None) -> pd.Series:
    """A column of True and False that is missing at `gaps`."""
    if gaps is None or not gaps.any():
        return column_of(truth)
    return pd.Series(pd.arrays.BooleanArray(truth, gaps))


def gaps_in(column: pd.Series | pd.DataFrame) -> Bools | None:
    """Which rows are missing, or None if none is."""
    if isinstance(column, pd.DataFrame):
        gaps = np.isnan(column.to_numpy()).any(axis=1)
    elif not isinstance(column.dtype, np.dtype):
        gaps = np.asarray(column.array.isna())
    elif column.dtype.kind in "iub":
        return None
    else:
        gaps = pd.isna(column.to_numpy())
    return gaps if gaps.any() else None


def numbers_in(column: pd.Series, name: str | None = None) -> Floats:
    """The column as floats, with NaN where it is missing and durations in days."""
    kind = kind_of(column)
    if kind in ("number", "flag"):
        if isinstance(column.dtype, np.dtype):
            return column.to_numpy().astype(float, copy=False)
        return column.to_numpy(dtype=float, na_value=np.nan)
    if kind == "duration":
        return column.to_numpy() / np.timedelta64(1, "D")
    name = name or str(column.name or "the value")
    if kind == "date":
        raise SurvformulaError(
            f"{name!r} holds dates, where numbers are needed. Subtract the date of origin, as in "
            "Surv(end_date - start_date, status); the difference is read as days."
        )
    codes, levels = levels_in(column)
    if kind == "category" and all(isinstance(level, int | float) for level in levels):
        return np.array([*levels, np.nan], dtype=float)[codes]
    if kind == "category" and is_partly_labelled(levels):
        labels = listing([level for level in levels if isinstance(level, str)], 3)
        raise SurvformulaError(f"{name!r} has the label {labels} among its numbers.{STATA_LABELS}")
    raise not_numbers(name, levels)


def codes_in(column: pd.Series) -> tuple[Ints, Any]:
    """Number the values in sorted or declared order, with -1 for missing; and list the values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes.astype(np.intp), column.dtype.categories
    if column.dtype == bool:
        codes, present = compact(column.to_numpy().astype(np.intp), 2)
        return codes, present.astype(bool)
    if column.dtype == np.int64 and len(column):
        values = column.to_numpy()
        low, high = int(values.min()), int(values.max())
        if high - low < 4 * len(values):
            codes, present = compact(values - low, high - low + 1)
            return codes, present + low
    if column.dtype == np.float64 and len(column) and (found := _small_codes(column.to_numpy())):
        return found
    try:
        codes, distinct = pd.factorize(column, sort=True)
    except TypeError:  # Values of several types have no common order.
        codes, distinct = pd.factorize(column.map(str, na_action="ignore"), sort=True)
    return codes.astype(np.intp, copy=False), distinct


def _small_codes(values: Floats) -> tuple[Ints, Floats] | None:
    """For a status or cause that gaps have made a float, which hashing would number slowly."""
    shifted = np.fmax(values, -1.0)
    if shifted.max() > _MOST_SMALL or (values < 0).any():
        return None
    whole = shifted.astype(np.intp)
    if (whole != shifted).any():
        return None
    present = np.flatnonzero(np.bincount(whole + 1)[1:])
    numbers = np.full(_MOST_SMALL + 2, -1, dtype=np.intp)
    numbers[present] = np.arange(len(present))
    return numbers.take(whole), present.astype(float)


def levels_in(column: pd.Series) -> tuple[Ints, list[Hashable]]:
    """As `codes_in`, with levels as plain values: 2 whether the column held 2 or 2.0."""
    codes, distinct = codes_in(column)
    if distinct.dtype == np.float32:
        return codes, [plain(float(str(value))) for value in np.asarray(distinct)]
    levels = distinct.tolist()
    if distinct.dtype.kind in "iub" or set(map(type, levels)) == {str}:
        return codes, levels
    if distinct.dtype == np.float64 and not (np.floor(distinct) == distinct).any():
        return codes, levels
    return codes, [plain(level) for level in levels]


def find_level(value: Any, levels: Sequence[Hashable]) -> int:
    """The position of a level, which R would hold as text: "2" finds 2. Otherwise -1."""
    if value in levels:
        return levels.index(value)
    spellings = list(map(spell_level, levels))
    return spellings.index(str(value)) if str(value) in spellings else -1


def spell_level(level: Hashable) -> str:
    return str(level).upper() if isinstance(level, bool) else str(level)


def plain(value: Any) -> Any:
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_IN_FLOAT:
        return int(value)
    return value


def compact(codes: Ints, size: int) -> tuple[Ints, Ints]:
    """Renumber codes below `size` without the unused ones; return them and the old ones in use."""
    seen = np.zeros(size + 1, dtype=bool)
    seen[codes] = True
    present = np.flatnonzero(seen[:size])
    if len(present) == size:
        return codes, present
    renumbered = np.full(size + 1, -1, dtype=np.intp)
    renumbered[present] = np.arange(len(present))
    return renumbered[codes], present


def name_rows(index: pd.Index, where: Bools) -> str:
    """Name rows by the table's own labels: "row 3", "rows 3, 17"."""
    return name_labels("row", index[np.flatnonzero(where)])
