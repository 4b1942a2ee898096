"""A fitted model-assisted Cox regression."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from survformula.estimators.assisted.comparison import Comparison, ordinary_cox
from survformula.formula.design import UNKNOWN
from survformula.missing.outcomes import UnknownStatuses
from survformula.report import Table
from survformula.results import absent
from survformula.results.proportional import ProportionalResults

# The summary notes a rejection at 5%. A warning needs more, or one true model in 20 would get it.
_CLEAR = 0.01


class AssistedCoxResults(ProportionalResults):
    """A fitted model-assisted Cox regression. Its event model is ``auxiliary["event_model"]``."""

    _title = "Model-assisted Cox regression"
    _absent: ClassVar[Mapping[str, str]] = {
        f"{absent.PROPORTIONALITY} residuals": (
            "Check the event model with check_fit(). CoxPH.from_formula takes the same "
            "event_model=, and has the checks of a Cox fit."
        ),
    }

    @property
    def nunknown(self) -> int:
        """The number of rows whose status is unknown."""
        return int(np.count_nonzero(self._design.response.outcome == UNKNOWN))

    @cached_property
    def _ordinary(self) -> Comparison:
        return ordinary_cox(self._design, self._options, robust=self._robust)

    def _advise(self) -> list[str]:
        statuses, found = self._completed.find(UnknownStatuses), super()._advise()
        # With every status known the model is a deliberate choice, and the summary's note will do.
        if statuses and statuses.replaces_all and self.nunknown and self._check.pvalue < _CLEAR:
            found.append(
                f"check_fit() rejects the event model at the 1% level. {statuses.advice()}"
            )
        return found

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
