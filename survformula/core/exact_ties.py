"""Cox's exact partial likelihood for tied events, which is conditional logistic regression."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survformula._ext import subsets
from survformula.arrays import Floats, Ints
from survformula.core.covariates import check_identified
from survformula.core.cox import CoxFit
from survformula.core.newton import Evaluation, Maximum, maximise
from survformula.core.partial_likelihood import PartialLikelihood
from survformula.errors import SurvformulaError
from survformula.limits import MAX_EXACT_WORK

# A logarithm and an exponential cost about as much as this many more columns.
_OVERHEAD = 5


@dataclass(frozen=True, eq=False)
class _Point:
    loglik: float
    score: Floats
    information: Floats


class ExactCoxFit(CoxFit):
    """At each time, the chance that just these rows fail, given how many do. Rows have no weights.

    As in R, `sweep` and so the baseline are Breslow's, at these coefficients.

    References
    ----------
    Gail, M. H., Lubin, J. H. and Rubinstein, L. V. (1981). Likelihood calculations for matched
    case-control studies and survival studies with tied death times. *Biometrika* 68, 703–707.
    """

    @cached_property
    def ties(self) -> Ints:
        """Each slot's number of events, or zero where there is only one."""
        counts = self.sets.event_sums(self.likelihood.event).astype(np.intp)
        return np.where(counts > 1, counts, 0)

    def _search(self, maxiter: int, tol: float) -> Maximum[Evaluation]:
        if not self.ties.any():
            return super()._search(maxiter, tol)
        sets, x, offset = self.sets, self.covariates.x, self.covariates.offset
        nested, width = not len(sets.entering), x.shape[1]
        depths = self._depths(nested)
        tied = self.likelihood.event * (self.ties.take(sets.hi - 1, mode="clip") > 0)
        # Every rule for ties agrees on a lone event.
        lone = PartialLikelihood(sets, x, self.likelihood.event - tied, None, offset)
        tied_x, lower = tied @ x, np.tril_indices(width)

        def evaluate(params: Floats) -> _Point:
            eta = x @ params if offset is None else x @ params + offset
            logs, mean, triangle = subsets.subset_sums(sets, x, eta, self.ties, depths, nested)
            information = np.empty((width, width))
            information[lower] = information.T[lower] = triangle
            loglik, score = float(tied @ eta - logs), tied_x - mean
            if lone.event_total:
                rest = lone.evaluate(params)
                loglik, score = loglik + rest.loglik, score + rest.score
                information += rest.information
            if not params.any():
                size = np.diag(self._start().second_moments)
                check_identified(information, size, self.covariates.names)
            return _Point(loglik, score, information)

        return maximise(evaluate, np.zeros(width), maxiter=maxiter, tol=tol)

    def _depths(self, nested: bool) -> Ints:
        """The largest subset to keep at each slot. Refuses too much work."""
        sets, depths = self.sets, self.ties
        slots = np.flatnonzero(depths)
        strata = np.searchsorted(sets.slot_bounds, slots, side="right") - 1
        # The rows that the kernel passes on its way to each tied slot.
        first = np.searchsorted(sets.hi, slots, side="right")
        last = sets.row_bounds[strata + 1]
        if nested:
            lift = strata * (depths.max() + 1)
            depths = depths.copy()
            depths[slots] = np.maximum.accumulate(depths[slots] + lift) - lift
            pairs = (np.minimum(last, np.append(first[1:], len(sets.hi))) - first) @ (
                depths[slots] * 1.0
            )
        else:
            pairs = (
                sets.at_risk(np.ones(len(sets.hi))) @ depths + (last - first).sum() / _OVERHEAD**2
            )
        work = pairs * (len(self.covariates.names) + _OVERHEAD) ** 2
        if work > MAX_EXACT_WORK:
            raise SurvformulaError(
                f"With up to {depths.max():,} events tied, ties='exact' would take {work:,.0f} "
                f"operations a step, past the limit of {MAX_EXACT_WORK:,}. Use ties='efron'. Where "
                "time is truly discrete, a logistic regression with an intercept for each time "
                "estimates the same odds ratios."
            )
        return depths
