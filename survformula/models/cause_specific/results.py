"""A fitted cause-specific Cox model: all the causes together."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from survformula.models.cause_specific.fits import CauseFits, CauseModel, CauseOptions
from survformula.models.cause_specific.one_cause import OneCause, OneCauseResults
from survformula.models.cause_specific.shared import SharedResults
from survformula.models.common.causes import find_cause
from survformula.options import checked_options
from survformula.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def joint_name(cause: Hashable, name: str) -> str:
    return f"cause[{cause}]:{name}"


class CauseSpecificCoxResults(SharedResults):
    """A Cox model for each cause. Coefficients are named as in "cause[1]:age".

    Survival is freedom from every cause. A cumulative hazard is that of all causes together
    unless `cause=` names one. With `cause_model` there is no likelihood, so no `llf` or `aic`.
    """

    _title = "Cause-specific Cox model"

    def __init__(self, model: CauseModel[Any], options: CauseOptions, fits: CauseFits) -> None:
        design = model._design
        terms = {
            joint_name(cause, term.name): [k * len(design.columns) + j for j in term.columns]
            for k, cause in enumerate(fits.causes)
            for term in design.terms
        }
        super().__init__(model, options, fits, range(len(fits.causes)), fits.covariance(), terms)

    @property
    def causes(self) -> tuple[Hashable, ...]:
        """The causes that occur, in the order of `params`."""
        return self._fits.causes

    def cause(self, cause: Hashable) -> OneCauseResults:
        """The Cox model for one cause, given by its code or label, with plain names."""
        options = replace(self._options, cause=find_cause(self._design.response, cause))
        return OneCauseResults(OneCause(self._design, options), options, self._fits)

    @checked_options
    def predict(  # type: ignore[override]
        self, newdata: object = None, *, cause: Hashable | None = None
    ) -> pd.Series | pd.DataFrame:
        """The linear predictor, uncentred and with any offset, for `newdata` or the fitted rows.

        A Series for `cause`; without one, a frame with a column for each cause.
        """
        if cause is not None:
            return self.cause(cause).predict(newdata)
        subjects = self._subjects(newdata, require_strata=False)
        coefficients = np.column_stack([fit.params for fit in self._fits.fits])
        values = subjects.x @ coefficients + subjects.offset[:, None]
        return pd.DataFrame(values, subjects.index, pd.Index(self.causes, name="cause"))

    @checked_options
    def plot_incidence(
        self, subject: object = None, ax: Axes | None = None, *, form: str | None = None
    ) -> Axes:
        """Stack one subject's cumulative incidences, and return the axes.

        The space left above them is the chance of having failed of no cause.

        Parameters
        ----------
        subject : dict, Series or one-row frame
            The covariates and stratum.
        form : {"exponential", "plug-in"}, optional
            As for `predict_incidence`.
        """
        coded = self._one_subject(subject)
        timeline = self._fits.timeline(int(coded.strata[0]), None)
        times = np.union1d(timeline.times, [0.0, timeline.end])
        columns = {}
        for cause in self.causes:
            label = cause if isinstance(cause, str) else f"Cause {cause}"
            quantity = self._quantity("incidence", cause, form)
            columns[label] = self._estimates(coded, times, quantity)[:, 0]
        frame, xlabel = pd.DataFrame(columns, times), self._design.response.time_name
        return plots.plot_stacked(frame, xlabel=xlabel, ylabel="Cumulative incidence", ax=ax)
