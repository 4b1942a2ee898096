"""A fitted Fine–Gray model."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from survformula.arrays import Floats
from survformula.core.censoring import Censoring
from survformula.errors import SurvformulaError
from survformula.formula.design import Subjects
from survformula.inference.baseline import Baseline
from survformula.inference.curves import Curve
from survformula.models.common.band import Look
from survformula.models.common.causes import (
    cause_counts,
    check_own_cause,
    events_fact,
    sparse_notes,
)
from survformula.models.common.censoring import OPTION, censoring_fact
from survformula.models.common.curves import Quantity, What
from survformula.models.common.model import Model, Options
from survformula.models.common.proportional import ProportionalResults
from survformula.models.common.survival import IncidenceResults

_SMALL_GROUP = 10


@dataclass(frozen=True, kw_only=True)
class FineGrayOptions(Options):
    cause: int
    """A position in the response's causes."""


class FineGrayResults(ProportionalResults[FineGrayOptions], IncidenceResults[FineGrayOptions]):
    """A fitted Fine–Gray model. Its hazards and their ratios are those of the subdistribution.

    It predicts one cause's cumulative incidence, 1 − exp(−cumulative hazard), and no survival.
    The weighted partial likelihood is not a likelihood, so there is no `llf` or `aic`.
    """

    _title = "Fine–Gray subdistribution hazards model"
    _ratio = "SHR"
    _ratio_label = "Subdistribution hazard ratio"
    _curves = ("incidence", "cumhaz")

    def __init__(
        self,
        model: Model[FineGrayOptions, FineGrayResults],
        options: FineGrayOptions,
        baseline: Baseline,
        censoring: Censoring,
    ) -> None:
        super().__init__(
            model,
            options,
            baseline.fit.params,
            baseline.coefficients.covariance,
            cov_type="robust",
            converged=baseline.fit.converged,
            warnings=[*baseline.fit.problems(), *_small_groups(censoring)],
        )
        self._breslow, self._censoring = baseline, censoring_fact(self._design, censoring)
        self._label = self._design.response.causes[options.cause]

    @property
    def nevents(self) -> int:
        """The number of rows that end in the modelled cause, unweighted."""
        return cause_counts(self._design.response)[self._options.cause]

    @property
    def _baseline(self) -> Baseline:
        return self._breslow

    def _quantity(
        self, what: What | None, cause: Hashable | None = None, form: str | None = None
    ) -> Quantity:
        if what == "survival":
            raise SurvformulaError(
                "A Fine–Gray model has no survival curve: it describes one cause. Use "
                "predict_incidence(), or fit CauseSpecificCox for freedom from every cause."
            )
        check_own_cause(self._design.response, cause, self._options.cause, "Fine–Gray model")
        return replace(super()._quantity(what, None, form), cause=self._options.cause)

    def _estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        cumhaz = super()._estimates(subjects, times, quantity)
        return -np.expm1(-cumhaz) if quantity.what == "incidence" else cumhaz

    def _curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        curve = super()._curve(subject, times, quantity)
        return curve.incidence() if quantity.what == "incidence" else curve

    def _look(self, quantity: Quantity) -> Look:
        look = super()._look(quantity)
        if quantity.what == "incidence":
            return look
        return Look(look.ylabel.replace("hazard", "subdistribution hazard", 1), look.xlabel)

    def _facts(self) -> dict[str, str]:
        events = events_fact(self._design.response)
        return {"Cause": str(self._label), **super()._facts(), "Events": events}

    def _method_facts(self) -> dict[str, str]:
        return {"Ties": "Breslow", "Censoring": self._censoring}

    def _notes(self) -> list[str]:
        meaning = (
            "SHR is the subdistribution hazard ratio. Above 1 it means a higher cumulative "
            "incidence; it is not a ratio of rates among those still free of every cause."
        )
        sparse = sparse_notes(self._design.response, [self._options.cause], self.df_model)
        return [meaning, *sparse] if self._names else []


def _small_groups(censoring: Censoring) -> list[str]:
    """A group's follow-up ends the stay of its competing failures: at once, in a group of one."""
    sizes = np.diff(censoring.sets.row_bounds)
    if len(sizes) == 1 or sizes[sizes < _SMALL_GROUP].sum() <= sizes.sum() / 4:
        return []
    return [
        f"Over a quarter of the rows are in {OPTION} groups of fewer than {_SMALL_GROUP}. Such "
        "groups cannot estimate their censoring, which biases the fit towards the cause-specific "
        "hazard. Use fewer, larger groups."
    ]
