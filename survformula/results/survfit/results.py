"""What `survfit` returns: its summary."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.inference.transforms import resolve
from survformula.options import checked_options
from survformula.report import Summary, Table, format_number
from survformula.results.facts import (
    confidence,
    covariance_notes,
    design_facts,
)
from survformula.results.survfit.plot import CurvePlot

SINCE_BEFORE = "Events at a time are those since the time before."


class SurvfitResults(CurvePlot):
    """Survival, cumulative hazard and cumulative incidence by group, from `survfit`."""

    @checked_options
    def summary(
        self, alpha: float = 0.05, *, times: object = None, transform: str | None = None
    ) -> Summary:
        """Each group's counts, median and restricted mean, and its curve at `times`.

        Competing risks are shown at a few round times unless `times` is given. `alpha` and
        `transform` are as for `summary_frame`.
        """
        medians = self.median(alpha=alpha, transform=transform)
        medians.insert(
            0, "events", [round(sample.shares[sample.sets.fails].sum()) for sample in self._samples]
        )
        counted = "rows" if self._design.ids is None else "subjects"
        medians.insert(0, counted, [sample.nsubjects for sample in self._samples])
        means = self.restricted_mean(alpha=alpha)
        median = mean = "event-free time" if self._competing else "survival time"
        if (cause := self._only_cause) is not None:
            median, mean = f"time to cause {cause}", f"time lost to cause {cause}"
        tau = float(means.pop("tau").iloc[0])
        since = f" after {format_number(o, 6)}" if (o := self._samples[0].origin) else ""
        tables = [
            Table(medians.rename(columns={"estimate": "median"}), f"Median {median}"),
            Table(
                means.rename(columns={"estimate": "mean"}),
                f"Mean {mean}{since}, restricted to {format_number(tau, 6)}",
            ),
        ]
        notes = []
        if medians.isna().any(axis=None):
            notes.append("A median or limit that is NA is not reached within the follow-up.")
        if times is not None or self._competing:
            frame = self.summary_frame(self._shown(times), alpha=alpha, transform=transform)
            title = "Cumulative incidence" if self._competing else "Survival"
            tables.append(self._curve_table(frame, title))
            notes.append(SINCE_BEFORE)
        return self._summary(tables, notes, alpha, resolve(transform, "survival"))

    def _shown(self, times: object) -> object:
        """By default a few round times."""
        if times is not None:
            return times
        first = self._samples[0].origin
        shown = _round_times(first, min(sample.horizon for sample in self._samples), 4)
        return shown[shown > first]

    @staticmethod
    def _curve_table(frame: pd.DataFrame, title: str) -> Table:
        frame = frame.set_index(list(frame.loc[:, :"time"])).drop(columns="censored")
        return Table(frame.rename(columns={"at_risk": "at risk"}), title)

    def _summary(
        self, tables: list[Table], notes: list[str], alpha: float, transform: str
    ) -> Summary:
        design = self._design
        facts = design_facts(design) | self._mechanism_facts()
        if (start := getattr(self._options, "start_time", None)) is not None:
            early = np.count_nonzero(design.response.stop < start)
            facts["Start time"] = f"{format_number(start, 6)}; {early:,} rows end before it"
        facts |= self._method_facts() | {"Intervals": f"{confidence(alpha)} pointwise, {transform}"}
        general = [
            *self._notes(),
            *self._mechanism_notes(),
            *covariance_notes(design, self._robust),
        ]
        if self._weighted and any("at risk" in table.frame for table in tables):
            general.append("The numbers at risk and the events by time are sums of weights.")
        return Summary(
            self._title(),
            facts,
            [*tables, *self._mechanism_tables(alpha)],
            [*general, *notes],
            [*design.warnings, *self._warnings],
        )

    def _method_facts(self) -> dict[str, str]:
        fact = self._covariance_fact()
        ties = {"Ties": "Efron"} if getattr(self._options, "efron", False) else {}
        return ties | {"Variance": fact.replace("model-based", self._classical())}

    def _notes(self) -> list[str]:
        return []

    def _classical(self) -> str:
        if self._competing:
            return "Greenwood for survival, Aalen for incidence"
        return "Greenwood" if self._samples[0].form == "product-limit" else "Aalen"

    def _title(self) -> str:
        if self._competing:
            return "Aalen–Johansen curves"
        product = self._samples[0].form == "product-limit"
        return "Kaplan–Meier curves" if product else "Nelson–Aalen survival curves"

    def __repr__(self) -> str:
        name, formula = type(self).__name__, self._design.caption
        return f"<{name}: {formula}; {self.nobs:,} rows, {self.nevents:,} events>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _round_times(first: float, last: float, most: int) -> Floats:
    """The multiples of a round step that lie from `first` to `last`, in at most `most` steps."""
    if last <= first:
        return np.array([first])
    least = (last - first) / most
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 2.5, 5, 10])
    step = steps[steps >= least * (1 - 1e-9)][0]
    multiples = np.arange(np.ceil(first / step), np.floor(last / step) + 1)
    return np.minimum([float(f"{time:.12g}") for time in step * multiples], last)
