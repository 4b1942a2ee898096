"""What `survfit` returns for a left- or interval-censored response."""

from __future__ import annotations

import pandas as pd

from survformula.estimators.nonparametric.turnbull import TurnbullCurves, TurnbullOptions
from survformula.formula.intervals import count_kinds
from survformula.results.leverage import few_clusters
from survformula.results.survfit.results import SurvfitResults


class TurnbullResults(SurvfitResults):
    """Turnbull's nonparametric curves, from `survfit` with a left- or interval-censored response.

    It has the members of `SurvfitResults`, but for the bands. The data place survival's falls only
    within `intervals`, and each is drawn at its interval's middle, as in R. Counts are expected
    ones, and standard errors come from the bootstrap.

    References
    ----------
    Turnbull, B. W. (1976). The empirical distribution function with arbitrarily grouped, censored
    and truncated data. *Journal of the Royal Statistical Society B* 38, 290–295.

    Wellner, J. A. and Zhan, Y. (1997). A hybrid algorithm for computation of the nonparametric
    maximum likelihood estimator from censored data. *Journal of the American Statistical
    Association* 92, 945–959.
    """

    _fit: TurnbullCurves  # type: ignore[assignment]
    _options: TurnbullOptions

    def intervals(self) -> pd.DataFrame:
        """The intervals (lower, upper] that hold the estimate's mass, and survival after each.

        The columns are group, lower, upper, mass and survival. An exact time has equal ends.
        """
        frames = []
        for group, sample in zip(self.groups, self._fit.samples, strict=True):
            inner, masses = sample.estimate.intervals, sample.estimate.masses
            columns = {"group": group, "lower": inner.lower, "upper": inner.upper, "mass": masses}
            survival = masses[::-1].cumsum()[::-1] - masses
            frames.append(pd.DataFrame(columns).assign(survival=survival)[masses > 1e-12])
        return pd.concat(frames, ignore_index=True)

    def _advise(self) -> list[str]:
        """The errors are the bootstrap's, which has no jackknife to turn to."""
        return few_clusters(self._design) * self._robust

    def _title(self) -> str:
        return "Turnbull curves"

    def _method_facts(self) -> dict[str, str]:
        design = self._design
        by = (
            f" of {design.nclusters:,} {design.unit_name}"
            if self._robust and design.nclusters
            else ""
        )
        return {
            "Times": count_kinds(design.response),
            "Variance": f"bootstrap{by}, {self._options.draws:,} draws",
        }

    def _notes(self) -> list[str]:
        return [
            "The data place each fall of a curve only within an interval: see intervals(). "
            "Medians, means and limits take it at the middle, and do not allow for that choice.",
            "The limits suit scheduled visits. With irregular ones they are too narrow; a "
            "parametric fit, such as dist='spline', then has sounder ones.",
        ]
