"""A fitted distribution apart from its data: all that prediction needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.estimators.parametric.distributions import Distribution, LogGamma
from survformula.estimators.parametric.families import FAMILIES, Dist, Family
from survformula.estimators.parametric.indices import EARLIEST, Index, Rows
from survformula.estimators.parametric.likelihood import in_shape
from survformula.estimators.parametric.problem import Columns
from survformula.formula.design import Subjects

_CELLS = 1 << 16
# A mean is integrated piece by piece, between the times at which Λ reaches these.
_LEVELS = np.concatenate([np.geomspace(1e-14, 0.1, 14)[:-1], np.geomspace(0.1, 200, 20)])
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(10)

WithGradient = tuple[Floats, Floats]
"""Values, and their derivatives in a stratum's parameters along a further first axis."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """Its fields are names, numbers, small arrays, and frozen dataclasses of those."""

    dist: Dist
    index: Index
    columns: Columns
    positions: Ints
    """Strata × parameters: where each is in `theta`."""
    theta: Floats
    covariance: Floats
    """That of `theta`. Both are on the internal scale, where no digits are lost."""
    data_start: float
    data_end: float
    """The last time in the data, past which a prediction is extrapolated."""

    def strata(self, subjects: Subjects, cells: int) -> Iterator[tuple[Ints, Laws]]:
        """The subjects' positions and laws, a few at a time, for `cells` values each."""
        size = max(1, _CELLS // max(cells, 1))
        for stratum in np.unique(subjects.strata):
            rows = np.flatnonzero(subjects.strata == stratum)
            for first in range(0, len(rows), size):
                yield rows[first : first + size], self.laws(subjects, rows[first : first + size])

    def laws(self, subjects: Subjects, rows: Ints) -> Laws:
        """For some `rows` of one stratum."""
        at = self.positions[subjects.strata[rows[0]]]
        coded = self.columns.rows(subjects.x[rows], subjects.offset[rows])
        covariance = self.covariance[at[:, None], at]
        return Laws(FAMILIES[self.dist], self.index, self.theta[at], covariance, coded)


@dataclass(frozen=True, eq=False)
class Laws:
    """The distributions of some subjects of one stratum. Times are times × subjects, or × 1.

    Callers silence NumPy's warnings, which far tails set off.
    """

    family: Family
    index: Index
    parameters: Floats
    covariance: Floats
    rows: Rows

    @property
    def standard(self) -> Distribution:
        return self.family.distribution or LogGamma(self.parameters[-1])

    @property
    def theta(self) -> Floats:
        """The index's own parameters."""
        return self.parameters if self.family.distribution else self.parameters[:-1]

    def se(self, gradient: Floats) -> Floats:
        variance = np.sum(np.tensordot(self.covariance, gradient, 1) * gradient, axis=0)
        return np.asarray(np.sqrt(np.maximum(variance, 0.0)))

    def _inside(self, times: Floats) -> Floats:
        return np.maximum(times, EARLIEST) if self.family.positive else times

    def _started(self, times: Floats, values: Floats) -> Floats:
        early = self.family.positive and (times <= 0).any()
        return np.where(times > 0, values, 0.0) if early else values

    def z(self, times: Floats) -> Floats:
        return self.index.at(self.theta, self.rows, self._inside(times))

    def slope(self, times: Floats) -> Floats:
        return self.index.slope_at(self.theta, self.rows, self._inside(times))

    def cumhaz(self, times: Floats) -> Floats:
        return self._started(times, -self.standard.log_tail(self.z(times), upper=True))

    def hazard(self, times: Floats) -> Floats:
        hazard = -self.standard.log_survival(self.z(times))[1] * self.slope(times)
        if self.family.positive and (zero := times <= 0).any():
            # Near zero a hazard is a power of time, so its limit is zero, infinite or level.
            growth = hazard / self.hazard(np.where(zero, np.sqrt(EARLIEST), times))
            limit = np.select([growth > 1.001, growth > 0.999], [np.inf, hazard], 0.0)
            return np.where(zero, limit, hazard)
        return hazard

    def time_at(self, cumhaz: Floats) -> Floats:
        """When each subject's cumulative hazard reaches some levels, laid out as times are."""
        z = self.standard.index_at(cumhaz.ravel()).reshape(cumhaz.shape)
        return self.index.time_at(self.theta, self.rows, z)

    def _points(self, times: Floats) -> tuple[object, tuple[int, int, int]]:
        count = len(self.rows.offset)
        flat = np.broadcast_to(self._inside(times), (len(times), count)).ravel()
        points = self.index.prepare(self.rows.take(np.tile(np.arange(count), len(times))), flat)
        return points, (len(self.parameters), len(times), count)

    def _with_shape(
        self, gradient: Floats, z: Floats, order: int, factor: Floats | float
    ) -> Floats:
        """Add the derivative in the shape of −factor × log S₀'s derivative of this `order`."""
        if self.family.distribution:
            return gradient
        q = self.parameters[-1]
        by_shape, _ = in_shape(lambda q: LogGamma(q).log_survival(z)[order], q, z)
        return np.vstack([gradient, -factor * by_shape])

    def cumhaz_gradient(self, times: Floats) -> Floats:
        points, shape = self._points(times)
        z = self.index.jet(self.theta, points)
        gradient = z.gradient * -self.standard.log_survival(z.value)[1]
        return self._started(times, self._with_shape(gradient, z.value, 0, 1.0).reshape(shape))

    def hazard_gradient(self, times: Floats) -> Floats:
        points, shape = self._points(times)
        z, slope = self.index.jet(self.theta, points), self.index.slope_jet(self.theta, points)
        _, first, second = self.standard.log_survival(z.value)
        gradient = z.gradient * (-second * slope.value)
        gradient[len(gradient) - len(slope.gradient) :] -= slope.gradient * first
        return self._with_shape(gradient, z.value, 1, slope.value).reshape(shape)

    def values(self, what: str, times: Floats) -> Floats:
        if what == "hazard":
            return self.hazard(times)
        return np.exp(-self.cumhaz(times)) if what == "survival" else self.cumhaz(times)

    def with_gradient(self, what: str, times: Floats) -> WithGradient:
        values = self.values(what, times)
        gradient = self.hazard_gradient(times) if what == "hazard" else self.cumhaz_gradient(times)
        if what == "survival":
            gradient = np.where(values > 0, -values * gradient, 0.0)
        return values, gradient

    def _before(self, given: float | None) -> WithGradient:
        """Λ at the time `given`, which those known to be event-free then have outlived."""
        if given is None:
            return np.zeros((1, 1)), np.zeros((1, 1, 1))
        return self.with_gradient("cumhaz", np.array([[given]]))

    def quantiles(self, q: Floats, gradient: bool, given: float | None = None) -> WithGradient:
        """Where Λ(t) − Λ(`given`) = −log(1 − q), so that ∂t/∂θ is its derivative over −λ(t)."""
        before, by_before = self._before(given)
        times = self.time_at(before - np.log1p(-q)[:, None])
        if not gradient:
            return times, times[:0]
        return times, (by_before - self.cumhaz_gradient(times)) / self.hazard(times)

    def means(self, tau: float, gradient: bool, given: float | None = None) -> WithGradient:
        """E min(T, `tau`), the area under survival, by Gauss–Legendre pieces; 1 × subjects."""
        (before, by_before), positive = self._before(given), self.family.positive
        ends = np.minimum(self.time_at(before + _LEVELS[:, None]), tau)
        finite = np.isfinite(ends[-1])
        ends = self._inside(np.where(finite, ends, 1.0))
        y = np.log(ends) if positive else ends
        half = np.diff(y, axis=0)[:, None] / 2
        nodes = (y[:-1, None] + half * (1 + _NODES[:, None])).reshape(-1, y.shape[1])
        times = np.exp(nodes) if positive else nodes
        areas = (half * _NODE_WEIGHTS[:, None]).reshape(times.shape) * (times if positive else 1.0)
        areas *= np.exp(before - self.cumhaz(times))
        mean = ends[:1] + areas.sum(axis=0)
        slopes = mean[:0]
        if gradient:
            slopes = np.sum(areas * (by_before - self.cumhaz_gradient(times)), 1, keepdims=True)
        if positive and np.isinf(tau):
            # Past the last piece survival falls as t to the power −tλ(t), or faster.
            last = ends[-1:]
            excess = last * self.hazard(last) - 1
            rest = last * np.exp(before - self.cumhaz(last)) / excess
            mean, finite = mean + rest, finite & (excess[0] > 1e-9)
            if gradient:
                by_power = last * self.hazard_gradient(last) / excess
                slopes = slopes - rest * (self.cumhaz_gradient(last) - by_before + by_power)
        return np.where(finite, mean, np.inf), np.where(finite, slopes, np.nan)
