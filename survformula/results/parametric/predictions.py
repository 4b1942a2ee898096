"""What only a smooth distribution can predict: hazards, any quantile, and the mean."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from survformula.arrays import Bools, Floats
from survformula.effects.conditional import unconditional
from survformula.errors import SurvformulaError, listing, warn
from survformula.estimators.fit import Predicted, Quantity
from survformula.estimators.parametric.fit import ParametricFit
from survformula.formula.design import Subjects
from survformula.inference.curves import Kind, student_quantile
from survformula.inference.multipliers import DRAWS, Seed
from survformula.inference.quantiles import check_probability
from survformula.inference.transforms import limits
from survformula.limits import check_result_size
from survformula.options import check_positive, checked_options
from survformula.results.band import Band, Look
from survformula.results.predicting import Interval
from survformula.results.prediction import ExactQuantiles
from survformula.results.survival import SurvivalResults


class SmoothPredictions(SurvivalResults):
    """Curves are smooth, and go on past the end of the data. Errors are by the delta method."""

    _fit: ParametricFit

    @property
    def _laws(self) -> ParametricFit:
        """The fit itself, also where `given=` has wrapped it."""
        return cast(ParametricFit, unconditional(self._fit))

    @property
    def data_end(self) -> float:
        """The last time in the data. Past it, predictions rest on the family alone."""
        return self._laws.predictor.data_end

    def _request(
        self, what: Predicted | None, cause: Hashable | None, form: str | None
    ) -> Quantity:
        if what == "hazard":
            return replace(self._quantity("cumhaz", cause, form), what=what)
        return self._quantity(what, cause, form)

    def _exact_quantiles(self, newdata: object) -> ExactQuantiles:
        return partial(self._quantile_frame, self._subjects(newdata))

    def _look(self, quantity: Quantity) -> Look:
        return replace(super()._look(quantity), step=False, data_end=self.data_end)

    @checked_options
    def predict_hazard(self, newdata: object = None, times: object = None) -> pd.DataFrame:
        """Hazards, in events per unit of time, laid out as by `predict_survival`.

        For intervals, use ``get_prediction(newdata, times, what="hazard")``.
        """
        return self._predict(newdata, times, Quantity("hazard"))

    @checked_options
    def hazard_band(
        self,
        subject: object = None,
        *,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for one subject's hazard, by default symmetric in its logarithm.

        `subject` is a dict, a Series or a one-row frame. See `Band` for the options.
        """
        quantity = Quantity("hazard")
        return self._band(subject, quantity, alpha, kind, transform, interval, draws, rng)

    @checked_options
    def predict_quantile(
        self,
        newdata: object = None,
        q: float | Sequence[float] = 0.5,
        *,
        given: float | None = None,
        intervals: bool = False,
        alpha: float = 0.05,
    ) -> pd.Series | pd.DataFrame:
        """The time by which each subject has failed with probability `q`.

        It is infinite, with a warning, where survival levels off above 1 − `q`.

        Parameters
        ----------
        newdata : table, dict or Series, optional
            The subjects; by default the fitted rows.
        q : float or list of floats
            Between 0 and 1.
        given : number, optional
            For subjects known to be event-free at this time. Times keep their origin: subtract
            `given` for the time that is left.
        intervals : bool
            Also give standard errors and intervals, which are symmetric in log time unless the
            family allows negative times.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            A Series by subject; for a list, a row for each `q` and a column for each subject. With
            `intervals`, a row for each subject (and `q`): estimate, se, lower, upper, extrapolated.
        """
        self = self._conditional(given)
        subjects = self._subjects(newdata)
        if intervals:
            return self._quantile_frame(subjects, q, alpha)
        levels, times, _ = self._quantiles(subjects, q, errors=False)
        if np.ndim(q):
            return pd.DataFrame(times, index=pd.Index(levels, name="q"), columns=subjects.index)
        return pd.Series(times[0], index=subjects.index, name="quantile")

    def _quantiles(
        self, subjects: Subjects, q: float | Sequence[float], errors: bool
    ) -> tuple[Floats, Floats, Floats]:
        levels = np.array([check_probability(each) for each in np.ravel(np.array(q, dtype=object))])
        check_result_size(len(levels) * len(subjects.index), "The prediction", "Give fewer q.")
        times, se = self._laws.quantiles(subjects, levels, errors, self._given)
        if (never := np.isinf(times)).any():
            warn(
                f"The quantile at q={listing(levels[never.any(axis=1)])} is infinite for "
                f"{_subjects(np.any(never, axis=0))}: {self._why_unbounded()}"
            )
        return levels, times, se

    def _quantile_frame(
        self, subjects: Subjects, q: float | Sequence[float], alpha: float
    ) -> pd.DataFrame:
        levels, times, se = self._quantiles(subjects, q, errors=True)
        index, times, se = subjects.index, times.T.ravel(), se.T.ravel()
        if np.ndim(q):
            parts = [index.to_flat_index(), levels]
            index = pd.MultiIndex.from_product(parts, names=["subject", "q"])
        return self._with_limits(times, se, alpha, index, times > self.data_end)

    @checked_options
    def predict_mean(
        self,
        newdata: object = None,
        tau: float | None = None,
        *,
        given: float | None = None,
        intervals: bool = False,
        alpha: float = 0.05,
    ) -> pd.Series | pd.DataFrame:
        """Each subject's mean survival time; with `tau`, the mean restricted to that time.

        The whole mean rests on the family's tail, which the data seldom show. Where that tail is
        too heavy, the mean is infinite, with a warning. The other options and the layout are as
        for `predict_quantile`.
        """
        self = self._conditional(given)
        subjects = self._subjects(newdata)
        until = np.inf if tau is None or tau == np.inf else check_positive("tau", tau)
        if self._given is not None and until <= self._given:
            raise SurvformulaError(
                f"tau={until:g} must be later than given={self._given:g}: both count from time 0."
            )
        means, se = self._laws.means(subjects, until, intervals, self._given)
        if (infinite := np.isinf(means)).any():
            warn(
                f"The mean is infinite for {_subjects(infinite)}: {self._why_unbounded()} Give "
                "tau= for a restricted mean, or use predict_median."
            )
        if not intervals:
            return pd.Series(means, index=subjects.index, name="mean")
        frame = self._with_limits(means, se, alpha, subjects.index, until > self.data_end)
        return frame.assign(upper=np.minimum(frame["upper"], until))

    def _with_limits(
        self, times: Floats, se: Floats, alpha: float, index: pd.Index, late: object
    ) -> pd.DataFrame:
        positive = self._laws.family.positive or self._given is not None
        scale = "cumhaz" if positive else "real"  # Any positive quantity.
        margin = student_quantile(alpha, self._least_df) * se
        origin = self._given or 0.0
        ends = limits(times - origin, margin, scale, None)  # type: ignore[arg-type]
        lower, upper = (origin + end for end in ends)
        columns = {"estimate": times, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=index).assign(extrapolated=late)

    def _why_unbounded(self) -> str:
        return {
            "gompertz": "the shape is negative, so the hazard dies away and some never fail.",
            "loglogistic": "with a scale of 1 or more, log-logistic survival falls too slowly.",
            "gengamma": "with Q × scale at or below −1, survival falls too slowly.",
        }.get(
            self._laws.options.dist,
            "in its tail, the fitted survival falls too slowly or not at all.",
        )


def _subjects(where: Bools | np.bool_) -> str:
    return "this subject" if where.size == 1 else f"{where.sum():,} of {where.size:,} subjects"
