"""Cox's equations on subdistribution risk sets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survformula.core.censoring import Censoring
from survformula.core.covariates import Covariates
from survformula.estimators.cox.equations import fit_cox
from survformula.estimators.cox.fit import ProportionalFit
from survformula.estimators.fine_gray.influence import SubdistributionBaseline, censoring_scores
from survformula.estimators.fine_gray.risksets import SubdistributionSets
from survformula.estimators.options import Options
from survformula.formula.causes import check_failures
from survformula.inference.baseline import Baseline
from survformula.inference.units import Uncertainty
from survformula.missing.censoring import OPTION
from survformula.missing.completed import Completed

_SMALL_GROUP = 10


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
        self.sets = sets = SubdistributionSets(completed, self.cause)
        covariates = Covariates(sets, design.x, design.columns, design.offset)
        cox = fit_cox(design, options, sets, covariates)
        units = completed.units(sets.order)
        self._cohort = completed.cohort_units(units)
        scores = self._cohort.pool(censoring_scores(cox, sets))
        scores += units.pool(cox.sweep.score_residuals())
        super().__init__(completed, cox, units, Uncertainty.of(cox.influence(scores)))

    @cached_property
    def baseline(self) -> Baseline:
        return SubdistributionBaseline(self.cox, self.units, self.uncertainty, cohort=self._cohort)

    def problems(self) -> list[str]:
        return [*super().problems(), *_small_groups(self.sets.censoring)]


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
