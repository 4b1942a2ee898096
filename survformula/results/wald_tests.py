"""statsmodels' test results, printed like the other tables. Slow to import, so load it late."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from survformula.arrays import Floats
from survformula.report import Summary, Table
from survformula.results.facts import confidence

_PVALUE = 4


class _Printed:
    def _printed(self) -> Summary:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._printed().as_text()

    def __repr__(self) -> str:
        return self._printed().as_text()

    def _repr_html_(self) -> str:
        return self._printed().as_html()


class Constraints(_Printed, ContrastResults):
    """The tests of `t_test`, or the one of `wald_test`."""

    def __init__(self, hypotheses: Sequence[str], **values: Any) -> None:
        super().__init__(**values)
        self._hypotheses = list(hypotheses)

    def summary(
        self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> Any:
        """As in statsmodels: its table for `t_test`, and a string for `wald_test`."""
        if self.effect is None:
            return str(self)
        table = super().summary(xname, alpha, title)
        for row in table[1:]:
            if row[_PVALUE].data.strip() == "0.000":
                row[_PVALUE].data = "<0.001"
        return table

    def _printed(self) -> Summary:
        """The estimates are of the constraints' left-hand sides."""
        names, pvalues = self._hypotheses, np.ravel(self.pvalue)
        if self.effect is None:
            is_f = self.distribution == "F"
            degrees = (self.df_num, self.df_denom) if is_f else (self.df_denom, None)
            table = Table(_joint(np.ravel(self.statistic), pvalues, *degrees))
            return Summary("Wald test", {"Hypothesis": ", ".join(names)}, [table])
        statistic = "t" if self.distribution == "t" else "z"
        columns = {"estimate": self.effect, "se": self.sd, statistic: self.statistic, "p": pvalues}
        frame, level = pd.DataFrame(columns, index=names), confidence(0.05)
        frame[f"lower {level}"], frame[f"upper {level}"] = self.conf_int().T
        return Summary("Wald test of each constraint", {}, [Table(frame)])


class TermTests(_Printed, WaldTestResults):
    """The tests of `wald_test_terms`."""

    def _printed(self) -> Summary:
        """A row for each term."""
        denominator = self.df_denom if self.distribution == "F" else None
        frame = _joint(self.statistic, self.pvalues, self.df_constraints, denominator)
        return Summary("Wald test of each term", {}, [Table(frame.set_axis(self.table.index))])


def hypotheses(matrix: Floats, target: Floats, names: Sequence[str]) -> list[str]:
    """Each row of Rβ = q in words, as "a - 2 * b = 0"."""
    lines = []
    for row, value in zip(matrix, target, strict=True):
        text = ""
        for j in np.flatnonzero(row).tolist():
            multiple = "" if abs(row[j]) == 1 else f"{abs(row[j]):g} * "
            text += f" {'-' if row[j] < 0 else '+'} {multiple}{names[j]}"
        lines.append(f"{text.removeprefix(' +').strip()} = {value:zg}")
    return lines


def _joint(statistic: Floats, pvalues: Floats, df: Any, denominator: Any) -> pd.DataFrame:
    if denominator is None:
        return pd.DataFrame({"chi2": statistic, "df": df, "p": pvalues})
    return pd.DataFrame({"F": statistic, "df": df, "denominator df": denominator, "p": pvalues})
