"""`check_fit()`: does the event or cause model fit over time?"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survformula.arrays import Ints
from survformula.core.regression import Regression
from survformula.formula.design import Design
from survformula.inference.multipliers import Seed, sup_pvalue, sup_quantile
from survformula.inference.units import Units
from survformula.missing.cumulative_residuals import cumulative_residuals
from survformula.options import check_choice
from survformula.report import format_pvalue, html_card, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FitCheck:
    """A supremum test on an auxiliary model's residuals, cumulated over time.

    The sums are divided by the square root of the number of independent units. Their null
    law comes from multiplier draws that allow for the estimated coefficients.

    Attributes
    ----------
    statistic : float
        The largest absolute sum, over times and outcomes.
    pvalue : float
        Small when the model does not fit, but never below 1 / (draws + 1). It is 1 if the model
        is saturated in time, so that the sums are zero whatever the data.
    critical_value : float
        The half-width of the band that a fitting model stays inside with probability 1 − alpha.
    frame : pandas.DataFrame
        The observed sums: a row for each time, a column for each outcome.
    """

    def __init__(
        self,
        regression: Regression,
        codes: Ints,
        design: Design,
        alpha: float,
        draws: int,
        rng: Seed,
        *,
        counts: bool = False,
    ) -> None:
        names = regression.names
        units = Units.of(design.nobs, None if counts else design.clusters)
        # Two outcomes' residuals mirror each other, so one of them is enough.
        levels = [1] if len(names.levels) == 2 else list(range(len(names.levels)))
        sums = cumulative_residuals(
            regression,
            codes,
            design.response.stop,
            design.case_weights(),
            units,
            levels,
            draws,
            rng,
            counts=counts,
        )
        root = np.sqrt(design.case_weights().sum() if counts else units.count)
        columns = [names.levels[level] for level in levels]
        index = pd.Index(sums.times, name="time")
        self.frame = pd.DataFrame(sums.observed.T / root, index=index, columns=columns)
        self.statistic = float(np.abs(sums.observed).max() / root)
        self.pvalue = sup_pvalue(self.statistic, sums.suprema / root)
        self.critical_value = sup_quantile(sums.suprema / root, alpha)
        self._grid_times, self._paths = sums.grid_times, sums.paths / root
        self._title = f"Check of the {names.option.replace('_', ' ')}"
        self._time_name, self._draws = design.response.time_name, len(sums.suprema)
        self._informative = sums.informative

    def tidy(self) -> pd.DataFrame:
        """One row: statistic, pvalue and critical_value."""
        names = ("statistic", "pvalue", "critical_value")
        return pd.DataFrame({name: [getattr(self, name)] for name in names})

    def plot(self, ax: Axes | None = None, *, outcome: Hashable | None = None) -> Axes:
        """Draw the observed sums among null draws, inside their band, and return the axes.

        `outcome` is a column of `frame`; by default the one that strays furthest.
        """
        if outcome is None:
            outcome = self.frame.abs().max().idxmax()
        outcome = {str(label): label for label in self.frame.columns}.get(str(outcome), outcome)
        check_choice("outcome", outcome, tuple(self.frame.columns))
        times = self.frame.index.to_numpy()
        observed = self.frame[outcome].to_numpy()
        evenly = np.linspace(0, len(times) - 1, 2_000).astype(np.intp)
        shown = np.union1d(evenly, [observed.argmin(), observed.argmax()])
        nearest = np.maximum(np.searchsorted(self._grid_times, times[shown], side="right") - 1, 0)
        return plots.plot_process(
            times[shown],
            observed[shown],
            self._paths[:, list(self.frame.columns).index(outcome)][:, nearest],
            xlabel=self._time_name,
            ylabel=f"Cumulative residual ({outcome})",
            bound=self.critical_value,
            ax=ax,
        )

    def _verdict(self) -> str:
        """Such as "p = 0.2100", for a summary. Past all the draws, only a bound is known."""
        if not self._informative:
            return "nothing to test (saturated in time)"
        if self.pvalue < 1 / self._draws:
            return f"p < {10.0 ** -(len(str(self._draws)) - 1):g}"
        return f"p = {format_pvalue(self.pvalue)}"

    def _facts(self) -> dict[str, str]:
        return {
            "Supremum": f"{self.statistic:.4g}",
            "Result": self._verdict(),
            "Draws": f"{self._draws:,}",
        }

    def __repr__(self) -> str:
        return f"<{self._title}: supremum {self.statistic:.4g}, {self._verdict()}>"

    def _repr_html_(self) -> str:
        return html_card(self._title, self._facts())
