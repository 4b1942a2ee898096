"""Decide which rows are kept, and count the others by reason."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.arrays import Bools
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import name_rows
from survformula.formula.variables import ALL, Rows, Variable


class RowFilter:
    """Each row dropped is counted once, under the first reason found."""

    def __init__(self, index: pd.Index, missing: str) -> None:
        if not isinstance(missing, str) or missing not in ("drop", "raise"):
            raise SurvformulaError(f"missing must be 'drop' or 'raise', not {missing!r}.")
        self._index = index
        self._raises = missing == "raise"
        self._keep = np.ones(len(index), dtype=bool)
        self.dropped: dict[str, int] = {}

    def still_kept(self, where: Bools) -> Bools:
        return where & self._keep

    def drop(self, where: Bools, reason: str) -> int:
        count = int(np.count_nonzero(self.still_kept(where)))
        if count:
            self._keep &= ~where
            self.dropped[reason] = self.dropped.get(reason, 0) + count
        return count

    def drop_missing(self, variable: Variable, advice: str = "") -> dict[str, int]:
        """Drop the rows where `variable` is missing, and count them by the column at fault."""
        counts = {}
        for name, gaps in variable.blame():
            if self._raises and (gaps := self.still_kept(gaps)).any():
                raise SurvformulaError(
                    f"{name!r} is missing in {name_rows(self._index, gaps)}, and missing='raise'. "
                    f"Fill the gaps, or pass missing='drop' to leave those rows out.{advice}"
                )
            if count := self.drop(gaps, f"missing {name}"):
                counts[name] = count
        return counts

    def rows(self) -> Rows:
        if not self.dropped:
            return ALL
        if not self._keep.any():
            reasons = listing(f"{reason}: {count:,}" for reason, count in self.dropped.items())
            raise SurvformulaError(f"No rows are left to fit. All were dropped ({reasons}).")
        return np.flatnonzero(self._keep)


def count_rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
