"""The table behind a design, so that its rows can be coded again with a column changed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from survformula.arrays import Ints
from survformula.errors import SurvformulaError
from survformula.formula.table import read_table


def held(data: Any) -> Any:
    """A shallow copy, which keeps the columns that the user later replaces, drops or sorts."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    return dict(data) if isinstance(data, Mapping) else data


@dataclass(frozen=True, eq=False)
class SourceTable:
    """No values are copied. A pickle keeps only the columns that the fit read."""

    read: Mapping[str, Any]
    """The columns that the formulas and options read, the caller's vectors among them."""
    data: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceTable, (dict(self.read),)

    @property
    def names(self) -> list[str]:
        others = [] if self.data is None else read_table(self.data).names
        return list(dict.fromkeys([*others, *self.read]))

    def frame(self, positions: Ints, names: Iterable[str] | None = None) -> pd.DataFrame:
        """Some rows, numbered from zero; by default with the columns that the fit read."""
        if names is None:
            names = [name for name, values in self.read.items() if isinstance(values, pd.Series)]
        columns = {name: self._column(name).take(positions) for name in names}
        index = pd.RangeIndex(len(positions))
        return pd.DataFrame({n: c.set_axis(index) for n, c in columns.items()}, index, copy=False)

    def _column(self, name: str) -> pd.Series:
        if isinstance(values := self.read.get(name), pd.Series):
            return values
        if self.data is None:
            raise SurvformulaError(
                f"A saved result keeps only the columns that its fit read, and {name!r} is not "
                "among them. Fit the model again."
            )
        return read_table(self.data).column(name)
