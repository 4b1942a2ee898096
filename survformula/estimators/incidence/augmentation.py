"""AIPW under the identity link (Lee 2016, chapter 3).

A row's equations are linear in the first and second moments q of its phase-two columns. AIPW
puts ψ q + (1 − ψ) q̂ in their place, where ψ is the sampling weight and q̂ the least-squares
prediction from phase one. That is least squares on the imputed columns x̃, plus a term for the
amount by which the imputed second moments exceed x̃ x̃'.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from survformula.arrays import Floats, Ints, take_or
from survformula.core import regression_checks as checks
from survformula.core.regression_fit import split_by_group
from survformula.core.regression_solver import StandardisedRows
from survformula.estimators.incidence.cohort import Scaling, block_rows
from survformula.estimators.incidence.directions import Direction
from survformula.formula.design import Design
from survformula.limits import check_result_size
from survformula.missing.auxiliary import ModelReport
from survformula.missing.completed import Completed

OPTION = "covariate_model"


def whole_cohort(sample: Completed) -> Completed:
    """Every row has a term, at its case weight. The slopes are those of log ψ."""
    slopes = None
    if sample.slopes is not None:
        slopes = np.zeros((sample.cohort.nobs, sample.slopes.shape[1]))
        slopes[sample.owners] = sample.slopes
    return replace(sample.unsplit(), slopes=slopes)


class MomentModel:
    """The regressions of q on phase one, among the sampled. Rows are in the cohort's order.

    A group in which every ψ is 1 needs no prediction, and has no coefficients.
    """

    def __init__(self, design: Design, order: Ints, x: Floats, psi: Floats) -> None:
        """`x` has NaN where it was not measured."""
        model = self._model = design.auxiliary[OPTION]
        self.columns: Ints = np.flatnonzero(np.isnan(x).any(axis=0))
        self.psi, self.weights = psi, take_or(design.weights, order, 1.0)
        self._known = np.where(psi[:, None] > 0, x[:, self.columns], 0.0)
        labels = model.groups.labels if model.groups else ()
        self._names = checks.Names(OPTION, model.columns, (), "sampled rows", labels)
        codes = model.groups.codes[order] if model.groups else np.zeros(len(x), dtype=np.intp)
        self._z = np.ascontiguousarray(model.x[order])
        self._part = np.zeros(len(x), dtype=np.intp)
        self._samples: dict[int, tuple[Ints, Floats]] = {}
        for group, rows in enumerate(split_by_group(codes, max(len(labels), 1))):
            if (psi[rows] == 1).all():
                self._z[rows] = 0.0
                continue
            sampled = rows[psi[rows] > 0]
            if not len(sampled):
                raise checks.no_rows(self._names, group)
            sample = StandardisedRows.take(self._z, sampled, None)
            checks.check_columns(self._names, group, sample)
            self._z[rows] = self._z[rows] @ sample.unscale
            if self._samples:
                self._part[rows] = len(self._samples)
            self._samples[group] = sampled, sample.unscale

        d, size = len(self.columns), len(self._samples) * len(model.columns)
        check_result_size(size * max(size, d * (d + 1)), OPTION, "Give it fewer terms or groups.")
        self._step = block_rows(max(size, d * (d + 1)))
        inverses, sums = [], []
        for rows, _ in self._samples.values():
            z = self._z[rows]
            inverses.append(np.linalg.inv((z.T * self.weights[rows]) @ z))
            blocks = np.split(rows, range(self._step, len(rows), self._step))
            sums.append(sum((self._z[b].T * self.weights[b]) @ self._moments(b) for b in blocks))
        self.inverse: Floats = block_diag(*inverses)
        self._coefficients = self.inverse @ np.concatenate(sums)

    def predictors(self, rows: Ints) -> Floats:
        """Rows × coefficients: a row's covariates stand in its own group's place."""
        if len(self._samples) == 1:
            return self._z[rows]
        wide = np.zeros((len(rows), len(self._samples), self._z.shape[1]))
        wide[np.arange(len(rows)), self._part[rows]] = self._z[rows]
        return wide.reshape(len(rows), -1)

    def impute(self, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """x̃; the excess of its second moments, flattened; and q − q̂ where sampled."""
        d, psi = len(self.columns), self.psi[rows, None]
        predicted = self.predictors(rows) @ self._coefficients
        residuals = (self._moments(rows) - predicted) * (psi > 0)
        moments = predicted + psi * residuals
        return moments[:, :d], moments[:, d:] - _products(moments[:, :d]), residuals

    def complete(self, x: Floats) -> Floats:
        """Put x̃ into `x`, and return the total excess, columns × columns."""
        d, total = len(self.columns), np.zeros((x.shape[1], x.shape[1]))
        for begin in range(0, len(x), self._step):
            rows = np.arange(begin, min(begin + self._step, len(x)))
            x[begin : begin + self._step, self.columns], excess, _ = self.impute(rows)
            total[np.ix_(self.columns, self.columns)] += (self.weights[rows] @ excess).reshape(d, d)
        return total

    def _moments(self, rows: Ints) -> Floats:
        return np.hstack([self._known[rows], _products(self._known[rows])])

    def report(self, design: Design, scaling: Scaling) -> ModelReport:
        """The regressions of the first moments, in the user's units."""
        model, d, width = self._model, len(self.columns), self._z.shape[1]
        scale, centre = scaling.scale[self.columns], scaling.centre[self.columns]
        params, blocks, names = [], [], []
        for part, (group, (rows, unscale)) in enumerate(self._samples.items()):
            span, weights = slice(part * width, (part + 1) * width), self.weights[rows]
            slopes = self._coefficients[span, :d]
            residuals = (self._known[rows] - self._z[rows] @ slopes) * scale
            spread = (residuals.T * weights) @ residuals / weights.sum()
            spread *= len(rows) / max(len(rows) - width, 1)
            blocks.append(np.kron(spread, unscale @ self.inverse[span, span] @ unscale.T))
            slopes = unscale @ slopes * scale
            slopes[0] += centre  # Only a model with an intercept has centred responses.
            params.append(slopes.T.ravel())
            prefix = f"{self._names.groups[group]}:" if self._names.groups else ""
            responses = [design.columns[j] for j in scaling.columns[self.columns]]
            names += [f"{prefix}{y}:{column}" for y in responses for column in model.columns]
        starts = range(0, len(names), width)
        terms = {t.name: [s + j for s in starts for j in t.columns] for t in model.terms}
        facts = {
            "Formula": model.formula,
            "Rows": f"{sum(len(rows) for rows, _ in self._samples.values()):,} sampled rows",
            "Shown": "least squares for the mean of each phase-two column",
            "Covariance": "model-based",
        }
        covariance = block_diag(*blocks)
        return ModelReport(OPTION, np.concatenate(params), covariance, names, terms, facts)


def _products(x: Floats) -> Floats:
    return (x[:, :, None] * x[:, None]).reshape(len(x), -1)


@dataclass(eq=False)
class Augmentation:
    """What the moments add to the influence along one direction.

    A first pass calls `gather` on every block of rows, and a second `influence`, with the totals
    of `gather`'s two sums.
    """

    model: MomentModel
    direction: Direction
    times: Floats
    slopes: Floats
    """The derivative of F in each column, at the direction's times."""

    def __post_init__(self) -> None:
        columns = self.model.columns
        self._units = np.eye(self.slopes.shape[1])[columns, None]
        # Minus the derivative of a row's term in each second moment.
        self._second = np.array(
            [self._along(None, unit, self.slopes.T[columns]) for unit in self._units]
        )

    def gather(self, rows: Ints, strata: Ints, x: Floats, residual: Floats) -> list[Floats]:
        """The derivatives in each log ψ; and sums for the coefficients of each kind of moment."""
        model, d = self.model, len(self.model.columns)
        imputed, _, gaps = model.impute(rows)
        weights, psi = model.weights[rows], model.psi[rows]
        predictors = model.predictors(rows).T * (weights * (1 - psi))
        first_sums = np.empty((d, len(predictors), self.direction.width))
        # With one column, `@` would not use BLAS.
        by_psi: Floats = np.dot(-gaps[:, d:], self._second.reshape(d * d, -1))
        for j, column in enumerate(model.columns):
            first = self._along(None, self._units[j], residual)
            first -= self._along(strata, x, self.slopes[None, :, column])
            first += np.dot(imputed, self._second[j] + self._second[:, j])
            first_sums[j] = np.dot(predictors, first)
            by_psi += gaps[:, j, None] * first
        return [by_psi * (weights * psi)[:, None], first_sums, predictors.sum(axis=1)]

    def influence(self, rows: Ints, first_sums: Floats, predictor_sums: Floats) -> Floats:
        """The rows' own excess, and their influence through the model's coefficients."""
        model, d = self.model, len(self.model.columns)
        _, excess, gaps = model.impute(rows)
        leverage = model.predictors(rows) @ model.inverse
        excess += gaps[:, d:] * (leverage @ predictor_sums)[:, None]
        result: Floats = np.dot(-excess, self._second.reshape(d * d, -1))
        for j in range(d):
            result += (leverage * gaps[:, j, None]) @ first_sums[j]
        return result * model.weights[rows, None]

    def _along(self, strata: Ints | None, x: Floats, cells: Floats) -> Floats:
        return self.direction.project(strata, x, cells, cells * self.times)
