"""Calibrated sampling weights (Breslow, Lumley, Ballantyne, Chambless and Kulich 2009).

An estimate's error is nearly a weighted sum of influence functions, so the weights gain most by
getting the cohort's totals of those right. They are unknown, and a pilot fit stands in for them:

1. Predict the phase-two columns for everyone from `covariate_model`.
2. Fit the model to the cohort so completed, and take each row's influence a on the estimates.
3. Rake: multiply each sampled row's weight by exp(λ·a), with λ such that the sample's totals of a,
   and its size, equal the cohort's.

The multipliers λ are one more θ. The a are tuning values: any function of phase one would leave
the estimate consistent, so their own uncertainty does not count.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survformula.arrays import Floats, Ints, take_rows
from survformula.core.newton import maximise
from survformula.core.regression_fit import split_by_group
from survformula.core.row_blocks import blocks
from survformula.errors import SurvformulaError, listing
from survformula.formula.design import UNKNOWN, AuxiliaryDesign, Design, Groups
from survformula.formula.treatment import TreatmentDesign
from survformula.inference.units import Units
from survformula.missing.completed import Completed, Mechanism

OPTION = "covariate_model"

_HELD = "calibration variables"
_RANK = 1e-8
_LARGEST_FACTOR = 10.0
_LEAST_CHANCE = 0.01

Pilot = Callable[[Design], Floats]
"""Fits a cohort that has every covariate, and returns each row's influence on the estimates."""


@dataclass(frozen=True, eq=False)
class Calibration(Mechanism):
    formula: str
    variables: Floats
    """The a, by row of the cohort."""
    factors: Floats
    """By sampled row: exp(λ·a)."""
    failure: str
    """Why the pilot fit failed, if it did."""

    def facts(self) -> dict[str, str]:
        spread = f"{self.factors.min():.3g} to {self.factors.max():.3g}"
        return {"Covariate model": self.formula, "Calibration": f"raked by factors of {spread}"}

    def notes(self) -> list[str]:
        if not self.failure:
            return []
        return [
            f"The model cannot be fitted to what {OPTION} predicts, as when that uses only the "
            f"formula's own terms. So the weights are calibrated to the terms of {OPTION}, which "
            f"is valid but gains less. ({self.failure})"
        ]

    def problems(self) -> list[str]:
        if self.factors.max() <= _LARGEST_FACTOR:
            return []
        return [
            f"Calibration multiplies a sampling weight by {self.factors.max():.3g}, so the sample "
            "is too small, or too unlike the cohort, for so many totals, and the standard errors "
            f"may be too small. Check the sampling probabilities, or leave out {OPTION}=."
        ]


def calibrate(sample: Completed, pilot: Pilot) -> Completed:
    """The sample with raked weights."""
    cohort, owners = sample.cohort, sample.owners
    model, weights = cohort.auxiliary[OPTION], cohort.case_weights() * cohort.last
    if len(owners) == cohort.nobs:
        return sample.without(OPTION)
    by_row, failure = calibration_variables(sample, pilot)
    variables = by_row
    if (ids := cohort.ids) is not None:  # A subject has one factor, and counts in its last row.
        variables = Units.of(cohort.nobs, ids.codes).pool(variables)[ids.codes]
    a = _orthonormal(np.column_stack([np.ones(cohort.nobs), variables]), weights)
    own, base = take_rows(a, owners), sample.design.case_weights() * sample.design.last
    factors, information = rake(own, base, weights @ a)

    # λ solves Σ (raked weight − case weight) a = 0, over the cohort.
    terms = sample.units(clustered=False).pool(own * (base * factors)[:, None])
    terms -= a * weights[:, None]
    theta = terms @ -np.linalg.inv(information)
    raked = sample.without(OPTION).weighted(factors)
    return raked.estimated_by(Calibration(model.formula, by_row, factors, failure), theta, own)


def held(cohort: Design, completed: Completed) -> Design:
    """The cohort with the a that `completed` was calibrated to, for refits to keep.

    A refit's options hold the final fit's tuning, under which the pilot would give other a.
    """
    if (found := completed.find(Calibration)) is None:
        return cohort
    return replace(cohort, extras={**cohort.extras, _HELD: found.variables})


def calibration_variables(sample: Completed, pilot: Pilot) -> tuple[Floats, str]:
    """The a, by row of the cohort; and why they are only the model's terms, if they are."""
    cohort = sample.cohort
    if _HELD in cohort.extras:
        return cohort.extras[_HELD], ""
    predictor = _Predictor(sample)
    try:
        influence = pilot(predictor.completed_cohort())
        if np.isfinite(influence).all():
            return influence / cohort.case_weights()[:, None], ""
        failure = "Its influence functions are not finite."
    except SurvformulaError as error:
        failure = str(error)
    terms, failed = cohort.auxiliary[OPTION].x, cohort.response.failed[:, None]
    return np.hstack([terms, terms * failed]) * cohort.last[:, None], failure


class _Dual(NamedTuple):
    loglik: float
    score: Floats
    information: Floats


def rake(a: Floats, weights: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """exp(λ·a) such that Σ weight exp(λ·a) a = totals; and that sum's derivative in λ.

    λ maximises λ·totals − Σ weight exp(λ·a), which is concave (Deville and Särndal 1992).
    """

    def evaluate(multipliers: Floats) -> _Dual:
        with np.errstate(over="ignore", invalid="ignore"):
            raked = weights * np.exp(a @ multipliers)
            return _Dual(totals @ multipliers - raked.sum(), totals - raked @ a, (a.T * raked) @ a)

    found = maximise(evaluate, np.zeros(a.shape[1]), tol=1e-11)
    if not found.converged:
        raise SurvformulaError(
            f"No weights make the {len(a):,} sampled rows match the cohort on the "
            f"{a.shape[1]} totals that {OPTION} calibrates to, as when a level occurs only outside "
            f"the sample. Use fewer terms in the formula, or leave out {OPTION}=."
        )
    return np.exp(a @ found.params), found.last.information


def _orthonormal(columns: Floats, weights: Floats) -> Floats:
    """A basis of the same space, whose weighted mean squares are one."""
    root = np.sqrt(weights / weights.sum())[:, None]
    # The triangles of blocks of rows have the same triangle as the whole.
    parts = (columns[rows] * root[rows] for rows in blocks(*columns.shape))
    triangle = np.vstack([np.linalg.qr(part, mode="r") for part in parts])
    sizes = np.linalg.norm(triangle, axis=0)
    over = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    _, values, directions = np.linalg.svd(triangle * over, full_matrices=False)
    kept = values > _RANK * values[0]
    return np.asarray(columns @ (over[:, None] * directions[kept].T / values[kept]))


class _Predictor:
    """Least squares on the covariate model's terms, by its groups and with the sampling weights."""

    def __init__(self, sample: Completed) -> None:
        self._cohort = cohort = sample.cohort
        self._model = model = cohort.auxiliary[OPTION]
        weights = np.bincount(sample.owners, sample.design.case_weights(), cohort.nobs)
        self._weights = weights.astype(float)
        if cohort.ids is not None:
            self._weights /= np.bincount(cohort.ids.codes)[cohort.ids.codes]
        self._members: list[Ints] = [np.arange(cohort.nobs)]
        if model.groups is not None:
            self._members = split_by_group(model.groups.codes, len(model.groups.labels))
            sampled = [self._weights[rows].any() for rows in self._members]
            if empty := [
                g for g, some in zip(model.groups.labels, sampled, strict=True) if not some
            ]:
                raise SurvformulaError(
                    f"Nobody was sampled in the {OPTION} group {listing(empty)}, so nothing can be "
                    "predicted there. Merge it with a similar one."
                )

    def completed_cohort(self) -> Design:
        """The sampled rows get predictions too, since the a must not depend on who was sampled."""
        cohort = self._cohort
        models = {
            option: self._auxiliary(model) if model.on_sample else model
            for option, model in cohort.auxiliary.items()
            if option not in (OPTION, "sampling_model")
        }
        return replace(
            cohort,
            x=self._filled(cohort.x),
            groups=self._groups(cohort.groups),
            auxiliary=models,
            extras={},
            incomplete=None,
            phase_two=(),
            clusters=None,
        )

    def _auxiliary(self, model: AuxiliaryDesign) -> AuxiliaryDesign:
        x, groups = self._filled(model.x), self._groups(model.groups)
        if isinstance(model, TreatmentDesign):
            model = replace(model, arms=self._groups(model.arms) or model.arms)
        return replace(model, x=x, groups=groups, on_sample=False)

    def _filled(self, x: Floats) -> Floats:
        gaps = np.isnan(x).any(axis=0)
        filled = x.copy()
        filled[:, gaps] = self._predicted(x[:, gaps])
        return filled

    def _groups(self, groups: Groups | None) -> Groups | None:
        """Each row's likeliest group, once chances are taken relative to the group's share."""
        if groups is None or not (groups.codes == UNKNOWN).any():
            return groups
        chances = self._predicted(np.equal.outer(groups.codes, range(len(groups.labels))) * 1.0)
        codes = np.argmax(chances / np.maximum(chances.mean(axis=0), _LEAST_CHANCE), axis=1)
        if len(np.unique(codes)) < len(groups.labels):
            raise SurvformulaError(f"It predicts nobody to be in some of {listing(groups.labels)}.")
        return replace(groups, codes=codes)

    def _predicted(self, values: Floats) -> Floats:
        predicted = np.empty(values.shape)
        for rows in self._members:
            terms, known = self._model.x[rows], rows[self._weights[rows] > 0]
            size = np.maximum(np.abs(terms).max(axis=0), np.finfo(float).tiny)
            root = np.sqrt(self._weights[known])[:, None]
            slopes = np.linalg.lstsq(self._model.x[known] / size * root, values[known] * root, None)
            predicted[rows] = terms / size @ slopes[0]
        return predicted
