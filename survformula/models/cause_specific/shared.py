"""What the joint results and those of one cause share: the cause model, and the summary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, UnavailableError
from survformula.inference.multipliers import DRAWS, Seed
from survformula.models.cause_specific.curves import CauseCurves
from survformula.models.cause_specific.fits import CauseFits, CauseModel, CauseOptions
from survformula.models.common.auxiliary import ProbabilityResults
from survformula.models.common.causes import events_fact, sparse_notes
from survformula.models.common.fit_check import FitCheck
from survformula.models.common.results import HazardRatios, Likelihood
from survformula.options import checked_options
from survformula.report import Table


class SharedResults(CauseCurves, Likelihood[CauseOptions], HazardRatios):
    """The results for the causes at the positions `shown`."""

    _ratio_label = "Cause-specific hazard ratio"

    def __init__(
        self,
        model: CauseModel[Any],
        options: CauseOptions,
        fits: CauseFits,
        shown: Sequence[int],
        covariance: Floats,
        terms: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        auxiliary = {}
        if fits.unknown is not None:
            design = model._design
            plain = design.weights is None and design.clusters is None
            auxiliary["cause_model"] = ProbabilityResults(
                fits.unknown.regression,
                design.auxiliary["cause_model"],
                None if plain else fits.unknown.parameters.covariance,
            )
        super().__init__(
            model,
            options,
            np.concatenate([fits.fits[cause].params for cause in shown]),
            covariance,
            cov_type=fits.cov_type,
            converged=all(fits.fits[cause].converged for cause in shown),
            warnings=[problem for cause in shown for problem in fits.problems(cause)],
            terms=terms,
            auxiliary=auxiliary,
        )
        self._fits, self._shown = fits, tuple(shown)

    @checked_options
    def check_fit(self, *, alpha: float = 0.05, draws: int = DRAWS, rng: Seed = None) -> FitCheck:
        """Test whether `cause_model` fits over time.

        For each cause, the residuals of the failures of known cause are cumulated over time.
        The statistic is their largest absolute sum. A model that does not fit biases the
        predicted curves, and their bands then cover less often than they claim.

        Parameters
        ----------
        alpha : float
            One minus the level of the band that the plot shows.
        draws, rng
            The number of multiplier draws, and a seed or generator; by default a fixed seed.

        Returns
        -------
        FitCheck
            With `pvalue` and `plot()`.
        """
        unknown = self._fits.unknown
        if unknown is None:
            raise SurvformulaError(
                "check_fit() tests the model for unknown causes, and this fit has no cause_model=. "
                "To check proportional hazards, use .cause(k).test_ph()."
            )
        return FitCheck(unknown.regression, unknown.codes, self._design, alpha, draws, rng)

    @cached_property
    def _check(self) -> FitCheck:
        return self.check_fit()

    def _logliks(self) -> tuple[float, float]:
        if self._fits.unknown is not None:
            raise UnavailableError(
                "A fit with cause_model= maximises a pseudo-likelihood, which gives no "
                "likelihood-ratio test, AIC or BIC. Use wald_test()."
            )
        fits = [self._fits.fits[cause] for cause in self._shown]
        return sum(fit.start_loglik for fit in fits), sum(fit.loglik for fit in fits)

    def _facts(self) -> dict[str, str]:
        return {**super()._facts(), "Events": events_fact(self._design.response)}

    def _method_facts(self) -> dict[str, str]:
        facts = {"Ties": "Efron" if self._options.efron else "Breslow"}
        if self._fits.unknown is None:
            return {**facts, "Log-likelihood": f"{self.llf:.3f}"}
        formula = self._design.auxiliary["cause_model"].formula
        facts["Cause model"] = f"{formula} (logit; reference cause {self._fits.causes[0]})"
        facts["Check of fit"] = self._check._verdict()
        return facts

    def _tables(self, alpha: float) -> list[Table]:
        models = (model._table(alpha) for model in self._auxiliary.values())
        return [*super()._tables(alpha), *models]

    def _notes(self) -> list[str]:
        notes = sparse_notes(self._design.response, self._shown, len(self._design.columns))
        if self._fits.unknown is not None and self._check.pvalue < 0.05:
            notes.append(
                "The cause model does not fit over time, which biases the predicted curves and "
                "may bias the coefficients. See check_fit().plot(), and try log(time) or a spline "
                "of time in cause_model."
            )
        return notes
