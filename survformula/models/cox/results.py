"""A fitted Cox model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from survformula.core.cox import CoxFit
from survformula.inference.baseline import Baseline
from survformula.inference.units import Parameters, Units
from survformula.models.common.model import Model, Options
from survformula.models.common.proportional import ProportionalResults
from survformula.models.common.results import Likelihood

Ties = Literal["efron", "breslow"]


@dataclass(frozen=True, kw_only=True)
class CoxOptions(Options):
    ties: Ties = "efron"


class CoxPHResults(ProportionalResults[CoxOptions], Likelihood[CoxOptions]):
    """A fitted Cox model."""

    _title = "Cox proportional hazards model"

    def __init__(
        self,
        model: Model[CoxOptions, CoxPHResults],
        options: CoxOptions,
        fit: CoxFit,
        coefficients: Parameters,
        units: Units,
    ) -> None:
        super().__init__(
            model,
            options,
            fit.params,
            coefficients.covariance,
            cov_type="nonrobust" if coefficients.loadings is None else "robust",
            converged=fit.converged,
            warnings=fit.problems(),
        )
        self._fit, self._coefficients, self._units = fit, coefficients, units

    @property
    def _baseline(self) -> Baseline:
        return Baseline(self._fit, self._units, self._coefficients)

    def _logliks(self) -> tuple[float, float]:
        return self._fit.start_loglik, self._fit.loglik

    def _method_facts(self) -> dict[str, str]:
        return {"Ties": self._options.ties.capitalize(), "Log-likelihood": f"{self.llf:.3f}"}
