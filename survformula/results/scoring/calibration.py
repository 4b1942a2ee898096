"""Observed against predicted risk, in groups of rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from survformula.arrays import Floats
from survformula.core.accuracy import tied_ranks
from survformula.core.censoring import Censoring
from survformula.errors import warn
from survformula.inference.curves import normal_quantile
from survformula.results.scoring.table import Scorer


def calibration_frame(
    scorer: Scorer, risk: Floats, groups: int, alpha: float, *, modelled: bool
) -> pd.DataFrame:
    """A row for each group of about equal size. Equal risks share a group.

    Unless the censoring is `modelled`, each group has its own censoring curve, which makes the
    observed risk its Kaplan–Meier or Aalen–Johansen estimate. Limits are on the logit scale.
    """
    outcomes, time, rank = scorer.outcomes, scorer.matched[0], tied_ranks(risk)
    weights, codes = outcomes.weights, rank
    if rank.max() >= groups:
        tied = np.bincount(rank, weights)
        cut = ((tied.cumsum() - tied / 2) / tied.sum() * groups).astype(np.intp)
        codes = np.unique(cut, return_inverse=True)[1][rank]
    count = int(codes.max()) + 1
    if not modelled:
        censored = ~(outcomes.event | outcomes.competing)
        censoring = Censoring(outcomes.stop, censored, weights, codes, count)
        outcomes = replace(outcomes, censoring=censoring)
    horizon, z, rows = scorer.horizon(time, outcomes), normal_quantile(alpha), []
    for code in np.unique(codes[outcomes.censoring.at(time) > 0]):
        among = codes == code
        observed, influence = horizon.mean(horizon.cases, among)
        limits = [np.nan, np.nan]
        if 0 < observed < 1 - 1e-12:
            margin = z * scorer.error(influence) / (observed * (1 - observed))
            limits = special.expit(special.logit(observed) + np.array([-margin, margin]))
        rows.append((np.average(risk[among], weights=weights[among]), observed, *limits))
    if len(rows) < count:
        warn(
            f"In {count - len(rows)} of the {count} groups, follow-up ends by time {time:g}, so "
            "they are not drawn. Choose an earlier time, or fewer groups=."
        )
    return pd.DataFrame(rows, columns=["predicted", "observed", "lower", "upper"])
