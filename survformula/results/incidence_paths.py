"""η(t): its values, bands and tests."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, warn
from survformula.estimators.incidence.grid import show
from survformula.estimators.incidence.timeline import grid_positions, times_within
from survformula.estimators.incidence.variance import Gradient
from survformula.inference.multipliers import Seed
from survformula.inference.paths import Operator, Paths
from survformula.options import check_interval
from survformula.results.incidence_grid import GridCurves
from survformula.results.predicting import Interval
from survformula.results.varying import Contrast, VaryingResults


class GridCoefficients(GridCurves, VaryingResults):
    """The paths are the intercepts and then the `tv()` terms. Only the terms are tested."""

    @property
    def _intercepts(self) -> list[str]:
        strata = self._design.strata
        return [f"Intercept[{label}]" for label in strata.labels] if strata else ["Intercept"]

    @property
    def _varying_names(self) -> list[str]:
        return [*self._intercepts, *super()._varying_names]

    @cached_property
    def _paths(self) -> Paths:
        fit, line = self._fit, self._fit.timeline(None)
        estimate = np.column_stack([fit.path(c)[0] for c in np.eye(len(self._varying_names))])
        first, last = line.interval or (float(fit.times[0]), float(fit.times[-1]))
        interval = line.coefficient_start if first < line.coefficient_start < last else first, last
        span = float(fit.times[0]), line.end
        return Paths(
            fit.times,
            estimate,
            self._path_covariance,
            fit.sandwich.units.count,
            interval,
            span,
            self._path_influence,
            fit.completed.evidence().for_grid_paths(),
            step=True,
        )

    @cached_property
    def _covariances(self) -> dict[bytes, Floats]:
        return {}

    def _path_covariance(self, contrasts: Floats) -> Floats:
        key = contrasts.tobytes()
        if key not in self._covariances:
            self._covariances[key] = self._fit.sandwich.covariance(self._path_gradient(contrasts))
        return self._covariances[key]

    def _path_influence(self, contrasts: Floats, weights: Floats) -> Floats:
        gradient, used = self._path_gradient(contrasts), weights.any(axis=0)
        gradient = gradient.like(gradient.positions[used], gradient.matrix[used])
        blocks = self._fit.sandwich.influence(gradient)
        return np.concatenate([block @ weights[:, used].T for block in blocks])

    def _path_gradient(self, contrasts: Floats) -> Gradient:
        gradients = [self._fit.path(contrast)[1] for contrast in contrasts]
        positions = np.concatenate([each.positions for each in gradients])
        return gradients[0].like(positions, np.concatenate([each.matrix for each in gradients]))

    def _coef_at(self, times: Floats) -> Floats:
        paths, empty = self._paths, self._fit.solution.empty
        positions, (first, last) = grid_positions(paths.times, times), paths.span
        values = paths.estimate[positions]
        values[:, : empty.shape[1]][empty[positions]] = -np.inf
        outside = (positions < 0) | (times > last * (1 + 1e-12))
        if outside.any():
            warn(
                f"The fit covers times from {first:g} to {last:g}, so the coefficients at "
                f"{show(times[outside])} are NaN, not extrapolated."
            )
            values[outside] = np.nan
        self._fit.steps.warn_of_stale(times[~outside])
        return values

    def _contrast(self, term: Contrast) -> tuple[Paths, Floats, str]:
        names = super()._varying_names
        paths, weights, label = super()._contrast(
            names[0] if term is None and len(names) == 1 else term
        )
        empty = self._fit.solution.empty
        first = int(empty[:, weights[: empty.shape[1]] != 0].any(axis=1).sum())
        if first == len(paths.times):
            raise SurvformulaError(
                f"{label!r} is infinite at every time, because a stratum has no event. Merge that "
                "stratum with another."
            )
        start = float(paths.times[first])
        interval = max(paths.interval[0], start), max(paths.interval[1], start)
        return replace(paths, interval=interval, span=(start, paths.span[1])), weights, label

    def _band_times(self, paths: Paths, interval: Interval) -> Floats:
        first, last = paths.interval if interval is None else check_interval(interval)
        if last > paths.span[1] * (1 + 1e-12):
            raise SurvformulaError(
                f"The fit covers times up to {paths.span[1]:g}, so interval= must end there or "
                "earlier."
            )
        return times_within(paths.times[paths.times >= paths.span[0]], (first, last))

    def _constancy(self, interval: Interval) -> tuple[Paths, Floats, Operator]:
        paths, times, operator = super()._constancy(interval)
        if len(times) < 2:
            raise SurvformulaError(
                "A test of constancy needs at least two times of the grid. Widen interval=, or "
                "refit with more times=."
            )
        return paths, times, operator

    def _timed_contrast(
        self, x: Floats, offset: float, times: Floats, alpha: float
    ) -> pd.DataFrame:
        if self._fit.link.name == "cox-aalen":
            raise SurvformulaError(
                "Under link='cox-aalen' the constant terms multiply η(t), so there is no contrast "
                "over time. Leave out times= for the constant terms, or use coef_band()."
            )
        return super()._timed_contrast(x, offset, times, alpha)

    def _constant_shape(self, times: Floats) -> Floats:
        """Where η(t) accumulates, a constant effect is a straight line through the origin."""
        return super()._constant_shape(times) if self._fit.link.logarithmic else times

    def _test_frame(
        self, paths: Paths, times: Floats, operator: Operator, draws: int, rng: Seed
    ) -> pd.DataFrame:
        if not self._varying_terms:
            raise SurvformulaError(
                "The formula has no tv() term to test. Wrap a term in tv() to let its effect vary "
                "with time; wald_test() tests the constant ones."
            )
        return super()._test_frame(paths, times, operator, draws, rng)
