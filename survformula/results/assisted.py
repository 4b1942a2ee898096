"""A fitted model-assisted Cox regression."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from survformula.estimators.assisted.comparison import Comparison, ordinary_cox
from survformula.formula.design import UNKNOWN
from survformula.report import Table
from survformula.results.proportional import ProportionalResults


class AssistedCoxResults(ProportionalResults):
    """A fitted model-assisted Cox regression. Its event model is ``auxiliary["event_model"]``."""

    _title = "Model-assisted Cox regression"

    @property
    def nunknown(self) -> int:
        """The number of rows whose status is unknown."""
        return int(np.count_nonzero(self._design.response.outcome == UNKNOWN))

    @cached_property
    def _ordinary(self) -> Comparison:
        return ordinary_cox(self._design, self._options, robust=self._robust)

    def _method_facts(self) -> dict[str, str]:
        return {"Ties": "Breslow"}

    def _tables(self, alpha: float) -> list[Table]:
        tables, ordinary = super()._tables(alpha), self._ordinary
        if ordinary.params is not None:
            frame = pd.DataFrame({"coef": self.params, "se": self.bse})
            frame["Cox coef"], frame["Cox se"] = ordinary.params, ordinary.se
            rows = " on the rows of known status" if self.nunknown else ""
            tables.append(Table(frame, f"Beside ordinary Cox{rows}"))
        return tables

    def _notes(self) -> list[str]:
        notes = []
        if self.nunknown and self._names:
            notes.append(
                "Ordinary Cox leaves out the rows of unknown status, which biases it if the "
                "chance of a missing status depends on time."
            )
        return notes + [f"In ordinary Cox: {problem}" for problem in self._ordinary.problems]
