"""One view of pandas, Polars and Arrow tables and dicts, which reads only the columns asked for."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula.storage import check_row_order, is_plain, read_column
from survformula.formula.text import is_plain_number

_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}


class Table:
    """Named columns of one length, matched by position."""

    def __init__(
        self, labels: Iterable[Hashable], fetch: Callable[[Any], Any], index: pd.Index, title: str
    ) -> None:
        self._labels = {str(label): label for label in labels}
        self._fetch = fetch
        self._columns: dict[str, pd.Series] = {}
        self._read: dict[str, None] = {}
        self.index = index
        self.title = title

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return name in self._labels

    @property
    def names(self) -> list[str]:
        return list(self._labels)

    @property
    def names_read(self) -> list[str]:
        return list(self._read)

    def plain(self, name: str) -> np.ndarray | None:
        """The column's own array, if that holds finite numbers and is quick to get."""
        return None

    def column(self, name: str) -> pd.Series:
        if name not in self._columns:
            if name not in self._labels:
                raise self.unknown(name)
            values = self._fetch(self._labels[name])
            if isinstance(values, pd.DataFrame):
                raise SurvformulaError(
                    f"More than one column of {self.title} is named {name!r}. Rename or drop one."
                )
            self._columns[name] = read_column(values, name)
            self._read[name] = None
        return self._columns[name]

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Add to an error that the columns seem shifted, as by a separator at each row's end."""
        try:
            yield
        except SurvformulaError as error:
            if isinstance(self.index, pd.RangeIndex) and self.index.start == 0:
                raise
            last = self._fetch(self._labels[self.names[-1]]) if self._labels else None
            if self.index.name is None and isinstance(last, pd.Series) and last.isna().all():
                error.args = (
                    f"{error} The last column, {self.names[-1]!r}, is empty. If the file's rows "
                    "end with a separator, pd.read_csv took its first column for the index and "
                    "shifted the others: read it with index_col=False.",
                )
            raise

    def unknown(self, name: str) -> SurvformulaError:
        """The error for a column that is not there, with the likeliest cause."""
        return SurvformulaError(f"There is no column {name!r} in {self.title}.{self._cause(name)}")

    def _cause(self, name: str) -> str:
        names, wanted = self.names, _tidy(name)
        if name in self.index.names:
            return " It is the index: call reset_index() to make it a column."
        for near in names:
            if _tidy(near) != wanted:
                continue
            if near.casefold() == name.casefold():
                return f" Did you mean {near!r}? Letter case matters."
            return (
                f" Did you mean {near!r}? That header has spaces, quotes or hidden characters "
                "around it: rename it, as with data.columns = data.columns.str.strip()."
            )
        if cause := self._misread(wanted):
            return cause
        known = f" The columns are {listing(names, 12)}." if names else ""
        for longer in names:
            if longer.startswith(name) and not longer.replace(".", "_").isidentifier():
                return f" Did you mean `{longer}`? Such a name goes in backticks.{known}"
        return suggestion(name, names) + known

    def _misread(self, wanted: str) -> str:
        """Say so if the header shows that a file was read with the wrong settings."""
        names = self.names
        for header in names[:3]:
            if header.startswith("sep="):
                return " The file starts with a 'sep=' line: read it with that sep and skiprows=1."
            for mark, spelling in _SEPARATORS.items():
                fields = [_tidy(field) for field in header.split(mark)]
                if len(fields) > 1 and wanted in fields and (mark != " " or len(names) == 1):
                    return (
                        f" One column, {header[:60]!r}, holds the whole line, so the file has "
                        f"another separator: read it with sep={spelling}."
                    )
        unnamed = [name for name in names if name.startswith("Unnamed: ")]
        if (unnamed and unnamed != ["Unnamed: 0"] and 2 * len(unnamed) >= len(names)) or (
            len(names) == 1 and self.title == "the data"
        ):
            return (
                f" The columns are {listing(names, 4)}, as when a file has a title row above its "
                "header: read it with skiprows= or header=."
            )
        if names and 2 * sum(map(is_plain_number, names)) > len(names):
            return (
                f" The columns are {listing(names, 4)}, as when a file has no header row: name "
                "them with names=[...]."
            )
        return ""


class _FrameTable(Table):
    def __init__(self, frame: pd.DataFrame, title: str) -> None:
        labels = frame.columns.tolist()
        super().__init__(labels, frame.__getitem__, frame.index, title)
        # pandas has no public way to one column's array that does not make a Series.
        self._array: Any = getattr(frame, "_get_column_array", None)
        usable = self._array and type(frame) is pd.DataFrame and len(self._labels) == len(labels)
        self._positions = dict(zip(self._labels, range(len(labels)), strict=True)) if usable else {}

    def plain(self, name: str) -> np.ndarray | None:
        if name not in self._positions or not is_plain(array := self._array(self._positions[name])):
            return None
        self._read[name] = None
        view: np.ndarray = array.view()
        view.setflags(write=False)
        return view


class ColumnsRead(Mapping[str, Any]):
    """Some of a table's columns, each made when it is first wanted; and the caller's vectors."""

    def __init__(
        self, table: Table, names: Collection[str], vectors: Mapping[str, Any] | None = None
    ) -> None:
        self._table, self._vectors = table, dict(vectors) if vectors else {}
        self._names = dict.fromkeys([*names, *vectors]) if vectors else names

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        return self._vectors[name] if name in self._vectors else self._table.column(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _tidy(name: str) -> str:
    return name.removeprefix("ï»¿").strip("\ufeff\u200b\xa0\"'# \t\r\n").casefold()


def read_table(data: Any, title: str = "the data") -> Table:
    """View a table or a dict of columns."""
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, pd.DataFrame):
        return _FrameTable(data, title)
    if library == "narwhals" and hasattr(data, "to_native"):
        return read_table(data.to_native(), title)
    if isinstance(data, Mapping):
        return _from_mapping(data, title)
    if library == "polars" and hasattr(data, "get_column"):
        return Table(data.columns, data.get_column, pd.RangeIndex(data.height), title)
    if library == "pyarrow" and hasattr(data, "column_names"):
        names = data.column_names

        def fetch(name: str) -> Any:
            return data.column(name) if names.count(name) == 1 else pd.DataFrame()

        return Table(names, fetch, pd.RangeIndex(data.num_rows), title)
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return Table(data.dtype.names, data.__getitem__, pd.RangeIndex(len(data)), title)
    hint = " Read the file first, as with pd.read_csv." if isinstance(data, str) else ""
    for method in ("collect", "compute"):
        if hasattr(type(data), method):
            hint = f" Call .{method}() on it first."
    raise SurvformulaError(
        f"Expected {title} to be a pandas, Polars or Arrow table or a dict of columns, not "
        f"{type(data).__name__}.{hint}"
    )


def _from_mapping(data: Mapping[Any, Any], title: str) -> Table:
    """A single value among columns stands for every row, and single values alone for one row."""
    lengths = {name: len(v) for name, v in data.items() if _is_column(v)}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(
            f"{name!r} has {size}" for size, name in {n: k for k, n in lengths.items()}.items()
        )
        raise SurvformulaError(f"The columns of {title} differ in length: {sizes}.")
    rows = next(iter(lengths.values()), 1)
    labels: list[pd.Index] = []

    def fetch(name: Any) -> Any:
        value = data[name]
        if isinstance(value, pd.Series):
            labels.append(value.index)
            check_row_order(repr(name), value, labels[0])
        if name in lengths:
            return list(value.values()) if isinstance(value, Mapping) else value
        if isinstance(value, float):  # The commonest case, and a list of objects is slow to read.
            return np.full(rows, value)
        return [value[()] if isinstance(value, np.ndarray) else value] * rows

    return Table(data, fetch, pd.RangeIndex(rows), title)


def _is_column(value: Any) -> bool:
    return is_list_like(value) and hasattr(value, "__len__")


def read_new_data(newdata: Any) -> Table:
    """View a table, or subjects given as a dict, a Series or a list of those."""
    title = "the new data"
    if isinstance(newdata, pd.Series):
        label = 0 if newdata.name is None else newdata.name
        return Table(newdata.index, lambda name: [newdata[name]], pd.Index([label]), title)
    if isinstance(newdata, list | tuple) and all(
        isinstance(row, Mapping | pd.Series) for row in newdata
    ):
        names = dict.fromkeys(name for row in newdata for name in dict(row))
        index = pd.RangeIndex(len(newdata))
        return Table(names, lambda name: [row.get(name) for row in newdata], index, title)
    return read_table({} if newdata is None else newdata, title)
