"""A parametric family, with errors by the delta method."""

from __future__ import annotations

from typing import Any, ClassVar, NoReturn

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.estimators.parametric.families import FAMILIES
from survformula.estimators.parametric.fit import ParametricFit
from survformula.estimators.parametric.indices import Gompertz, Index, LocationScale, extended
from survformula.estimators.parametric.predictor import Laws
from survformula.estimators.parametric.problem import Columns
from survformula.estimators.parametric.splines import Basis, Spline
from survformula.formula.design import Subjects
from survformula.inference.timeline import SmoothTimeline
from survformula.results.storage.document import Node, numbers
from survformula.results.storage.predictors.base import Context, Stored, read_varying


class Parametric(Stored):
    """A family, whose parameters are the reported coefficients."""

    kind: ClassVar[str] = "parametric"
    curves_given = ("survival", "cumhaz", "hazard")

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, context)
        params, width, strata = context.params, context.width, context.strata
        if width > len(params):
            node.refuse("needs a coefficient for each column")
        self.has_errors = context.covariance is not None
        unknown = np.zeros((len(params), len(params)))
        self.covariance: Floats = unknown if context.covariance is None else context.covariance
        self.family = {str(k): v for k, v in FAMILIES.items()}[node["dist"].choice(FAMILIES)]
        self.linear_needs_strata = not self.family.accelerated
        self.columns = Columns(np.zeros(width), np.ones(width), node["intercept"].of(bool))
        self.index = self._read_index(node)
        self.matrix, self.shift = self.index.to_user(np.eye(self.columns.width))
        if self.family.distribution is None:
            self.matrix, self.shift = extended(self.matrix, np.eye(1)), np.append(self.shift, 0.0)
        rows = (each.each(len(self.shift)) for each in node["parameters"].each(strata))
        self.positions = np.array([[j.position(len(params)) for j in row] for row in rows], np.intp)
        self.matrix = np.linalg.inv(self.matrix)
        timeline = SmoothTimeline.between(node["start"].number(), node["end"].number(), None)
        self.timelines = [timeline] * strata

    def _read_index(self, node: Node) -> Index:
        if self.family.accelerated:
            fixed = node["scale"].value is not None
            if (unit := node["scale"].number() if fixed else 1.0) <= 0:
                node["scale"].refuse("should be positive")
            return LocationScale(self.family.positive, 0.0, unit, fixed)
        if self.family.form == "gompertz":
            return Gompertz(1.0)
        knots = node["knots"].array(None)
        if not 2 <= len(knots) <= 1_000 or (np.diff(knots) <= 0).any():
            node["knots"].refuse("should be two or more rising numbers")
        return Spline(Basis(tuple(knots.tolist())), 0)

    @classmethod
    def write(cls, fit: ParametricFit, errors: bool) -> dict[str, Any]:
        predictor, index = fit.predictor, fit.predictor.index
        fixed = isinstance(index, LocationScale) and index.fixed
        return {
            "dist": predictor.dist,
            "intercept": bool(predictor.columns.intercept),
            "scale": numbers(vars(index)["unit"]) if fixed else None,
            "knots": numbers(fit.options.knots),
            "parameters": predictor.positions.tolist(),
            "start": predictor.data_start,
            "end": predictor.data_end,
        }

    def linear_values(self, subjects: Subjects) -> Floats:
        first = int(self.columns.intercept)
        values = subjects.x @ self.params[self.positions[0, first : self.columns.width]]
        intercepts = self.params[self.positions[subjects.strata, 0]] if first else 0.0
        return values + subjects.offset + intercepts

    def laws(self, subjects: Subjects) -> Laws:
        at = self.positions[subjects.strata[0]]
        theta = self.matrix @ (self.params[at] - self.shift)
        covariance = self.matrix @ self.covariance[np.ix_(at, at)] @ self.matrix.T
        rows = self.columns.rows(subjects.x, subjects.offset)
        return Laws(self.family, self.index, theta, covariance, rows)

    def curves(self, subjects: Subjects, times: Floats, what: str, errors: bool) -> list[Floats]:
        laws = self.laws(subjects)
        if not errors:
            return [laws.values(what, times[:, None])]
        values, gradient = laws.with_gradient(what, times[:, None])
        return [values, np.where(np.isfinite(values), laws.se(gradient), np.nan)]

    @property
    def median_cells(self) -> int:
        return 8

    def medians(self, subjects: Subjects) -> Floats:
        medians = self.laws(subjects).quantiles(np.array([0.5]), False)[0][0]
        return np.where(np.isinf(medians), np.nan, medians)


class VaryingSpline(Parametric):
    """Royston and Parmar's model with a further spline for each column inside `tv()`."""

    kind: ClassVar[str] = "parametric time-varying"

    def _read_index(self, node: Node) -> Index:
        index = super()._read_index(node)
        if not isinstance(index, Spline) or not self.columns.intercept:
            node.refuse("should be a spline with an intercept")
        varying = np.flatnonzero(read_varying(node["varying"], self.columns.width - 1))
        df = node["tv_df"].position(index.basis.size + 1)
        if not 0 < df * len(varying) <= len(self.params):
            node.refuse("needs tv_df coefficients for each column that varies")
        return Spline(index.basis, df, tuple((1 + varying).tolist()))

    @classmethod
    def write(cls, fit: ParametricFit, errors: bool) -> dict[str, Any]:
        varying = np.flatnonzero(fit.completed.design.varying).tolist()
        return super().write(fit, errors) | {"varying": varying, "tv_df": int(fit.options.tv_df)}

    def linear_values(self, subjects: Subjects) -> NoReturn:
        raise SurvformulaError(
            "With tv() terms the linear predictor changes with time. Use predict_cumhaz()."
        )
