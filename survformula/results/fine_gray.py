"""A fitted Fine–Gray model."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

from survformula.errors import SurvformulaError
from survformula.estimators.fine_gray.censored import CensoredSets
from survformula.estimators.fine_gray.fit import FineGrayFit
from survformula.estimators.fit import Quantity, What
from survformula.formula.causes import cause_counts, check_own_cause, sparse_notes
from survformula.missing.censoring import OPTION, censoring_fact
from survformula.results.band import Look
from survformula.results.diagnostics import ProportionalityChecks
from survformula.results.proportional import ProportionalResults
from survformula.results.survival import IncidenceResults


class FineGrayResults(ProportionalResults, IncidenceResults, ProportionalityChecks):
    """A fitted Fine–Gray model. Its hazards and their ratios are those of the subdistribution.

    It predicts one cause's cumulative incidence, 1 − exp(−cumulative hazard), and no survival.
    The weighted partial likelihood is not a likelihood, so there is no `llf` or `aic`.
    """

    _title = "Fine–Gray subdistribution hazards model"
    _ratio = "SHR"
    _ratio_label = "Subdistribution hazard ratio"
    _curves = ("incidence", "cumhaz")
    _fit: FineGrayFit

    @property
    def _weights_are_counts(self) -> bool:
        return False

    @property
    def nevents(self) -> int:
        """The number of rows that end in the modelled cause, unweighted."""
        return cause_counts(self._design.response)[self._fit.cause]

    def _quantity(
        self, what: What | None, cause: Hashable | None = None, form: str | None = None
    ) -> Quantity:
        if what == "survival":
            raise SurvformulaError(
                "A Fine–Gray model has no survival curve: it describes one cause. Use "
                "predict_incidence(), or fit CauseSpecificCox for freedom from every cause."
            )
        check_own_cause(self._design.response, cause, self._fit.cause, "Fine–Gray model")
        return replace(super()._quantity(what, None, form), cause=self._fit.cause)

    def _look(self, quantity: Quantity) -> Look:
        look = super()._look(quantity)
        if quantity.what == "incidence":
            return look
        return Look(look.ylabel.replace("hazard", "subdistribution hazard", 1), look.xlabel)

    def _facts(self) -> dict[str, str]:
        return {"Cause": str(self._design.response.causes[self._fit.cause]), **super()._facts()}

    def _method_facts(self) -> dict[str, str]:
        sets = self._fit.sets
        if isinstance(sets, CensoredSets):
            return {"Ties": "Breslow", "Censoring": censoring_fact(self._design, sets.censoring)}
        model = self._design.auxiliary.get(OPTION)
        by = f" by {', '.join(model.groups.names)}" if model and model.groups else ""
        return {"Ties": "Breslow", "Entry and censoring": f"Geskus's weights{by}"}

    def _notes(self) -> list[str]:
        meaning = (
            "SHR is the subdistribution hazard ratio. Above 1 it means a higher cumulative "
            "incidence; it is not a ratio of rates among those still free of every cause."
        )
        sparse = sparse_notes(self._completed.measured.response, [self._fit.cause], self.df_model)
        notes = [meaning, *sparse] if self._names else []
        if self._fit.delayed:
            notes.append(
                "The weights assume that entry and censoring depend on neither the outcome nor the "
                f"covariates, within any groups of {OPTION}."
                + " Each row is taken as a subject of its own."
                * (self._design.ids is None)
            )
        return notes
