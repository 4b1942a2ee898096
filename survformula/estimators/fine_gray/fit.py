"""Cox's equations on subdistribution risk sets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from survformula.arrays import Floats
from survformula.core.covariates import Covariates
from survformula.core.partial_likelihood import DetailedSweep
from survformula.estimators.cox.equations import fit_cox
from survformula.estimators.cox.fit import ProportionalFit
from survformula.estimators.fine_gray.censored import CensoredBaseline, CensoredSets
from survformula.estimators.fine_gray.entry import DelayedBaseline, DelayedSets
from survformula.estimators.fine_gray.rows import split_problems
from survformula.estimators.options import Options
from survformula.formula.causes import check_failures
from survformula.inference.baseline import Baseline
from survformula.inference.units import Uncertainty
from survformula.missing.completed import Completed


@dataclass(frozen=True, kw_only=True)
class FineGrayOptions(Options):
    cause: int
    """A position in the response's causes."""


class FineGrayFit(ProportionalFit):
    def __init__(self, completed: Completed, options: FineGrayOptions) -> None:
        design, self.cause = completed.design, options.cause
        check_failures(
            completed.measured.response, [self.cause], len(design.columns), "the formula"
        )
        self.delayed = design.response.start is not None
        self.sets = sets = (DelayedSets if self.delayed else CensoredSets)(completed, self.cause)
        covariates = Covariates(sets, design.x, design.columns, design.offset)
        cox = fit_cox(design, options, sets, covariates)
        self.units = completed.units(sets.order)
        self._cohort = completed.cohort_units(self.units)
        influence = cox.influence(self.score_influence(cox.sweep))
        super().__init__(completed, cox, self.units, Uncertainty.of(influence))

    def score_influence(self, sweep: DetailedSweep) -> Floats:
        scores = self._cohort.pool(self.sets.weight_scores(sweep))
        scores += super().score_influence(sweep)
        return scores

    @cached_property
    def baseline(self) -> Baseline:
        kind = DelayedBaseline if self.delayed else CensoredBaseline
        return kind(self.cox, self.units, self.uncertainty, cohort=self._cohort)

    def problems(self) -> list[str]:
        split = split_problems(self.completed.cohort) if self.delayed else []
        return [*super().problems(), *split, *self.sets.problems()]
