"""Results for models in which a subject's hazard is a baseline times a relative risk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.estimators.cox.fit import ProportionalFit
from survformula.formula.design import Design
from survformula.inference.baseline import Baseline
from survformula.results.base import HazardRatios
from survformula.results.survival import SurvivalResults


class ProportionalResults(SurvivalResults, HazardRatios):
    """A fitted proportional-hazards model."""

    _ranks_by_linear_predictor = True

    _fit: ProportionalFit

    def baseline_cumhaz(self) -> pd.DataFrame:
        """The cumulative hazard with every design column and the offset at zero.

        As R's ``basehaz(fit, centered = FALSE)``, at each stratum's event times.

        Returns
        -------
        pandas.DataFrame
            Columns time and cumhaz, after stratum if the model has strata.
        """
        return baseline_frame(self._fit.baseline, self._design)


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
