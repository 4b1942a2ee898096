"""The result of a likelihood-ratio test."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from survformula.report import Summary, Table


class LikelihoodRatio(NamedTuple):
    """A likelihood-ratio test, which unpacks as statsmodels' does."""

    statistic: float
    pvalue: float
    df: float

    def summary(self) -> Summary:
        """The test as a table."""
        frame = pd.DataFrame({"chi2": [self.statistic], "df": self.df, "p": self.pvalue})
        return Summary("Likelihood-ratio test", {}, [Table(frame)])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
