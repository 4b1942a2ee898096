"""A fit's curves averaged over subjects: the g-formula.

    F(t) = Σ wᵢ F(t | xᵢ) / Σ wᵢ

A unit's influence has two parts: through the model, averaged in the same way; and, where the
subjects are the cohort's, wᵢ (F(t | xᵢ) − F(t)) / Σ w through the covariates' distribution
(Ozenne, Scheike, Stærk and Gerds 2020).
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import reduce
from typing import cast

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.core.regression_fit import split_by_group
from survformula.core.row_blocks import stacked, summed
from survformula.effects.general_sums import GeneralSum
from survformula.effects.proportional_sums import ProportionalSum, risk_bands
from survformula.estimators.cause_specific.fit import CauseSpecificFit
from survformula.estimators.cox.fit import ProportionalFit
from survformula.estimators.fit import Fit, Quantity
from survformula.formula.design import Subjects
from survformula.inference.baseline import Baseline
from survformula.inference.hazards import Form
from survformula.inference.influence import Influence, Process
from survformula.inference.process_sums import plus
from survformula.inference.skeleton import spread
from survformula.inference.units import Uncertainty, Units
from survformula.missing.completed import Completed

_TOLERANCE = 1e-7
_FEWEST_COLUMNS, _CELLS = 24, 1 << 21
_PROBES = 256


@dataclass(frozen=True, eq=False)
class _Independent(Uncertainty):
    """The covariates' part beside a model-based variance, which is conditional on them."""

    terms: Floats | None = None

    def covariance_with(self, other: Uncertainty) -> Floats:
        if isinstance(other, _Independent) and self.terms is not None and other.terms is not None:
            return self.terms.T @ other.terms
        return super().covariance_with(other)


class Average:
    """The mean of a probability over `subjects`.

    They are the copies in `sample`, with its weights; or, without one, a fixed list.
    """

    def __init__(
        self,
        fit: Fit,
        subjects: Subjects,
        sample: Completed | None,
        quantity: Quantity,
        moves: Floats,
    ) -> None:
        """`moves` are the times at which the curve may change."""
        count = len(subjects.index)
        weights = np.ones(count) if sample is None else sample.design.case_weights()
        baselines, keys = _baselines(fit), subjects.strata
        if baselines is not None:
            keys = keys + (keys.max() + 1) * risk_bands(baselines, subjects)
        codes, distinct = pd.factorize(keys)
        members = split_by_group(codes, len(distinct))
        shares = weights / weights.sum()
        self._parts = [
            _sum(
                fit, subjects if len(rows) == count else subjects.take(rows), shares[rows], quantity
            )
            for rows in members
        ]
        self._covariates: Uncertainty | None = None
        if sample is not None and len(moves):
            deviations, self._maps = self._deviations(members, shares, moves)
            if deviations.size:
                self._covariates = _uncertainty(fit, sample, deviations, weights)
        for part in self._parts:
            del part.loadings

    def _deviations(
        self, members: list[Ints], shares: Floats, moves: Floats
    ) -> tuple[Floats, list[Floats]]:
        """Each subject's curve less the mean, in a few components.

        With them, for each stratum, the matrix that takes its basis to those components.
        """
        probes = moves[spread(moves[:, None], _PROBES)]
        sizes = [
            np.sqrt(_sums_of_squares(part.loadings, shares[rows]))
            for part, rows in zip(self._parts, members, strict=True)
        ]
        table = np.hstack([p.basis(probes) * s for p, s in zip(self._parts, sizes, strict=True)])
        _, values, axes = np.linalg.svd(np.nan_to_num(table), full_matrices=False)
        most = max(_FEWEST_COLUMNS, _CELLS // len(shares))
        axes = axes[values > _TOLERANCE * values.max(initial=0)][:most].T
        pieces = np.split(axes, np.cumsum([len(each) for each in sizes])[:-1])
        maps = [piece / size[:, None] for size, piece in zip(sizes, pieces, strict=True)]
        mean = sum(
            shares[rows] @ part.loadings @ to_scores
            for part, rows, to_scores in zip(self._parts, members, maps, strict=True)
        )
        if len(members) == 1:
            scores = _product(self._parts[0].loadings, maps[0], mean)
        else:
            scores = np.empty((len(shares), axes.shape[1]))
            for part, rows, to_scores in zip(self._parts, members, maps, strict=True):
                scores[rows] = _product(part.loadings, to_scores, mean)
        return scores, [piece * size[:, None] for size, piece in zip(sizes, pieces, strict=True)]

    def risk(self, times: Floats, sign: float) -> tuple[Floats, Process]:
        """The mean probability of failure at increasing `times`; and the influence on `sign` × it.

        Changing the sign afterwards would copy gradients as large as the design.
        """
        estimate, processes, gradient = np.zeros(len(times)), list[Process](), None
        for index, part in enumerate(self._parts):
            basis = part.basis(times)
            estimate += part.estimate(times, basis)
            processes.append(part.process(times, basis, sign))
            if self._covariates is not None:
                own = _product(basis, sign * self._maps[index])
                gradient = own if gradient is None else np.add(gradient, own, out=own)
        process: Process
        if isinstance(processes[0], Influence):
            process = Influence.joined(cast(list[Influence], processes))
        else:
            process = reduce(operator.add, processes)
        if self._covariates is not None:
            process = plus(process, {self._covariates: cast(Floats, gradient)})
        return estimate, process


def _sums_of_squares(matrix: Floats, weights: Floats) -> Floats:
    return summed(lambda rows: np.dot(weights[rows], matrix[rows] ** 2), *matrix.shape)


def _product(long: Floats, short: Floats, less: Floats | float = 0.0) -> Floats:
    return stacked(lambda rows: long[rows] @ short - less, *long.shape)


def _uncertainty(fit: Fit, sample: Completed, deviations: Floats, weights: Floats) -> Uncertainty:
    """That of the weighted mean of `deviations`, which are overwritten."""
    if not fit.robust:
        frailty = sample.design.frailty
        deviations *= ((weights if frailty else np.sqrt(weights)) / weights.sum())[:, None]
        if frailty:  # A group's covariates are sampled together.
            deviations = Units.of(len(weights), frailty.codes).pool(deviations)
        return _Independent(deviations.T @ deviations, None, deviations)
    deviations *= (weights / weights.sum())[:, None]
    by_row = sample.units(clustered=False).pool(deviations)
    return Uncertainty.robust(by_row, sample.cohort_units(fit.units))


def _sum(
    fit: Fit, subjects: Subjects, weights: Floats, quantity: Quantity
) -> ProportionalSum | GeneralSum:
    baselines = _baselines(fit)
    if baselines is None:
        return GeneralSum(fit, subjects, weights, quantity)
    cause = quantity.cause if isinstance(fit, CauseSpecificFit) else None
    return ProportionalSum(baselines, subjects, weights, cause, cast(Form, quantity.form))


def _baselines(fit: Fit) -> list[Baseline] | None:
    """Those of a fit whose curves are a baseline's times a relative risk, and nothing else."""
    if isinstance(fit, ProportionalFit) and type(fit).curve is ProportionalFit.curve:
        return [fit.baseline]
    if isinstance(fit, CauseSpecificFit) and type(fit).curve is CauseSpecificFit.curve:
        return fit.baselines
    return None
