"""Curves averaged over a cohort, with an exposure set to each of several values."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.effects.averages import Average
from survformula.effects.exposures import (
    exposure_groups,
    find_exposure,
    new_subjects,
    one_row_each,
)
from survformula.errors import SurvformulaError
from survformula.estimators.fit import Fit, Quantity
from survformula.estimators.nonparametric.product_limit import ProductLimit
from survformula.estimators.nonparametric.turnbull import observed_curve
from survformula.formula.design import Design, Subjects
from survformula.inference.areas import area_variance, smooth_rule
from survformula.inference.band_rules import BandRule
from survformula.inference.curves import Curve
from survformula.inference.timeline import Timeline
from survformula.missing.completed import Completed
from survformula.missing.treatment import Treatment
from survformula.parallel import single_threaded_blas

Coder = Callable[[pd.DataFrame, str, Hashable], Subjects]
"""Codes a table for the fit, with one of its columns set to a value."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StandardizedCurve(ProductLimit):
    """The rows observed at one value, for their counts, with the model's average as their curve.

    A `cause` of None stands for failure of any cause.
    """

    fit: Fit
    coded: Callable[[], Subjects]
    """Makes the subjects afresh, so that no design is held for each value."""
    strata: tuple[int, ...]
    population: Completed | None
    requests: dict[int | None, Quantity]
    """By cause: what to ask of the fit."""
    cohort: Callable[[], ProductLimit]
    averages: dict[int | None, Average] = field(default_factory=dict)

    @cached_property
    def _timelines(self) -> dict[int | None, list[Timeline]]:
        return {
            cause: [self.fit.timeline(stratum, quantity) for stratum in self.strata]
            for cause, quantity in self.requests.items()
        }

    @cached_property
    def _moves(self) -> Timeline:
        """Of all causes and strata together."""
        each = [timeline for own in self._timelines.values() for timeline in own]
        end = min(timeline.end for timeline in each)
        times = np.unique(np.concatenate([timeline.times for timeline in each]))
        return replace(each[0], times=times[times <= end], end=end)

    @property
    def smooth(self) -> bool:
        return self._moves.smooth

    @property
    def end(self) -> float:
        return self._moves.end

    @property
    def known_until(self) -> float:
        return self.end

    @property
    def horizon(self) -> float:
        return self._moves.data_end

    @property
    def zero_time(self) -> float:
        return np.inf

    @property
    def shortest_stratum(self) -> int:
        ends = [timeline.end for timeline in next(iter(self._timelines.values()))]
        return self.strata[int(np.argmin(ends))]

    @cached_property
    def times(self) -> Floats:
        if not self.smooth:
            return self._moves.times
        within, beyond = np.linspace(0, 1, 801)[1:] ** 2, np.geomspace(1, 20, 200)[1:]
        times = self.horizon * np.concatenate([within, beyond])
        return times[times <= self.end]

    @cached_property
    def exits(self) -> Floats:
        if self.smooth:
            return self._moves.times
        times = np.union1d(self.sets.stop, np.append(self.times, self.end))
        return times[times <= self.end]

    def paired_with(self, other: ProductLimit) -> tuple[ProductLimit, ProductLimit]:
        return self, other

    def timeline(self, cause: int | None) -> Timeline:
        each = self._timelines[cause]
        if len(each) == 1:
            return each[0]
        # The strata's events count together, within the stretch where any has a band.
        pooled, interval = self.cohort().timeline(cause), None
        if pooled.interval and (spans := [t.interval for t in each if t.interval]):
            first = max(pooled.interval[0], np.min(spans))
            last = min(pooled.interval[1], np.max(spans), self.end)
            interval = (float(first), float(last)) if first < last else None
        times = np.unique(np.concatenate([timeline.times for timeline in each]))
        return replace(each[0], times=times, end=self.end, interval=interval)

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        cause = quantity.cause
        with single_threaded_blas:
            if cause not in self.averages:
                self.averages[cause] = Average(
                    self.fit, self.coded(), self.population, self.requests[cause], self._moves.times
                )
            sign = -1.0 if cause is None and quantity.what == "survival" else 1.0
            risk, process = self.averages[cause].risk(np.minimum(times, self.end), sign)
        self.fit.check_estimates(risk.round(9), self.requests[cause])
        if cause is not None:
            return Curve(times, risk, process, "incidence")
        failed = np.clip(risk, 0, 1)
        over = np.divide(1, 1 - failed, out=np.zeros(len(times)), where=failed < 1)
        if quantity.what == "incidence":
            return Curve(times, failed, process, "incidence", over)
        if quantity.what == "survival":
            return Curve(times, 1 - failed, process, "survival", over)
        with np.errstate(divide="ignore"):
            return Curve(times, -np.log1p(-failed), process.scaled(over), "cumhaz")

    def crossing(self, times: Floats, rising: Floats, level: float) -> float:
        if not self.smooth:
            return super().crossing(times, rising, level)
        # A limit can start high: far before the first event, a spline's error is huge.
        first = int(np.argmax(rising < level))
        times, highest = times[first:], np.maximum.accumulate(np.nan_to_num(rising[first:]))
        return float(np.interp(level, highest, times, right=np.nan))

    def area_rule(self, tau: float, other: ProductLimit) -> tuple[Floats, Floats]:
        return smooth_rule(tau) if self.smooth else super().area_rule(tau, other)

    def area(self, cause: int | None, tau: float) -> tuple[float, float]:
        times, widths = self.area_rule(tau, self)
        curve = self.curve(Quantity("survival" if cause is None else "incidence", cause), times)
        return float(widths @ curve.estimate), float(np.sqrt(area_variance(curve.process, widths)))


class Standardized:
    """A `StandardizedCurve` for each value of the exposure, in the shape of `GroupCurves`."""

    def __init__(
        self,
        fit: Fit,
        coder: Coder,
        requests: dict[int | None, Quantity],
        exposure: object,
        values: Any,
        newdata: object,
    ) -> None:
        self.fit, self.completed, self.robust = fit, fit.completed, fit.robust
        self.problems = fit.problems()
        self.exposure = name = find_exposure(fit.completed.cohort, exposure)
        treatment = fit.completed.find(Treatment)
        self._sample = sample = treatment.before if treatment else fit.completed
        population, observed = one_row_each(sample), sample.design.frame([name])[name]
        self.groups = groups = exposure_groups(name, observed, values)
        if newdata is None:
            data = population.design.frame()
            _check_unchanged(population.design, data)
        else:
            data = new_subjects(sample.cohort, newdata)
        self.size = len(data) if newdata is not None else sample.cohort.nsubjects
        self.of_cohort, self.by_value = newdata is None, bool((groups.codes >= 0).any())
        shared = {"fit": fit, "requests": requests, "cohort": self._cohort}
        self._units = sample.units(clustered=fit.robust)
        samples = []
        for code, (value,) in enumerate(groups.levels):
            coded = partial(_coded, coder, data, name, value)
            rows = self._observed(groups.codes == code) if self.by_value else self._cohort()
            samples.append(
                StandardizedCurve(
                    **{each.name: getattr(rows, each.name) for each in fields(rows)},
                    **shared,  # type: ignore[arg-type]
                    coded=coded,
                    strata=tuple(np.sort(pd.unique(coded().strata)).tolist()),
                    population=population if self.of_cohort else None,
                )
            )
        self.samples = tuple(samples)

    def _observed(self, chosen: np.ndarray) -> ProductLimit:
        rows = np.flatnonzero(chosen)
        return observed_curve(self._sample, self._units, rows, self.robust, "exponential")

    def _cohort(self) -> ProductLimit:
        return self._whole

    @cached_property
    def _whole(self) -> ProductLimit:
        return self._observed(np.ones(self._sample.design.nobs, dtype=bool))

    def band_rule(self, samples: list[ProductLimit]) -> BandRule:
        return self.fit.band_rule


def _coded(coder: Coder, data: pd.DataFrame, name: str, value: Hashable) -> Subjects:
    try:
        return coder(data, name, value)
    except SurvformulaError as error:
        raise SurvformulaError(f"With {name!r} set to {value!r} for everyone: {error}") from None


def _check_unchanged(design: Design, data: pd.DataFrame) -> None:
    """The fit holds the user's columns without a copy, and they may since have been written to."""
    again, fitted = design.spec.encode(data, require_strata=False), design.subjects()
    pairs = (again.x, fitted.x), (again.offset, fitted.offset), (again.strata, fitted.strata)
    if not all(np.array_equal(a, b) or np.allclose(a, b, rtol=1e-6) for a, b in pairs):
        raise SurvformulaError(
            "The data have been changed in place since the fit, so they are no longer the fitted "
            "rows. Fit the model again, or give the subjects as newdata=."
        )
