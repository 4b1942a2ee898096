"""Results for models in which a subject's hazard is a baseline times a relative risk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.formula.design import Design, Subjects
from survformula.inference.baseline import Baseline
from survformula.inference.curves import Curve
from survformula.inference.quantiles import TOLERANCE, first_crossing
from survformula.inference.timeline import Timeline
from survformula.models.common.curves import Quantity
from survformula.models.common.model import OptionsT
from survformula.models.common.results import HazardRatios
from survformula.models.common.survival import SurvivalResults


class ProportionalResults(SurvivalResults[OptionsT], HazardRatios):
    """A fitted proportional-hazards model. A model supplies `_baseline`."""

    @property
    def _baseline(self) -> Baseline:
        raise NotImplementedError

    def _timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        fit = self._baseline.fit
        event, weights = fit.likelihood.event, fit.likelihood.weights
        if self._counts is not None:
            return Timeline.of(fit.sets, stratum, event, weights)
        return Timeline.of(fit.sets, stratum, event if weights is None else event / weights)

    def _estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        cumhaz = self._baseline.cumhaz(subjects.x, subjects.offset, int(subjects.strata[0]), times)
        return np.exp(-cumhaz) if quantity.what == "survival" else cumhaz

    def _curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        curve = self._baseline.curve(subject.x, subject.offset, int(subject.strata[0]), times)
        return curve.survival() if quantity.what == "survival" else curve

    def _pointwise(
        self, subjects: Subjects, times: Floats, quantity: Quantity
    ) -> tuple[Floats, Floats]:
        if len(subjects.index) == 1:
            return super()._pointwise(subjects, times, quantity)
        where = subjects.x, subjects.offset, int(subjects.strata[0]), times
        se = self._baseline.standard_errors(*where)
        if quantity.what != "cumhaz":
            se *= np.exp(-self._baseline.cumhaz(*where))
        return self._estimates(subjects, times, quantity), se

    def _medians(self, subjects: Subjects, timeline: Timeline) -> Floats:
        baseline = self._baseline
        risks = baseline.relative_risks(subjects.x, subjects.offset, subjects.strata)
        with np.errstate(divide="ignore", over="ignore"):
            low, high = (-np.log(0.5 + side * TOLERANCE) / risks for side in (1, -1))
        cumhaz = baseline.hazard(int(subjects.strata[0])).cumsum()
        return first_crossing(timeline.times, cumhaz, low, high, timeline.end)

    def baseline_cumhaz(self) -> pd.DataFrame:
        """The cumulative hazard with every design column and the offset at zero.

        As R's ``basehaz(fit, centered = FALSE)``, at each stratum's event times.

        Returns
        -------
        pandas.DataFrame
            Columns time and cumhaz, after stratum if the model has strata.
        """
        return baseline_frame(self._baseline, self._design)


def baseline_frame(baseline: Baseline, design: Design) -> pd.DataFrame:
    """A row for each slot."""
    zeros = np.zeros((1, len(design.columns)))
    sets = baseline.fit.sets
    curves = [
        baseline.cumhaz(zeros, np.zeros(1), stratum, baseline.times(stratum))[:, 0]
        for stratum in range(sets.nstrata)
    ]
    frame = pd.DataFrame({"time": sets.times, "cumhaz": np.concatenate(curves)})
    if design.strata is not None:
        frame.insert(0, "stratum", np.repeat(design.strata.labels, np.diff(sets.slot_bounds)))
    return frame
