"""What any result says about the incomplete data behind it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, TypeVar

import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.inference.multipliers import DRAWS, Seed
from survformula.missing.auxiliary import Modelled
from survformula.missing.completed import Completed
from survformula.missing.outcomes import UnknownOutcomes, UnknownStatuses
from survformula.missing.treatment import Treatment
from survformula.options import checked_options
from survformula.report import Table
from survformula.results.auxiliary import EventModelResults, ProbabilityResults
from survformula.results.facts import covariance_fact
from survformula.results.fit_check import FitCheck
from survformula.results.jackknife import Jackknife
from survformula.results.leverage import JACKKNIFE, narrow_sandwich
from survformula.results.sensitivity import Sensitivity, run_sensitivity
from survformula.results.treatment import TreatmentResults, balance_of, balance_tables
from survformula.versions import Versioned

_CHECK_LEVEL = 0.05

_Part = TypeVar("_Part", bound="MechanismReports")


class MechanismReports(Versioned):
    """The members that come from the mechanisms, whichever estimator they served."""

    _warnings: tuple[str, ...]
    """What the model issues once it has fitted, and the summary repeats."""
    _advice: tuple[str, ...] = ()
    """Those of them from `_advise`."""
    _options: Any
    _jackknife: Jackknife | None = None

    def __init__(self, completed: Completed, *, robust: bool) -> None:
        self._completed, self._robust = completed, robust
        self._design = completed.cohort

    @property
    def nobs(self) -> int:
        """The number of rows used: with a two-phase sample, those of the whole cohort."""
        return self._design.nobs

    @property
    def nevents(self) -> int:
        """The number of rows used that are known to end in an event, unweighted."""
        return int(self._design.response.failed.sum())

    @property
    def cov_type(self) -> str:
        """One of "nonrobust" (model-based), "robust" (sandwich) and "jackknife"."""
        return "jackknife" if self._jackknife else "robust" if self._robust else "nonrobust"

    @property
    def _refit_options(self) -> Any:
        """Those that hold every tuning value where it is, for the jackknife."""
        return self._options

    def _take_jackknife(self) -> None:
        self._use_jackknife(Jackknife.of(self))

    def _use_jackknife(self, jackknife: Jackknife) -> None:
        """Take standard errors from these refits. A subclass extends this."""
        self._jackknife = jackknife
        self._warnings += tuple(jackknife.problems)

    def _with_own_errors(self, part: _Part, view: Callable[[Any], _Part]) -> _Part:
        """Hand any jackknife, or the advice to use one, on to a `part` that `view` derives."""
        if self._jackknife:
            part._use_jackknife(self._jackknife.seen_through(view))
        part._warnings = tuple(dict.fromkeys(part._warnings + self._advice))
        return part

    def _advise(self) -> list[str]:
        """Warnings that name an option to refit with. They take work, so no refit asks for them."""
        return narrow_sandwich(self, self._remedy) if self.cov_type == "robust" else []

    @property
    def _remedy(self) -> str:
        """For a sandwich that a few rows carry."""
        return JACKKNIFE

    def _covariance_fact(self) -> str:
        if self._jackknife:
            return self._jackknife.fact()
        return covariance_fact(self._design, self._robust)

    @property
    def auxiliary(self) -> Mapping[str, Any]:
        """The fitted auxiliary models, by the name of the option that asked for each."""
        return MappingProxyType(self._auxiliary)

    @cached_property
    def _auxiliary(self) -> dict[str, Any]:
        models = self._own_auxiliary()
        for each in self._completed.mechanisms:
            if isinstance(each, Modelled) and (fit := each.fit) is not None:
                kind = (
                    EventModelResults if isinstance(each, UnknownStatuses) else ProbabilityResults
                )
                covariance = fit.sandwich() if self._robust and each.robust else None
                models[fit.option] = (
                    TreatmentResults(each, covariance)
                    if isinstance(each, Treatment)
                    else kind(fit.regression, fit.model, covariance)
                )
        return models

    def _own_auxiliary(self) -> dict[str, Any]:
        """The auxiliary models that are part of the estimator."""
        return {}

    def balance(self) -> pd.DataFrame:
        """After `treatment_model=`: how far the arms differ in each confounder.

        Returns
        -------
        pandas.DataFrame
            A row for each column of the treatment model, and columns before and after weighting.
            Each is the second arm's mean less the first's or, with more arms, the widest gap,
            over the arms' pooled standard deviation before weighting. Under 0.1 is usually
            thought negligible. ``auxiliary["treatment_model"]`` has the `weights`, and the
            effective size of the `arms`.
        """
        return balance_of(self._completed)

    @checked_options
    def check_fit(self, *, alpha: float = 0.05, draws: int = DRAWS, rng: Seed = None) -> FitCheck:
        """Test whether `event_model` or `cause_model` fits over time.

        The residuals of the known outcomes are cumulated over time, and the statistic is their
        largest absolute sum. A model that does not fit biases the estimates and the curves. The
        test finds a wrong dependence on time; a covariate that the model lacks can pass unnoticed.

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
        outcomes = self._completed.find(UnknownOutcomes)
        if outcomes is None:
            competing = self._design.response.kind == "Event"
            what, option = ("causes", "cause_model") if competing else ("statuses", "event_model")
            raise SurvformulaError(
                f"check_fit() tests the model for unknown {what}, and this fit has no {option}=. "
                "To check proportional hazards, use test_ph() of a Cox fit, or of .cause(k)."
            )
        fit, counts = outcomes.fit, not self._robust
        return FitCheck(
            fit.regression, fit.codes, fit.rows.design, alpha, draws, rng, counts=counts
        )

    @checked_options
    def sensitivity(self, delta: object, cause: Hashable | None = None) -> Sensitivity:
        """Refit as if the unknown outcomes were not missing at random.

        No data can show that those of unknown outcome are like the others. This shows how far
        the estimates move if they are not.

        Parameters
        ----------
        delta : number or list of numbers
            Each is added to the log odds of `cause`, or of an event, among the rows whose outcome
            is unknown. Zero gives this fit; 0.7 doubles the odds.
        cause : optional
            For `cause_model`: the cause whose odds move. A model of one cause needs none.

        Returns
        -------
        Sensitivity
            With `tidy()`, `plot()` and `fits`.
        """
        return run_sensitivity(self, delta, cause)

    def _estimates_at(self, times: Floats, alpha: float) -> pd.DataFrame:
        """The main estimates as a tidy frame; at `times`, for those that change with time."""
        raise NotImplementedError

    @cached_property
    def _check(self) -> FitCheck:
        return self.check_fit()

    def _mechanism_facts(self) -> dict[str, str]:
        facts: dict[str, str] = {}
        for each in self._completed.mechanisms:
            facts |= each.facts()
            if isinstance(each, UnknownOutcomes):
                rejected = " (rejected: see the note)" if self._check.pvalue < _CHECK_LEVEL else ""
                facts["Check of fit"] = self._check._verdict() + rejected
        return facts

    def _mechanism_tables(self, alpha: float) -> list[Table]:
        outcomes = self._completed.find(UnknownOutcomes)
        tables = [self._auxiliary[outcomes.fit.option]._table(alpha)] if outcomes else []
        return [*tables, *balance_tables(self._completed)]

    def _mechanism_notes(self) -> list[str]:
        notes = [note for each in self._completed.mechanisms for note in each.notes()]
        outcomes = self._completed.find(UnknownOutcomes)
        if outcomes is not None and self._check.pvalue < _CHECK_LEVEL:
            notes.insert(0, outcomes.rejection())
        return notes
