"""What `survfit` returns for a `State` response."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError
from survformula.estimators.fit import Quantity, What
from survformula.formula.transitions import find_state
from survformula.inference.curves import Kind
from survformula.inference.multipliers import DRAWS, Seed
from survformula.inference.transforms import resolve
from survformula.options import checked_options
from survformula.report import Summary, Table, format_number, plots
from survformula.results.band import Band, Look
from survformula.results.predicting import Interval
from survformula.results.states import PROBABILITY, StateReports, state_look
from survformula.results.survfit.groups import find_group
from survformula.results.survfit.results import SINCE_BEFORE, SurvfitResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ONLY_STATES = (
    "The curves of a State response are the probabilities of its states: use summary_frame(), "
    "state_band() or restricted_mean(), with state=. For survival or its quantiles, fit "
    "Surv(start, stop, to == ...); for a transition's hazard, use transition() of survformula.fit."
)


class StateCurveResults(SurvfitResults, StateReports):
    """The probability of being in each state, by group, from `survfit`.

    Errors are the infinitesimal jackknife by subject, and need no Markov assumption.
    """

    @checked_options
    def summary_frame(  # type: ignore[override]
        self,
        times: object = None,
        state: Hashable | None = None,
        *,
        alpha: float = 0.05,
        transform: str | None = None,
    ) -> pd.DataFrame:
        """The probabilities, with standard errors, pointwise intervals and counts.

        Parameters
        ----------
        state : optional
            By default each state in turn.
        times, alpha, transform
            As for `SurvfitResults.summary_frame`.

        Returns
        -------
        pandas.DataFrame
            Columns group, state, time, at_risk, events, censored, estimate, se, lower, upper.
            `at_risk` counts those followed in the state just before the time. `events` counts
            those who entered it since the row before, and `censored` those censored in it.
        """
        return super().summary_frame(times, cause=state, alpha=alpha, transform=transform)

    @checked_options
    def restricted_mean(  # type: ignore[override]
        self, tau: float | None = None, state: Hashable | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The mean time spent in a state, from `start_time` or the earliest entry up to `tau`.

        Parameters
        ----------
        tau : float, optional
            By default the last time at which every group is followed.
        state : optional
            By default each state in turn.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns tau, estimate, se, lower, upper; indexed by group, and without a `state` by
            state too.
        """
        if state is not None:
            return super().restricted_mean(tau, cause=state, alpha=alpha)
        frames = [self.restricted_mean(tau, each, alpha=alpha) for each in self.states]
        index = pd.MultiIndex.from_product([self.groups, self.states], names=["group", "state"])
        values = np.stack(frames, axis=1).reshape(len(index), -1)
        return pd.DataFrame(values, index, frames[0].columns)

    @checked_options
    def state_band(
        self,
        group: object = None,
        state: Hashable | None = None,
        *,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for one group's probability of being in `state`.

        `group` is a label ("sex=f"), a value ("f") or a dict. See `Band` for the options.
        """
        quantity = self._quantity(None, state)
        return self._band([group], quantity, alpha, kind, transform, interval, draws, rng)

    def difference_band(  # type: ignore[override]
        self, a: object, b: object, state: Hashable | None = None, **options: Any
    ) -> Band:
        """A simultaneous band for group `a`'s probability of `state` minus group `b`'s.

        See `Band` for the options.
        """
        return super().difference_band(a, b, **{"cause": state, **options})

    def compare(  # type: ignore[override]
        self, a: object, b: object, times: object = None, *, state: Hashable = None, **options: Any
    ) -> pd.DataFrame:
        """Group `a` against `b`: in the probability of `state` at `times`, or in time spent there.

        `tau`, `scale` and `alpha` are as for `SurvfitResults.compare`.
        """
        state = self.states[find_state(self.states, options.pop("cause", state))]
        return super().compare(a, b, times, cause=state, **options)

    @checked_options
    def summary(
        self, alpha: float = 0.05, *, times: object = None, transform: str | None = None
    ) -> Summary:
        """The transitions, the mean time in each state, and its probability at `times`.

        By default those are a few round times. `alpha` and `transform` are as for `summary_frame`.
        """
        means = self.restricted_mean(alpha=alpha).rename(columns={"estimate": "mean"})
        span = (format_number(t, 6) for t in (self._samples[0].origin, means.pop("tau").iloc[0]))
        frame = self.summary_frame(self._shown(times), alpha=alpha, transform=transform)
        tables = [
            self._transition_table(),
            Table(means, "Mean time in state, from {} to {}".format(*span)),
            self._curve_table(frame, PROBABILITY),
        ]
        notes = [f"Those at risk are in the state, and its events are entries. {SINCE_BEFORE}"]
        return self._summary(tables, notes, alpha, resolve(transform, "incidence"))

    def plot(  # type: ignore[override]
        self,
        ax: Axes | None = None,
        *,
        group: object = None,
        state: Hashable | None = None,
        order: Sequence[Hashable] | None = None,
        **options: Any,
    ) -> Axes:
        """Stack the probabilities of the states, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure, with a panel for each group; the first is returned.
        group : optional
            Draw only this group.
        state : optional
            Draw instead this state's probability in every group, with intervals. That takes the
            other `options` of `SurvfitResults.plot`.
        order : list of states, optional
            The states to stack, from the bottom up. By default all, with the first on top.
        """
        if state is not None and group is None and order is None:
            return super().plot(ax, cause=state, **options)
        if state is not None or options:
            raise SurvformulaError(
                "A stacked plot takes only group= and order=. With state= alone, the plot is of "
                "that state in every group, and takes the options of other curves."
            )
        every = group is None and ax is None
        chosen = range(len(self.groups)) if every else [find_group(self._groups, group)]
        axes = plots.panels(len(chosen)) if ax is None else [ax]
        for own, position in zip(axes, chosen, strict=True):
            sample: Any = self._samples[position]
            times = np.union1d(sample.times, [sample.origin, sample.end])
            self._stack(times, sample.influence.occupancy.at(times), order, own)
            if self._groups:
                own.set_title(plots.literal(self.groups[position]), fontsize="medium")
        plots.legend_beside(axes)
        return axes[0]

    def _quantities(self, what: What | None, cause: Hashable | None) -> list[Quantity]:
        if what not in (None, "incidence"):
            raise SurvformulaError(_ONLY_STATES)
        every = range(len(self.states)) if cause is None else [find_state(self.states, cause)]
        return [Quantity("incidence", state) for state in every]

    def _quantity(self, what: What | None, cause: Hashable | None) -> Quantity:
        self._quantities(what, cause)
        return Quantity("incidence", find_state(self.states, cause))

    def quantile(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Refused: the probability of a state may rise and fall."""
        raise SurvformulaError(_ONLY_STATES)

    def _keys(self, group: str, quantity: Quantity) -> dict[str, object]:
        assert quantity.cause is not None
        return {"group": group, "state": self.states[quantity.cause]}

    def _look(self, quantity: Quantity) -> Look:
        return state_look(quantity, self._design.response)

    def _title(self) -> str:
        return "State probabilities (Aalen–Johansen)"
