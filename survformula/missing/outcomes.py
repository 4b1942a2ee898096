"""Unknown statuses and unknown causes, missing at random given the outcome model's terms.

A regression on the rows of known outcome gives each other row its probabilities p, and the row
becomes one copy for each outcome, with weight w·p. For the status that is the mixture of Liu and
Wang, as Mondal (2014) describes it; for the cause, the weighting in section 1 of the supplement
to Bakoyannis, Zhang and Yiannoutsos (2020).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import softmax

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.auxiliary import TREATMENT_MODEL
from survformula.formula.causes import check_failures, holdings
from survformula.formula.design import UNKNOWN
from survformula.missing.auxiliary import AuxiliaryFit, Modelled
from survformula.missing.completed import Completed
from survformula.missing.statuses import EVENT_MODEL, EventLink, closing_advice, fit_event_model

CAUSE_MODEL = "cause_model"


@dataclass(frozen=True)
class Tilt:
    """A departure from missing at random: `delta` on one level's log odds, among the unknown."""

    level: int
    delta: float


@dataclass(frozen=True, eq=False)
class UnknownOutcomes(Modelled):
    """Levels count from 0, and level k is the response's outcome `first` + k."""

    fit: AuxiliaryFit
    tilt: Tilt | None

    @property
    def first(self) -> int:
        return 0

    @property
    def nunknown(self) -> int:
        return int(np.count_nonzero(self.fit.cohort.response.outcome == UNKNOWN))

    def tilted(self, probabilities: Floats) -> Floats:
        """From the model's probabilities, rows × levels, to those of rows of unknown outcome."""
        if self.tilt is None:
            return probabilities
        with np.errstate(divide="ignore"):
            log_odds = np.log(probabilities)
        log_odds[:, self.tilt.level] += self.tilt.delta
        return np.asarray(softmax(log_odds, axis=1))

    def split(self, completed: Completed) -> Completed:
        """Replace each row of unknown outcome by its copies of probability above zero."""
        outcome, regression = completed.design.response.outcome, self.fit.regression
        known, unknown = np.flatnonzero(outcome != UNKNOWN), np.flatnonzero(outcome == UNKNOWN)
        completed = completed.without(self.fit.option)
        if not len(unknown):
            return completed.estimated_by(self)
        where = self.fit.at(completed.owners[unknown])
        fitted = regression.probabilities(*where)
        shares = self.tilted(fitted)
        level, row = np.nonzero(shares.T)

        # ∂ log p/∂θ. A tilt leaves it as it is, but for the normalising constant.
        over = 1 / np.where(fitted > 0, fitted, 1.0).T
        own = [regression.gradient(k, *where, factors=each) for k, each in enumerate(over)]
        if self.tilt is not None:
            own = list(own - np.einsum("ik,kiq->iq", shares, own))
        slopes = np.zeros((len(known) + len(row), len(regression.params)))
        ends = len(known) + np.searchsorted(level, range(len(own) + 1))
        for each, kept, (first, last) in zip(own, shares.T > 0, pairwise(ends), strict=True):
            slopes[first:last] = each if kept.all() else each[kept]

        copies = completed.take(np.concatenate([known, unknown[row]])).shared(
            np.concatenate([outcome[known], self.first + level]),
            np.concatenate([np.ones(len(known)), shares[row, level]]),
        )
        return copies.estimated_by(self, self.fit.influence(), slopes)

    def problems(self) -> list[str]:
        option, omitted = self.fit.option, self.fit.omitted(self.fit.cohort.phase_two)
        if not omitted:
            return []
        return [
            f"{option} leaves out {listing(omitted)}, which the formula uses. It must condition "
            "on every covariate of the hazard, or their effects are biased. Add what it lacks: "
            f"{option} is then fitted on the sample, with the sampling weights."
        ]

    def _tilt_fact(self) -> dict[str, str]:
        if self.tilt is None:
            return {}
        level = self.fit.regression.names.levels[self.tilt.level]
        return {"Not at random": f"log odds of {level!r} moved by {self.tilt.delta:g} if unknown"}

    def _omissions(self, model: str, chance: str) -> list[str]:
        cohort = self.fit.cohort
        treatment = cohort.auxiliary.get(TREATMENT_MODEL)
        needed = dict.fromkeys(
            [*cohort.variables, *sorted(treatment.variables if treatment else ())]
        )
        omitted = [v for v in self.fit.omitted(tuple(needed)) if v not in cohort.phase_two]
        note = (
            f"The {model} leaves out {listing(omitted)}. What affects the hazard usually affects "
            f"{chance} too, and leaving it out then biases the estimates in a way that "
            "check_fit() can miss."
        )
        return [note] if omitted else []

    def rejection(self) -> str:
        """For a summary, when `check_fit()` rejects the model."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class UnknownStatuses(UnknownOutcomes):
    link: EventLink = "logit"
    replaces_all: bool = False
    """Whether known statuses are replaced too, which only `AssistedCox` does."""

    @classmethod
    def of(cls, sample: Completed, link: EventLink, tilt: Tilt | None) -> UnknownStatuses:
        return cls(fit_event_model(sample, link), tilt, link)

    def facts(self) -> dict[str, str]:
        chosen = ", chosen by AIC" if self.link == "auto" else ""
        share = self.nunknown / self.fit.cohort.nsubjects
        return {
            "Unknown status": f"{self.nunknown:,} ({share:.1%})",
            "Event model": f"{self.fit.model.formula} ({self.fit.regression.link} link{chosen})",
            "Replaces": "every status" if self.replaces_all else "unknown statuses only",
            **self._tilt_fact(),
        }

    def notes(self) -> list[str]:
        regression, notes = self.fit.regression, []
        if self.replaces_all or self.nunknown:
            notes += self._omissions("event model", "the chance of an event")
        if closed := [regression.names.groups[group] for group in regression.zero_groups]:
            notes.append(
                f"The event model gives probability 0 to {listing(closed)}: those rows reach the "
                "close of follow-up, and all their known statuses are censored."
            )
        return notes

    def rejection(self) -> str:
        opening = "The event model does not fit: check_fit() rejects it at the 5% level."
        if not self.replaces_all and not self.nunknown:
            return f"{opening} It replaces no status here, so the estimates do not depend on it."
        return f"{opening} {self.advice()}"

    def advice(self) -> str:
        """What a wrong event model does, and how to mend it."""
        time = self.fit.cohort.response.time_name
        safer = "Use replace='missing', which depends far less on it. " * self.replaces_all
        remedy = closing_advice(self.fit.cohort) or (
            f"Give {EVENT_MODEL} a spline in time, such as ns({time}, df=4), and look at "
            "check_fit().plot()."
        )
        return (
            "A wrong event model biases the estimates, even as it shrinks their standard errors. "
            f"{safer}{remedy}"
        )


class UnknownCauses(UnknownOutcomes):
    """A multinomial logit, fitted on the failures whose cause is known."""

    @classmethod
    def of(cls, sample: Completed, tilt: Tilt | None) -> UnknownCauses:
        response, model = sample.cohort.response, sample.cohort.auxiliary[CAUSE_MODEL]
        informing = sample.design.response if model.on_sample else response
        check_failures(informing, range(len(response.causes)), len(model.columns), CAUSE_MODEL)
        codes: Ints = np.maximum(response.outcome, 0) - 1
        levels = tuple(map(str, response.causes))
        try:
            fit = AuxiliaryFit.of(sample, CAUSE_MODEL, codes, levels, "failures of known cause")
        except SurvformulaError as error:
            raise SurvformulaError(f"{error} {holdings(informing)}") from None
        return cls(fit, tilt)

    @property
    def first(self) -> int:
        return 1

    def facts(self) -> dict[str, str]:
        reference = self.fit.cohort.response.causes[0]
        model = f"{self.fit.model.formula} (logit; reference cause {reference})"
        return {"Cause model": model, **self._tilt_fact()}

    def notes(self) -> list[str]:
        return self._omissions("cause model", "the cause") if self.nunknown else []

    def rejection(self) -> str:
        return (
            "The cause model does not fit over time, which biases the predicted curves and may "
            "bias the coefficients. See check_fit().plot(), and try log(time) or a spline of time "
            f"in {CAUSE_MODEL}."
        )
