"""The curve that a fit expects of its whole cohort, to set beside Kaplan and Meier's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.estimators.parametric.fit import ParametricFit


def marginal_curve(fit: ParametricFit, times: Floats, what: str) -> pd.Series:
    """Survival from the first of `times`, or its cumulative hazard or hazard.

    Each step's chance of survival is the mean among those who have entered, weighted by their
    chance of having survived since. Without delayed entry the product is the mean survival. A row
    that the subject's next row continues counts only until its stop.
    """
    design = fit.completed.design
    start, weights = design.response.start, design.case_weights()
    entry = np.full(design.nobs, times[0]) if start is None else start
    leaves = np.full(design.nobs, np.inf)
    if start is not None:
        # Without id=, any censored row may be continued by another.
        goes_on = ~design.response.failed if design.ids is None else ~design.last
        goes_on &= np.isin(design.response.stop, start)
        leaves[goes_on] = design.response.stop[goes_on]
    before, after = np.zeros((2, len(times) - 1))
    with np.errstate(all="ignore"):
        for rows, laws in fit.predictor.strata(design.subjects(), len(times)):
            cumhaz = laws.cumhaz(times[:, None])
            alive = np.exp(np.minimum(laws.cumhaz(entry[None, rows]) - cumhaz, 0.0))
            counted = (times[:-1, None] >= entry[rows]) & (times[:-1, None] < leaves[rows])
            before += (counted * alive[:-1]) @ weights[rows]
            after += (counted * alive[1:]) @ weights[rows]
        steps = np.where(before > 0, -np.log(after / before), 0.0)
    if what == "hazard":
        return pd.Series(steps / np.diff(times), index=(times[1:] + times[:-1]) / 2)
    cumhaz = np.append(0.0, np.cumsum(steps))
    return pd.Series(np.exp(-cumhaz) if what == "survival" else cumhaz, index=times)
