"""The kinds of predictor that a file can hold. A new kind of model adds a class to `KINDS`."""

from __future__ import annotations

from typing import Any, ClassVar, Protocol

import numpy as np

from survformula.arrays import LARGEST_EXPONENT, Floats
from survformula.estimators.cox.fit import ProportionalFit
from survformula.estimators.fit import Quantity
from survformula.estimators.parametric.families import FAMILIES
from survformula.estimators.parametric.fit import ParametricFit
from survformula.estimators.parametric.indices import Gompertz, Index, LocationScale, extended
from survformula.estimators.parametric.predictor import Laws
from survformula.estimators.parametric.problem import Columns
from survformula.estimators.parametric.splines import Basis, Spline
from survformula.formula.design import Subjects
from survformula.inference.hazards import positions
from survformula.inference.quantiles import TOLERANCE, first_crossing
from survformula.inference.timeline import SmoothTimeline, Timeline
from survformula.results.storage.causes import CauseSpecific
from survformula.results.storage.document import Node, numbers


class Stored(Protocol):
    """`curves` and `medians` take the subjects of one stratum."""

    timelines: list[Timeline]
    curves_given: tuple[str, ...]
    linear_needs_strata: bool

    def linear(self, subjects: Subjects) -> Floats: ...
    def curves(self, subjects: Subjects, times: Floats, what: str, errors: bool) -> list[Floats]:
        """Times × subjects of estimates and, if asked, of their standard errors."""
        ...

    def medians(self, subjects: Subjects) -> Floats: ...


class _Stratum:
    def __init__(self, node: Node, width: int) -> None:
        times = node["times"].array(None)
        self.timeline = Timeline(times, node["end"].number(), None)
        self.centre, self.offset = node["centre"].array(width), node["offset"].number()
        self.cumhaz = np.append(0.0, node["cumhaz"].array(len(times)))
        self.variance = np.append(0.0, node["variance"].array(len(times)))
        self.cross = np.vstack([np.zeros(width), node["cross"].array(len(times), width)])
        if (np.diff(times) <= 0).any() or (np.diff(self.cumhaz) < 0).any():
            node.refuse("should have rising times and a cumulative hazard that never falls")


class Proportional:
    """Λ(t | x) = r Λ₀(t), with r the risk relative to a central subject of the stratum."""

    kind: ClassVar[str] = "proportional"
    linear_needs_strata = False

    def __init__(
        self, node: Node, params: Floats, covariance: Floats, width: int, strata: int
    ) -> None:
        if len(params) != width:
            node.refuse("needs one coefficient for each column")
        self.params, self.covariance = params, covariance
        self.strata = [_Stratum(each, width) for each in node["baselines"].each(strata)]
        self.timelines = [each.timeline for each in self.strata]
        first = "incidence" if node["subdistribution"].of(bool) else "survival"
        self.curves_given: tuple[str, ...] = (first, "cumhaz")

    @classmethod
    def write(cls, fit: ProportionalFit, subdistribution: bool) -> dict[str, Any]:
        baseline, covariates, baselines = fit.baseline, fit.cox.covariates, []
        for stratum in range(fit.cox.sets.nstrata):
            centre, times = covariates.centre[[stratum]], baseline.times(stratum)
            offset = covariates.offset_centre[[stratum]] + fit.cox.sweep.shift
            entries: dict[str, Any] = {"cumhaz": [], "variance": [], "cross": []}
            if len(times):
                curve = baseline.curve(centre, offset, stratum, times)
                sources = baseline.coefficient_gradients().items()
                cross = np.sum([curve.process.covariance_with(key) @ g.T for key, g in sources], 0)
                entries = {"cumhaz": curve.estimate, "variance": curve.se**2, "cross": cross}
            end = fit.timeline(stratum, Quantity("cumhaz")).end
            place = {"centre": centre[0], "offset": offset[0], "end": end, "times": times}
            baselines.append({key: numbers(value) for key, value in (place | entries).items()})
        return {"kind": cls.kind, "subdistribution": subdistribution, "baselines": baselines}

    def linear(self, subjects: Subjects) -> Floats:
        return subjects.x @ self.params + subjects.offset

    def _risks(self, subjects: Subjects) -> tuple[_Stratum, Floats, Floats]:
        stratum = self.strata[subjects.strata[0]]
        gaps = subjects.x - stratum.centre
        eta = gaps @ self.params + (subjects.offset - stratum.offset)
        return stratum, gaps, np.exp(np.minimum(eta, LARGEST_EXPONENT))

    def curves(self, subjects: Subjects, times: Floats, what: str, errors: bool) -> list[Floats]:
        stratum, gaps, risks = self._risks(subjects)
        at = positions(stratum.timeline.times, times)
        level = stratum.cumhaz[at, None]
        cumhaz = level * risks
        survival = np.exp(-cumhaz)
        values = -np.expm1(-cumhaz) if what == "incidence" else survival
        found = [cumhaz if what == "cumhaz" else values]
        if errors:
            spread = np.sum(gaps @ self.covariance * gaps, axis=1)
            added = level * (2 * stratum.cross[at] @ gaps.T + level * spread)
            se = np.sqrt(np.maximum(stratum.variance[at, None] + added, 0.0)) * risks
            found.append(se if what == "cumhaz" else se * survival)
        return found

    def medians(self, subjects: Subjects) -> Floats:
        stratum, _, risks = self._risks(subjects)
        low, high = (-np.log(0.5 + side * TOLERANCE) / risks for side in (1, -1))
        timeline = stratum.timeline
        return first_crossing(timeline.times, stratum.cumhaz[1:], low, high, timeline.end)


class Parametric:
    """A family, whose parameters are the reported coefficients."""

    kind: ClassVar[str] = "parametric"
    curves_given: tuple[str, ...] = ("survival", "cumhaz", "hazard")

    def __init__(
        self, node: Node, params: Floats, covariance: Floats, width: int, strata: int
    ) -> None:
        self.params, self.covariance = params, covariance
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
        self.timelines: list[Timeline] = [timeline] * strata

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
    def write(cls, fit: ParametricFit) -> dict[str, Any]:
        predictor, index = fit.predictor, fit.predictor.index
        fixed = isinstance(index, LocationScale) and index.fixed
        return {
            "kind": cls.kind,
            "dist": predictor.dist,
            "intercept": bool(predictor.columns.intercept),
            "scale": numbers(vars(index)["unit"]) if fixed else None,
            "knots": numbers(fit.options.knots),
            "parameters": predictor.positions.tolist(),
            "start": predictor.data_start,
            "end": predictor.data_end,
        }

    def linear(self, subjects: Subjects) -> Floats:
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

    def medians(self, subjects: Subjects) -> Floats:
        medians = self.laws(subjects).quantiles(np.array([0.5]), False)[0][0]
        return np.where(np.isinf(medians), np.nan, medians)


KINDS: dict[str, type[Proportional | Parametric | CauseSpecific]] = {
    CauseSpecific.kind: CauseSpecific,
    Proportional.kind: Proportional,
    Parametric.kind: Parametric,
}
