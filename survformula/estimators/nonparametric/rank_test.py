"""A rank test of a design's groups, or of some of them alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from survformula.errors import SurvformulaError
from survformula.estimators.cox.equations import risk_sets
from survformula.estimators.nonparametric.gray import gray
from survformula.estimators.nonparametric.rank_scores import GroupedRows, Scores, log_rank
from survformula.formula import Groups
from survformula.limits import check_result_size
from survformula.missing.completed import Completed


@dataclass(frozen=True, eq=False)
class RankTest:
    completed: Completed
    groups: Groups
    rho: float
    gamma: float
    cause: int | None
    """Its position, for Gray's test."""
    robust: bool

    def scores(self, among: Sequence[int] | None = None) -> Scores:
        """`among` lists groups in rising order. Estimated weights stay those of all the groups."""
        design, codes, kept = self.completed.design, self.groups.codes, None
        size = len(self.groups.labels if among is None else among)
        if among is not None:
            kept = np.flatnonzero(np.isin(codes, among))
            design, codes = design.take(kept), np.searchsorted(among, codes[kept])
        sets = risk_sets(design)
        if self.robust or self.cause is not None:
            cells = size * (4 * design.nobs if self.robust else 14 * len(sets.times))
            check_result_size(cells, "The test's tables", "Compare fewer groups.")
        weights = np.ones(design.nobs) if design.weights is None else sets.sort(design.weights)
        rows = GroupedRows(sets, sets.sort(codes), size, weights)
        if self.cause is not None:
            return gray(rows, sets.sort(design.response.outcome) == self.cause + 1, self.rho)
        if not self.robust:
            return log_rank(rows, self.rho, None, self.gamma)
        if kept is None:
            units = self.completed.units(sets.order)
        else:
            units = self.completed.units().take(sets.sort(kept))
        if units.count <= size:
            raise SurvformulaError(
                f"A robust test of {size} groups needs many clusters, but there are {units.count}. "
                "Cluster on a column that tells independent subjects apart."
            )
        return log_rank(rows, self.rho, units, self.gamma)
