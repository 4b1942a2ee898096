"""The Cox model for one transition of a multi-state model."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NoReturn, Self

from survformula.errors import SurvformulaError
from survformula.estimators.cox.fit import CoxOptions
from survformula.estimators.fit import Quantity, What
from survformula.results.base import Likelihood
from survformula.results.diagnostics import Diagnostics
from survformula.results.proportional import ProportionalResults


def cox_facts(results: Likelihood, options: CoxOptions) -> dict[str, str]:
    facts = {"Ties": options.ties.capitalize()}
    if not results._completed.mechanisms:
        facts["Log-likelihood"] = f"{results.llf:.3f}"
    return facts


class TransitionResults(ProportionalResults, Likelihood, Diagnostics):
    """From ``results.transition(from_, to)``: a Cox model on the rows in the state `from_`.

    It has coefficients, checks and a cumulative hazard. It has no survival curve, because the
    chance of a transition depends on the hazards of the others too.
    """

    _title = "Multi-state Cox model, one transition"
    _curves = ("cumhaz",)
    _options: CoxOptions

    def _quantity(
        self, what: What | None, cause: Hashable | None = None, form: str | None = None
    ) -> Quantity:
        if what in ("survival", "incidence"):
            raise SurvformulaError(
                f"One transition has no {what} curve, since its probability depends on the other "
                "transitions too. Use predict_states() of the whole fit, or predict_cumhaz()."
            )
        return super()._quantity(what, cause, form)

    def _conditional(self, given: object, id: object = None) -> Self:
        if given is not None:
            raise SurvformulaError(
                "One transition does not take given=. Use predict_states() of the whole fit, with "
                "start_time= and p0=."
            )
        return self

    def _method_facts(self) -> dict[str, str]:
        return cox_facts(self, self._options)

    def bootstrap(self, *args: Any, **options: Any) -> NoReturn:
        """Refused: subjects are resampled with all their transitions."""
        raise SurvformulaError("Bootstrap the whole fit, which resamples whole subjects.")

    def standardize(self, *args: Any, **options: Any) -> NoReturn:
        """Refused: one transition has no probability to average."""
        raise SurvformulaError(
            "One transition has no probability to average. Use predict_states() of the whole fit."
        )
