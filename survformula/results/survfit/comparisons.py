"""Two groups of `survfit`, or two standardised curves, compared."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd

from survformula.effects.comparisons import at_times, in_area, wald_columns
from survformula.errors import SurvformulaError, listing, warn
from survformula.estimators.fit import What
from survformula.limits import check_result_size
from survformula.options import check_positive, check_times, checked_options
from survformula.results.survfit.bands import CurveBands
from survformula.results.survfit.groups import find_group
from survformula.results.survfit.tables import matched
from survformula.results.tables.members import TabledCurves


class CurveComparisons(CurveBands, TabledCurves):
    """The comparisons of `SurvfitResults`."""

    @checked_options
    def compare(
        self,
        a: object,
        b: object,
        times: object = None,
        *,
        tau: object = None,
        scale: Literal["difference", "ratio"] = "difference",
        what: What | None = None,
        cause: Hashable | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Group `a` minus, or over, group `b`: at each of `times`, or in restricted mean.

        Parameters
        ----------
        a, b
            Groups, as for `survival_band`. They may share clusters or auxiliary models.
        times : number or list of numbers, optional
            Compare the curves at these times. They are sorted.
        tau : number or list of numbers, optional
            Compare instead the areas that `restricted_mean` gives.
        scale : {"difference", "ratio"}
            A ratio's limits and test are taken on the log scale.
        what, cause : optional
            As for `summary_frame`. For a risk difference or a relative risk from a ``Surv``
            response, ask for ``what="incidence"``. With `tau`, that is the time lost.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns time (or tau), estimate, se, lower, upper, pvalue. The limits are pointwise;
            `difference_band` covers all times at once.
        """
        if (times is None) == (tau is None):
            raise SurvformulaError(
                "Give times= to compare the curves at those times, or tau= to compare restricted "
                "means; one of the two."
            )
        positions = [find_group(self._groups, group) for group in (a, b)]
        if positions[0] == positions[1]:
            raise SurvformulaError("The two groups are the same, so there is nothing to compare.")
        first, second = self._samples[positions[0]].paired_with(self._samples[positions[1]])
        ratio, name = scale == "ratio", "time" if tau is None else "tau"
        wanted = np.unique(check_times(times) if tau is None else check_times(tau, "tau"))
        check_result_size(6 * len(wanted), "The table", "Give fewer times=.")
        if tau is not None:
            check_positive("tau", wanted[0])
            if what == "cumhaz":
                raise SurvformulaError("tau= compares areas under survival or an incidence.")
            cause = self._only_cause if cause is None else cause
            what = what or ("survival" if cause is None else "incidence")
        quantity = self._quantity(what, cause)

        ends = np.full(len(self._samples), np.inf)
        ends[positions] = [each.last_known(quantity.what) for each in (first, second)]
        self._warn_past_follow_up(wanted, ends.tolist())
        read = matched(second, matched(first, wanted))
        known = np.flatnonzero(read <= ends.min())
        estimate, se, df = np.full((3, len(wanted)), np.nan)
        if tau is None and len(known):
            curves = first.curve(quantity, read[known]), second.curve(quantity, read[known])
            estimate[known], se[known], df[known] = at_times(*curves, ratio)
        for row in [] if tau is None else known:
            nodes, widths = first.area_rule(read[row], second)
            curves = first.curve(quantity, nodes), second.curve(quantity, nodes)
            estimate[row], se[row], df[row] = in_area(*curves, widths, ratio)
        if ratio and len(empty := known[np.isnan(estimate[known])]):
            warn(
                f"At {listing(wanted[empty])} one of the two is zero or unknown, so the ratio is "
                "NaN. Compare on scale='difference', or at other times."
            )
        return pd.DataFrame({name: wanted} | wald_columns(estimate, se, ratio, alpha, df))
