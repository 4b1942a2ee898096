"""The penalised partial likelihood: the one way in which a penalty enters Newton's method.

The parameters are the coefficients β and then, with a frailty, each group's log frailty b. The
objective is ℓ(β, b) − ½ βᵀPβ − the frailty law's penalty on b.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survformula._ext import group_sums
from survformula.arrays import Floats
from survformula.core.covariates import Covariates
from survformula.core.cox import CoxFit
from survformula.core.curvature import Curvature, conjugate_gradients
from survformula.core.frailty_laws import Law
from survformula.core.group_information import GroupInformation, SharedGroups
from survformula.core.newton import Maximum, invert, maximise
from survformula.core.partial_likelihood import PartialLikelihood

# A Newton step this inexact costs a third of an exact one, and gains nearly as much.
_STEP_TOLERANCE = 3e-3


@dataclass(frozen=True, eq=False)
class PenalisedLikelihood:
    """`matrix` is P. Without a `law` there is no frailty, or its variance is zero."""

    likelihood: PartialLikelihood
    matrix: Floats
    groups: SharedGroups | None = None
    law: Law | None = None

    def maximise(self, start: Floats, maxiter: int, tol: float) -> Maximum[PenalisedSweep]:
        return maximise(
            lambda params: PenalisedSweep(self, params),
            start,
            maxiter=maxiter,
            tol=tol,
            solve=PenalisedSweep.step,
        )


class PenalisedSweep:
    """The objective at one point. `information` is that about β, with b held fixed."""

    def __init__(self, objective: PenalisedLikelihood, params: Floats) -> None:
        self.objective, likelihood = objective, objective.likelihood
        self.coefficients, self.effects = np.split(params, [len(objective.matrix)])
        groups, law = objective.groups, objective.law
        pull = objective.matrix @ self.coefficients
        penalty = float(self.coefficients @ pull) / 2
        if groups is not None and law is not None:
            value, self._pull, self.stiffness = law.penalty(self.effects)
            penalty += value
            likelihood = likelihood.shifted(self.effects[groups.codes])
        self.sweep = likelihood.evaluate(self.coefficients)
        self.loglik = self.sweep.loglik - penalty
        self._score = self.sweep.score - pull

    @cached_property
    def information(self) -> Floats:
        return self.sweep.information + self.objective.matrix

    @cached_property
    def of_groups(self) -> GroupInformation:
        groups = self.objective.groups
        assert groups is not None
        return GroupInformation(groups, Curvature(self.sweep, groups.slot_events), self.stiffness)

    @cached_property
    def score(self) -> Floats:
        if not len(self.effects):
            return self._score
        block = self.of_groups
        return np.concatenate([self._score, block.groups.events - block.expected - self._pull])

    def step(self) -> Floats:
        """Newton's step, in β and b together."""
        inverse = invert(self.information)
        if not len(self.effects):
            return inverse @ self.score
        block, x, p = self.of_groups, self.sweep.likelihood.x, len(inverse)

        def times(v: Floats) -> Floats:
            coefficients, effects = v[:p, 0], v[p:, 0]
            by_column, by_group = block.curvature.grouped_product(
                x, block.groups.codes, coefficients, effects
            )
            by_column += self.objective.matrix @ coefficients
            by_group += self.stiffness * effects
            return np.concatenate([by_column, by_group])[:, None]

        def precondition(v: Floats) -> Floats:
            return np.vstack([inverse @ v[:p], block.precondition(v[p:])])

        return conjugate_gradients(times, precondition, self.score[:, None], _STEP_TOLERANCE)[:, 0]

    @cached_property
    def _cross(self) -> Floats:
        """The information's block for b and β."""
        groups, x = self.of_groups.groups, self.sweep.likelihood.x
        curvature = self.of_groups.curvature
        cross = -curvature.by_group(*curvature.hazard_gradient(x), groups.codes, groups.count)
        group_sums.add_rows(cross, groups.codes, self.sweep.expected, x, np.arange(len(x)))
        return cross

    @cached_property
    def slopes(self) -> Floats:
        """Groups × coefficients: minus the derivative in β of the best b."""
        return self.of_groups.solve(self._cross)

    @cached_property
    def _net(self) -> tuple[Floats, Floats]:
        """The unpenalised information about β with b free, and the frailty penalty's part in it."""
        if not len(self.effects):
            return self.sweep.information, np.zeros(self.information.shape)
        lost = self._cross.T @ self.slopes
        borrowed = self.slopes.T @ (self.stiffness[:, None] * self.slopes)
        return self.sweep.information - (lost + lost.T) / 2, borrowed

    @cached_property
    def covariance(self) -> Floats:
        """The block for β in the inverse of the penalised information, H."""
        return invert(self._net[0] + self.objective.matrix)

    def covariances(self, matrix: Floats | None = None) -> tuple[Floats, Floats]:
        """The blocks for β in H⁻¹ and in H⁻¹ I H⁻¹; or as they would be if P were `matrix`."""
        information, borrowed = self._net
        inverse = self.covariance if matrix is None else invert(information + matrix)
        return inverse, inverse @ (information - borrowed) @ inverse

    def df(self, columns: Sequence[int], matrix: Floats | None = None) -> float:
        """A term's effective degrees of freedom (Gray 1992)."""
        cells = np.ix_(columns, columns)
        outer, inner = (each[cells] for each in self.covariances(matrix))
        return float(np.sum(invert(outer) * inner))

    @cached_property
    def effect_variances(self) -> Floats:
        """The diagonal of H⁻¹ for b."""
        through = np.einsum("gp,gp->g", self.slopes @ self.covariance, self.slopes)
        return self.of_groups.inverse.diagonal + through

    @property
    def effect_df(self) -> float:
        """The frailty's effective degrees of freedom."""
        if not len(self.effects):
            return 0.0
        return float(np.sum(1 - self.stiffness * self.effect_variances))


class PenalisedCoxFit(CoxFit):
    """A maximum as a `CoxFit`. The frailties join its offset, and `inverse` allows for them.

    `loglik` is without the penalty. There is no score test.
    """

    def __init__(
        self, covariates: Covariates, maximum: Maximum[PenalisedSweep], start_loglik: float
    ) -> None:
        last = maximum.last
        self.likelihood, self._last = last.sweep.likelihood, last.sweep
        self.sets, self.covariates = self.likelihood.sets, copy.copy(covariates)
        self.covariates.offset = self.likelihood.offset
        self.coefficients, self.inverse = last.coefficients, last.covariance
        self.loglik, self.start_loglik = last.sweep.loglik, start_loglik
        self.score_statistic = np.nan
        self.iterations, self.converged = maximum.iterations, maximum.converged
        self.infinite = [covariates.names[j] for j in np.flatnonzero(maximum.infinite)]
