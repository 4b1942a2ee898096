"""The public methods for survival, cumulative hazard and cumulative incidence."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from survformula.errors import warn
from survformula.estimators.fit import Quantity, What
from survformula.inference.curves import Kind
from survformula.inference.multipliers import DRAWS, Seed
from survformula.options import checked_options
from survformula.results.band import Band
from survformula.results.predicting import Interval
from survformula.results.scoring.fitted import Scoring
from survformula.results.standardized import Standardizing


class SurvivalResults(Scoring, Standardizing):
    """A fitted model that predicts survival and cumulative hazard."""

    def _quantity(
        self, what: What | None, cause: Hashable | None = None, form: str | None = None
    ) -> Quantity:
        quantity, design = super()._quantity(what, cause, form), self._design
        recurrent = design.ids is not None and design.ids.recurrent
        if quantity.what == "survival" and recurrent and design.frailty is None:
            warn(
                "Subjects have several events, so this survival is not the chance of having none. "
                "Use the cumulative hazard, which is their mean number; or, for the time to the "
                "first event, fit only those rows."
            )
        return quantity

    @checked_options
    def predict_survival(
        self,
        newdata: object = None,
        times: object = None,
        *,
        id: object = None,
        given: float | None = None,
    ) -> pd.DataFrame:
        """Survival probabilities: a row for each time, a column for each subject.

        Parameters
        ----------
        newdata : table, dict or Series, optional
            The subjects; by default the fitted rows.
        times : number or list of numbers, optional
            By default the event times. Curves are right-continuous steps. Past the end of a
            stratum's follow-up the result is NaN, with a warning.
        id : column name or array, optional
            The subject of each row, for covariates that change. Each subject gets one curve
            along its (start, stop) rows, from its first start to its last stop. Their times
            are named as in the response, or else "start" and "stop".
        given : number, optional
            For subjects known to be event-free at this time, here and in the other predictions
            and bands. Times keep their origin, so survival is 1 until then.
        """
        return self._conditional(given, id)._predict(newdata, times, self._quantity("survival"), id)

    @checked_options
    def predict_cumhaz(
        self,
        newdata: object = None,
        times: object = None,
        *,
        id: object = None,
        given: float | None = None,
        cause: Hashable | None = None,
    ) -> pd.DataFrame:
        """Cumulative hazards, laid out as by `predict_survival`; of `cause`, among several."""
        return self._conditional(given, id)._predict(
            newdata, times, self._quantity("cumhaz", cause), id
        )

    def predict_median(self, newdata: object = None, *, given: float | None = None) -> pd.Series:
        """Each subject's median survival time; NaN where the curve stays above one half.

        For intervals and other quantiles, use ``get_prediction(newdata).quantile(q)``.
        """
        self = self._conditional(given)
        subjects = self._subjects(newdata, require_strata=self._requires_strata)
        medians = np.empty(len(subjects.index))
        for stratum in np.unique(subjects.strata):
            rows = np.flatnonzero(subjects.strata == stratum)
            timeline = self._fit.timeline(int(stratum), self._quantity("survival"))
            medians[rows] = self._fit.medians(subjects.take(rows), timeline)
        return pd.Series(medians, index=subjects.index, name="median")

    @checked_options
    def survival_band(
        self,
        subject: object = None,
        *,
        given: float | None = None,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for one subject's survival curve.

        `subject` is a dict, a Series or a one-row frame. See `Band` for the options.
        """
        quantity = self._quantity("survival")
        return self._conditional(given)._band(
            subject, quantity, alpha, kind, transform, interval, draws, rng
        )

    @checked_options
    def cumhaz_band(
        self,
        subject: object = None,
        *,
        cause: Hashable | None = None,
        given: float | None = None,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for one subject's cumulative hazard; of `cause`, among several.

        `subject` is a dict, a Series or a one-row frame. See `Band` for the options.
        """
        quantity = self._quantity("cumhaz", cause)
        return self._conditional(given)._band(
            subject, quantity, alpha, kind, transform, interval, draws, rng
        )


class IncidenceResults(Scoring, Standardizing):
    """A fitted model that predicts cumulative incidence."""

    @checked_options
    def predict_incidence(
        self,
        newdata: object = None,
        times: object = None,
        *,
        id: object = None,
        given: float | None = None,
        cause: Hashable | None = None,
        form: str | None = None,
    ) -> pd.DataFrame:
        """Cumulative incidence: a row for each time, a column for each subject.

        Parameters
        ----------
        newdata : table, dict or Series, optional
            The subjects; by default the fitted rows.
        times : number or list of numbers, optional
            By default the times at which the curve moves. Past the end of a stratum's
            follow-up the result is NaN, with a warning.
        id : column name or array, optional
            For `CauseSpecificCox`, as for `predict_survival`: one curve along each subject's rows.
        given : number, optional
            For `CauseSpecificCox`: for subjects known to be free of every cause at this time.
        cause : optional
            The cause's code or label. A model of one cause needs none.
        form : {"exponential", "plug-in"}, optional
            For `CauseSpecificCox`: how hazards become probabilities.
        """
        return self._conditional(given, id)._predict(
            newdata, times, self._quantity("incidence", cause, form), id
        )

    @checked_options
    def incidence_band(
        self,
        subject: object = None,
        cause: Hashable | None = None,
        *,
        form: str | None = None,
        given: float | None = None,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for one subject's cumulative incidence.

        `subject` is a dict, a Series or a one-row frame; `cause` and `form` are as for
        `predict_incidence`. See `Band` for the other options.
        """
        quantity = self._quantity("incidence", cause, form)
        return self._conditional(given)._band(
            subject, quantity, alpha, kind, transform, interval, draws, rng
        )
