"""Standard errors for many subjects at once, of any smooth function of their hazards.

At one time, a subject's influence is a combination of a skeleton's and of the coefficients', so
its variance is a quadratic form in their covariance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.inference.influence import Gradients, Influence, add_gradients
from survformula.inference.shared_hazards import Function, SharedHazard, Slopes, Span, runs
from survformula.limits import MAX_RESULT_CELLS
from survformula.parallel import progress_bar

_NARROWEST, _WIDEST, _BLOCK_CELLS = 32, 384, 1 << 16
_FEWEST_SUBJECTS, _USUAL_SKELETON, _MOST_TIMES = 4, 40, 200
# One subject's whole curve costs as much as this many of a skeleton's subjects at one time.
_CURVE_COST = 10


def worth_sharing(subjects: int, times: int) -> bool:
    """Whether this is quicker than a curve for each subject."""
    quicker = times * min(subjects, _USUAL_SKELETON) <= _CURVE_COST * subjects
    return quicker and subjects >= _FEWEST_SUBJECTS and times <= _MOST_TIMES


def pointwise(
    hazards: Sequence[SharedHazard], function: Function, size: int, times: Floats, since: float
) -> Floats:
    """Estimates and standard errors, each times × subjects, from the increments after `since`.

    `size` is the number of units. Subjects with an absurdly high hazard are left as NaN.
    """
    count = hazards[0].risks.shape[1]
    found = np.full((2, len(times), count), np.nan)
    for index in progress_bar(range(len(times)), description="Predicting"):
        span = _Errors(hazards, function, size, since, max(times[index], since))
        span.fill(found[:, index], np.arange(count))
    return found


def total_pointwise(
    hazards: Sequence[SharedHazard], what: str, size: int, times: Floats, since: float
) -> Floats:
    """The same for the sum of the cumulative hazards, or for survival."""
    return from_cumhaz(pointwise(hazards, _total, size, times, since), what)


def _total(increments: Sequence[Floats]) -> Slopes:
    estimate = np.sum([each.sum(axis=0) for each in increments], axis=0)
    return Slopes(estimate, [np.ones(increments[0].shape)] * len(increments))


def from_cumhaz(found: Floats, what: str) -> Floats:
    """Turn estimates and standard errors into those of survival, if that is `what` is wanted."""
    if what == "survival":
        np.exp(-found[0], out=found[0])
        found[1] *= found[0]
    return found


def quadratic_errors(gradient: Floats, covariance: Floats) -> Floats:
    """The standard error of each row of `gradient` times some estimates."""
    return np.sqrt(np.maximum(np.einsum("sk,sk->s", gradient @ covariance, gradient), 0.0))


@dataclass(frozen=True, eq=False)
class _Linearised:
    """Some subjects' estimates, and their influence: `direct`, and through the `gradients`.

    `moments`, subjects × hazards, are the derivatives in the log of each hazard.
    """

    estimate: Floats
    direct: Floats
    gradients: Gradients
    moments: Floats


class _Errors(Span):
    """Its values are estimates above standard errors."""

    def __init__(
        self, hazards: Sequence[SharedHazard], function: Function, size: int, *ends: float
    ) -> None:
        super().__init__(hazards, function, *ends)
        self.size = size
        self.widest = np.clip(MAX_RESULT_CELLS // (size + self.length), _NARROWEST, _WIDEST)

    def exact(self, subjects: Ints) -> Floats:
        each = runs(subjects, int(self.widest) // 3)
        return np.hstack([self.values(rows, np.eye(len(rows)), rows) for rows in each])

    def values(self, known: Ints, combinations: Floats, subjects: Ints) -> Floats:
        basis = self._linearised(known)
        gradients: Gradients = {key: combinations @ each for key, each in basis.gradients.items()}
        for hazard, moment in zip(self.hazards, (combinations @ basis.moments).T, strict=True):
            add_gradients(
                gradients,
                {key: g * moment[:, None] for key, g in hazard.constants(subjects).items()},
            )
        variance = quadratic_errors(combinations, basis.direct.T @ basis.direct) ** 2
        variance += Influence(self.size, len(subjects), (), gradients).variance()
        for key, gradient in gradients.items():
            if key.influence is not None:
                cross = combinations @ (basis.direct.T @ key.influence)
                variance += 2 * np.einsum("sq,sq->s", cross, gradient)
        return np.array([combinations @ basis.estimate, np.sqrt(np.maximum(variance, 0.0))])

    def _linearised(self, rows: Ints) -> _Linearised:
        weights = [np.empty((len(places), len(rows))) for places in self.places]
        estimate, moments = np.empty(len(rows)), np.empty((len(rows), len(self.hazards)))
        gradients: Gradients = {}
        for run in runs(np.arange(len(rows)), _BLOCK_CELLS // (self.length + 1)):
            own = slice(run[0], run[-1] + 1)
            increments = [self.increments(j, rows[own]) for j in range(len(self.hazards))]
            slopes = self.function(increments)
            estimate[own] = slopes.estimate
            for key, gradient in slopes.gradients.items():
                gradients.setdefault(key, np.empty((len(rows), gradient.shape[1])))[own] = gradient
            for j, (places, each) in enumerate(zip(self.places, slopes.weights, strict=True)):
                moments[own, j] = np.einsum("ts,ts->s", each, increments[j])
                weights[j][:, own] = each if len(places) == self.length else each[places]
        direct = np.zeros((self.size, len(rows)))
        for hazard, slots in zip(self.hazards, self.slots, strict=True):
            add_gradients(gradients, hazard.add_influence(direct, slots, weights.pop(0), rows))
        return _Linearised(estimate, direct, gradients, moments)
