"""A fitted model-assisted Cox regression."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from survformula.errors import listing
from survformula.formula.design import UNKNOWN
from survformula.inference.baseline import Baseline
from survformula.inference.multipliers import DRAWS, Seed
from survformula.models.assisted.comparison import Comparison, ordinary_cox
from survformula.models.assisted.estimate import AssistedFit, AssistedOptions
from survformula.models.assisted.events import EVENT, EVENT_MODEL, EventModelResults, closing_advice
from survformula.models.assisted.variance import ModelVariance, RobustVariance
from survformula.models.common.fit_check import FitCheck
from survformula.models.common.model import Model
from survformula.models.common.proportional import ProportionalResults
from survformula.options import checked_options
from survformula.report import Table

_CHECK_LEVEL = 0.05


class AssistedCoxResults(ProportionalResults[AssistedOptions]):
    """A fitted model-assisted Cox regression. Its event model is ``auxiliary["event_model"]``."""

    _title = "Model-assisted Cox regression"

    def __init__(
        self,
        model: Model[AssistedOptions, AssistedCoxResults],
        options: AssistedOptions,
        fit: AssistedFit,
        variance: RobustVariance | ModelVariance,
    ) -> None:
        cov_type = options.cov_type or "robust"
        events = EventModelResults(fit.events, model._design, robust=cov_type == "robust")
        super().__init__(
            model,
            options,
            fit.cox.params,
            variance.covariance,
            cov_type=cov_type,
            converged=fit.cox.converged,
            warnings=fit.cox.problems(),
            auxiliary={EVENT_MODEL: events},
        )
        self._fit, self._variance = fit, variance

    @property
    def nevents(self) -> int:
        """The number of rows known to end in an event, unweighted."""
        return int(np.count_nonzero(self._design.response.outcome == EVENT))

    @property
    def nunknown(self) -> int:
        """The number of rows whose status is unknown."""
        return int(np.count_nonzero(self._design.response.outcome == UNKNOWN))

    @checked_options
    def check_fit(self, *, alpha: float = 0.05, draws: int = DRAWS, rng: Seed = None) -> FitCheck:
        """Test the event model by its residuals, status minus probability, cumulated over time.

        It finds a wrong dependence on time. A covariate that the event model lacks can pass
        unnoticed.

        Parameters
        ----------
        alpha : float
            The level of the critical value that the plot shows.
        draws : int
            The number of multiplier draws.
        rng : int or numpy.random.Generator, optional
            By default a fixed seed.
        """
        design, counts = self._design, self._cov_type == "nonrobust"
        status = design.response.outcome
        return FitCheck(self._fit.events, status, design, alpha, draws, rng, counts=counts)

    @cached_property
    def _baseline(self) -> Baseline:
        return self._variance.baseline()

    @cached_property
    def _check(self) -> FitCheck:
        return self.check_fit()

    @cached_property
    def _ordinary(self) -> Comparison:
        return ordinary_cox(self._design, self._options, robust=self._cov_type == "robust")

    def _method_facts(self) -> dict[str, str]:
        options = self._options
        formula = self._design.auxiliary[EVENT_MODEL].formula
        chosen = ", chosen by AIC" if options.event_link == "auto" else ""
        rejected = " (rejected: see the note)" if self._check.pvalue < _CHECK_LEVEL else ""
        return {
            "Unknown status": f"{self.nunknown:,} ({self.nunknown / self.nobs:.1%})",
            "Event model": f"{formula} ({self._fit.events.link} link{chosen})",
            "Replaces": "every status" if options.replace == "all" else "unknown statuses only",
            "Check of fit": self._check._verdict() + rejected,
            "Ties": "Breslow",
        }

    def _tables(self, alpha: float) -> list[Table]:
        tables, ordinary = super()._tables(alpha), self._ordinary
        if ordinary.params is not None:
            frame = pd.DataFrame({"coef": self.params, "se": self.bse})
            frame["Cox coef"], frame["Cox se"] = ordinary.params, ordinary.se
            rows = " on the rows of known status" if self.nunknown else ""
            tables.append(Table(frame, f"Beside ordinary Cox{rows}"))
        return [*tables, self._auxiliary[EVENT_MODEL]._table(alpha)]

    def _notes(self) -> list[str]:
        notes = [self._rejection()] if self._check.pvalue < _CHECK_LEVEL else []
        used = self._design.auxiliary[EVENT_MODEL].variables
        omitted = [name for name in self._design.variables if name not in used]
        if omitted and self._fit.replaced.any():
            notes.append(
                f"The event model leaves out {listing(omitted)}. What affects the hazard usually "
                "affects the chance of an event too, and leaving it out then biases the estimates "
                "in a way that check_fit() can miss."
            )
        if closed := self._fit.events.zero_groups:
            labels = [self._fit.events.names.groups[group] for group in closed]
            notes.append(
                f"The event model gives probability 0 to {listing(labels)}: those rows reach the "
                "close of follow-up, and all their known statuses are censored."
            )
        if self.nunknown and self._names:
            notes.append(
                "Ordinary Cox leaves out the rows of unknown status, which biases it if the "
                "chance of a missing status depends on time."
            )
        return notes + [f"In ordinary Cox: {problem}" for problem in self._ordinary.problems]

    def _rejection(self) -> str:
        opening = "The event model does not fit: check_fit() rejects it at the 5% level."
        replace_all = self._options.replace == "all"
        if not replace_all and not self.nunknown:
            return f"{opening} It replaces no status here, so the estimates do not depend on it."
        safer = ", or use replace='missing'" if replace_all else ""
        remedy = closing_advice(self._design) or (
            "Look at check_fit().plot(), and give event_model more freedom in time, as with a "
            f"spline{safer}."
        )
        return (
            f"{opening} A wrong event model biases the estimates, even as it shrinks their "
            f"standard errors. {remedy}"
        )
