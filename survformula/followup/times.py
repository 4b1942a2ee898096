"""Put numbers, durations and dates on one axis, and cut intervals on it."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError
from survformula.formula.columns import column_of, kind_of, name_rows, numbers_in
from survformula.formula.times import tie_near_times
from survformula.formula.variables import Variable
from survformula.limits import check_result_size
from survformula.options import check_times

_DAY = 86_400e6  # In microseconds, which a float holds exactly for 285 years either side of 1970.


@dataclass(frozen=True, eq=False)
class Clock:
    """Reads times as floats of the same kind as the follow-up's."""

    dated: pd.Series | None = None
    """A column of the dates in use: the subjects' origins, or else the follow-up's own."""
    from_origin: bool = False

    @property
    def keeps_dates(self) -> bool:
        return self.dated is not None and not self.from_origin

    def read(self, variable: Variable, subjects: Ints) -> Floats:
        """NaN stands for a time that is missing, or infinitely late."""
        column, name = variable.column, variable.name
        kind = kind_of(column)
        if column.isna().all():
            return np.full(len(column), np.nan)
        if kind == "flag":
            raise SurvformulaError(f"The time {name!r} holds True and False. The time comes first.")
        if kind == "text" and column.astype(str).str.match(r"\d+[-/.]\w+[-/.]\d+").any():
            raise SurvformulaError(f"{name!r} holds dates as text. Convert it with pd.to_datetime.")
        if kind == "date":
            return self._read_dates(column, name, subjects)
        if self.keeps_dates:
            raise SurvformulaError(
                f"The follow-up is in dates, but {name!r} is not. To count it from a date of each "
                "subject's, name that column with origin=."
            )
        times = numbers_in(column, name)
        if (wrong := np.isneginf(times)).any():
            raise SurvformulaError(f"{name!r} is not finite in {name_rows(variable.index, wrong)}.")
        return np.where(np.isinf(times), np.nan, times)

    def _read_dates(self, column: pd.Series, name: str, subjects: Ints) -> Floats:
        if self.dated is None:
            raise SurvformulaError(
                f"{name!r} holds dates, but the follow-up is in numbers. Name the column with each "
                "subject's date of time zero, as in origin='entry_date'; times are then days."
            )
        if (column.dt.tz is None) != (self.dated.dt.tz is None):
            raise SurvformulaError(
                f"Only one of {name!r} and {self.dated.name!r} has a time zone. Give it to both or "
                "to neither, with .dt.tz_localize."
            )
        if self.from_origin:
            return (_microseconds(column) - _microseconds(self.dated)[subjects]) / _DAY
        return _microseconds(column)

    def span(self, length: Any, option: str) -> float:
        """A length of time: a number, in days among dates, or a duration."""
        if isinstance(length, datetime.timedelta):
            length = pd.Timedelta(length).to_timedelta64()
        if len(lengths := check_times(length, option)) != 1:
            raise SurvformulaError(f"{option} must be one length of time, not {length!r}.")
        return float(lengths[0]) * (_DAY if self.keeps_dates else 1)

    def write(self, times: Floats) -> pd.Series:
        if self.dated is None or self.from_origin:
            return column_of(times)
        dates = pd.Series(np.rint(times).astype(np.int64).view("M8[us]"))
        zone = self.dated.dt.tz
        return dates if zone is None else dates.dt.tz_localize("UTC").dt.tz_convert(zone)

    def show(self, time: float) -> str:
        if not self.keeps_dates:
            return f"{time:.10g}"
        return str(self.write(np.array([time])).iloc[0]).removesuffix(" 00:00:00")


def _microseconds(dates: pd.Series) -> Floats:
    naive = dates if dates.dt.tz is None else dates.dt.tz_convert(None)
    ticks = naive.to_numpy().astype("M8[us]")
    return np.where(np.isnat(ticks), np.nan, ticks.view(np.int64))


def tied_together(parts: Sequence[Floats]) -> list[Floats]:
    """Make times equal that differ only by rounding error, as a fit will.

    Otherwise 0.1 + 0.2 and 0.3 would bound a row that no model accepts.
    """
    times = np.concatenate(parts)
    if (np.floor(times) < times).any() and (known := times >= 0).any():
        tied = times[known]
        tie_near_times(tied)
        times[known] = tied
    return np.split(times, np.cumsum([len(part) for part in parts[:-1]]))


def read_cuts(cuts: Any) -> Floats:
    """In order, without repeats or infinite ends. A centred time scale may have negative ones."""
    given = list(cuts) if pd.api.types.is_list_like(cuts) else [cuts]
    if not all(
        isinstance(cut, Real) and not isinstance(cut, bool | np.timedelta64) for cut in given
    ):
        return np.unique(check_times(cuts, "cuts"))
    values = np.array(given, dtype=float)
    if np.isnan(values).any():
        raise SurvformulaError("cuts has a missing value. Remove it.")
    return np.unique(values[np.isfinite(values)])


def bands_spanned(start: Floats, stop: Floats, cuts: Floats) -> tuple[Ints, Ints]:
    """Each row's first band, and its number of bands. Band k is (cuts[k - 1], cuts[k]]."""
    first = np.searchsorted(cuts, start, side="right")
    return first, np.maximum(np.searchsorted(cuts, stop, side="left") - first, 0) + 1


def cut_rows(first: Ints, counts: Ints, width: int = 1) -> tuple[Ints, Ints]:
    """The row and band of each piece, given `bands_spanned`. A piece will hold `width` numbers."""
    check_result_size(int(counts.sum()) * width, "The split table", "Use fewer cuts or columns.")
    rows = np.repeat(np.arange(len(first)), counts)
    return rows, np.arange(len(rows)) + (first + counts - np.cumsum(counts))[rows]
