"""How far the estimates move if unknown outcomes are not missing at random."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing, suggestion, warn
from survformula.formula.causes import find_cause
from survformula.missing.calibration import held
from survformula.missing.outcomes import Tilt, UnknownOutcomes, UnknownStatuses
from survformula.missing.statuses import EVENT
from survformula.options import check_times, checked_options
from survformula.parallel import progress_bar, single_threaded_blas
from survformula.report import html_card, plots
from survformula.report.plots import style
from survformula.versions import Versioned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_DELTA = 30.0
_COLUMNS = ["estimate", "se", "lower", "upper"]


class Sensitivity(Versioned):
    """One fit for each departure from missing at random.

    Attributes
    ----------
    delta : numpy.ndarray
        What was added to the log odds, among the rows of unknown outcome.
    fits : list
        The results for each, in the same order.
    """

    def __init__(self, delta: Floats, fits: Sequence[Any], outcome: str, times: Floats) -> None:
        self.delta, self.fits = delta, list(fits)
        self._outcome, self._times = outcome, times

    @checked_options
    def tidy(self, alpha: float = 0.05, *, times: object = None) -> pd.DataFrame:
        """A row for each delta and term: delta, term, estimate, se, lower, upper, pvalue.

        Curves, and coefficients that vary, have a row for each of `times`, and add a column of
        those. By default they are the quartiles of the event times.
        """
        wanted = self._times if times is None else check_times(times)
        frames = [fit._estimates_at(wanted, alpha) for fit in self.fits]
        frame = pd.concat(frames, keys=self.delta, names=["delta"]).reset_index(level=0)
        keys = [name for name in ("delta", "term", "group", "cause", "time") if name in frame]
        return frame[[*keys, *_COLUMNS, *(["pvalue"] * ("pvalue" in frame))]].reset_index(drop=True)

    @checked_options
    def plot(
        self,
        term: str | Sequence[str] | None = None,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        times: object = None,
    ) -> Axes:
        """Draw each estimate against delta, with its pointwise interval, and return the axes.

        `term` names one term of `tidy`, or several; by default all. The conclusion is robust if it
        holds over every delta that is plausible.
        """
        frame = self.tidy(alpha, times=times)
        if term is not None:
            terms, known = [term] if isinstance(term, str) else list(term), frame["term"].unique()
            for name in (name for name in terms if name not in known):
                raise SurvformulaError(
                    f"There is no term {name!r}.{suggestion(name, known)} The terms are "
                    f"{listing(known, 20)}."
                )
            frame = frame[frame["term"].isin(terms)]
        labels = frame["term"]
        if "time" in frame:
            labels = labels + frame["time"].map(lambda t: "" if pd.isna(t) else f" at {t:.4g}")
        curves = {
            label: rows.set_index("delta").sort_index()
            for label, rows in frame.groupby(labels, sort=False)
        }
        coefficients = "pvalue" in frame
        ax = plots.plot_curves(
            curves,
            xlabel=f"δ, added to the log odds of {self._outcome} where unknown",
            ylabel="Coefficient" if coefficients else "Estimate",
            step=False,
            ax=ax,
        )
        style.add_reference(ax, 0.0 if coefficients else None)
        return ax

    def __repr__(self) -> str:
        span = f"δ from {self.delta.min():g} to {self.delta.max():g}"
        return f"<Sensitivity: {len(self.fits)} fits, {span} for {self._outcome}>"

    def _repr_html_(self) -> str:
        facts = {"δ is added to": f"the log odds of {self._outcome}, where the outcome is unknown"}
        return html_card("Sensitivity analysis", facts, self.tidy())


def run_sensitivity(results: Any, delta: object, cause: Hashable | None) -> Sensitivity:
    response, outcomes = results._design.response, results._completed.find(UnknownOutcomes)
    if outcomes is None:
        option = "cause_model" if response.kind == "Event" else "event_model"
        raise SurvformulaError(
            f"sensitivity() moves the probabilities of unknown outcomes, and this fit has no "
            f"{option}=."
        )
    deltas = _check_delta(delta)
    if isinstance(outcomes, UnknownStatuses):
        if cause is not None:
            raise SurvformulaError("cause= needs an Event(time, cause) response. Leave it out.")
        level, outcome = EVENT, "an event"
    else:
        own = getattr(results._options, "cause", None)
        level = own if cause is None and own is not None else find_cause(response, cause)
        outcome = f"cause {response.causes[level]}"
    if not outcomes.nunknown:
        warn("No outcome is unknown in the rows used, so delta changes nothing.")

    fits, told, model = [], set(results._warnings), copy(results._model)
    model._design = held(results._design, results._completed)
    for each in progress_bar(deltas.tolist(), description="Sensitivity"):
        with single_threaded_blas:
            fits.append(model._fit(replace(results._options, tilt=Tilt(level, each))))
        for message in (m for m in fits[-1]._warnings if m not in told):
            told.add(message)
            warn(f"At delta={each:g}: {message}")
    times = np.quantile(response.stop[response.failed], [0.25, 0.5, 0.75], method="lower")
    return Sensitivity(deltas, fits, outcome, np.unique(times))


def _check_delta(delta: object) -> Floats:
    values = np.atleast_1d(np.asarray(delta))
    numbers = values.dtype.kind in "iuf" and values.ndim == 1 and len(values) > 0
    if not (numbers and (np.abs(values) <= _LARGEST_DELTA).all()):
        raise SurvformulaError(
            f"delta must be a number or a list of numbers from {-_LARGEST_DELTA:g} to "
            f"{_LARGEST_DELTA:g}, such as [-1, 0, 1], not {delta!r}. It is added to a log odds."
        )
    return values.astype(float)
