"""What `survfit` gives as tables: curves, quantiles and restricted means."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing, warn
from survformula.estimators.fit import Quantity, What
from survformula.estimators.nonparametric.fit import GroupCurves
from survformula.estimators.nonparametric.product_limit import ProductLimit
from survformula.estimators.options import Options
from survformula.formula.causes import find_cause
from survformula.inference.curves import student_quantile
from survformula.inference.quantiles import check_probability
from survformula.inference.transforms import resolve
from survformula.limits import check_result_size
from survformula.options import check_positive, check_times, checked_options, match_times
from survformula.results.jackknife import Jackknife
from survformula.results.mechanisms import MechanismReports
from survformula.results.survfit.jackknife import JackknifedGroup, area_with_df


def matched(sample: ProductLimit, times: Floats) -> Floats:
    """The times at which to read a group's curve and counts."""
    start = sample.sets.start
    return match_times(times, sample.exits, [] if start is None else np.sort(start))


class CurveTables(MechanismReports):
    """The tables of `SurvfitResults`."""

    _only_cause: Hashable | None = None
    """Where the curves are of one cause, and there is no survival: that cause."""

    def __init__(self, model: Any, options: Options, fit: GroupCurves) -> None:
        super().__init__(fit.completed, robust=fit.robust)
        self._model, self._options, self._fit = model, options, fit
        self._groups, self._samples = fit.groups, fit.samples
        self._competing = self._design.response.kind == "Event"
        self._warnings = (*fit.problems, *fit.completed.problems())

    def _use_jackknife(self, jackknife: Jackknife) -> None:
        super()._use_jackknife(jackknife)
        pairs = zip(self._samples, self.groups, strict=True)
        self._samples = tuple(cast(ProductLimit, JackknifedGroup(*p, jackknife)) for p in pairs)

    @property
    def groups(self) -> list[str]:
        """The groups' labels, such as "sex=f"; just "all" when the formula has none."""
        return list(self._groups.labels) if self._groups else ["all"]

    @checked_options
    def summary_frame(
        self,
        times: object = None,
        what: What | None = None,
        *,
        cause: Hashable | None = None,
        alpha: float = 0.05,
        transform: str | None = None,
    ) -> pd.DataFrame:
        """The curves, with standard errors, pointwise intervals and counts.

        Parameters
        ----------
        times : number or list of numbers, optional
            By default each time at which one of the group's rows ends. They are sorted. Past
            the end of a group's follow-up the estimate is NaN, with a warning, unless its survival
            has reached zero.
        what : {"survival", "cumhaz", "incidence"}, optional
            By default survival, or incidence for an ``Event`` response, whose survival is from
            all causes.
        cause : optional
            For incidence or cumulative hazard; by default each cause in turn.
        alpha : float
            One minus the confidence level.
        transform : {"log-log", "log", "plain", "logit", "arcsin"}, optional
            The scale on which intervals are symmetric. By default log(−log) for probabilities
            and log for cumulative hazards; R's default is "log".

        Returns
        -------
        pandas.DataFrame
            Columns group, cause (where there is one), time, at_risk, events, censored,
            estimate, se, lower, upper. The counts are weighted, and events and censored are
            those since the row before; unknown outcomes count by their probabilities. As in R,
            survival that has reached zero has NaN limits,
            unless they are plain and robust.
        """
        quantities, wanted = self._quantities(what, cause), None
        rows = self._design.nobs
        if times is not None:
            wanted = np.unique(check_times(times))
            rows = len(wanted) * len(self._samples)
            ends = [sample.last_known(quantities[0].what) for sample in self._samples]
            self._warn_past_follow_up(wanted, ends)
        check_result_size(10 * rows * len(quantities), "The table", "Give fewer times=.")
        frames = [
            pd.DataFrame(
                self._keys(group, quantity)
                | self._columns(
                    sample,
                    quantity,
                    None if wanted is None else matched(sample, wanted),
                    alpha,
                    transform,
                )
                | ({} if wanted is None else {"time": wanted})
            )
            for group, sample in zip(self.groups, self._samples, strict=True)
            for quantity in quantities
        ]
        return pd.concat(frames, ignore_index=True)

    def _estimates_at(self, times: Floats, alpha: float) -> pd.DataFrame:
        frame = self.summary_frame(times, alpha=alpha)
        causes = ", cause " + frame["cause"].astype(str) if "cause" in frame else ""
        return frame.assign(term=frame["group"] + causes)

    def tidy(self) -> pd.DataFrame:
        """The same as `summary_frame`."""
        return self.summary_frame()

    @checked_options
    def quantile(
        self,
        q: float | Sequence[float] = (0.25, 0.5, 0.75),
        *,
        cause: Hashable | None = None,
        alpha: float = 0.05,
        transform: str | None = None,
    ) -> pd.DataFrame:
        """The time by which a share `q` has failed, with its interval.

        As in R, the limits are where the pointwise limits reach `q`, and a curve that rests at
        exactly `q` gives the middle of that stretch. NaN means not reached.

        Parameters
        ----------
        q : float or list of floats
            Between 0 and 1.
        cause : optional
            For an ``Event`` response, count failures of this cause only.
        alpha, transform
            As for `summary_frame`.

        Returns
        -------
        pandas.DataFrame
            Columns estimate, lower and upper; indexed by group, and by q if that is a list.
        """
        several = np.iterable(q) and not isinstance(q, str)
        levels = [check_probability(each) for each in (q if several else [q])]  # type: ignore[union-attr]
        cause = self._only_cause if cause is None else cause
        quantity = self._quantities("survival" if cause is None else "incidence", cause)[0]
        rows = []
        for sample in self._samples:
            curve = self._columns(sample, quantity, sample.times, alpha, transform)
            if cause is None:
                rising = [1 - curve[name] for name in ("estimate", "lower", "upper")]
            else:
                rising = [curve[name] for name in ("estimate", "upper", "lower")]
            for level in levels:
                rows.append([sample.crossing(curve["time"], y, level) for y in rising])
        index = pd.MultiIndex.from_product([self.groups, levels], names=["group", "q"])
        frame = pd.DataFrame(rows, index=index, columns=["estimate", "lower", "upper"])
        return frame if several else frame.droplevel("q")

    @checked_options
    def median(
        self, *, cause: Hashable | None = None, alpha: float = 0.05, transform: str | None = None
    ) -> pd.DataFrame:
        """``quantile(0.5)``: a row for each group."""
        return self.quantile(0.5, cause=cause, alpha=alpha, transform=transform)

    @checked_options
    def restricted_mean(
        self, tau: float | None = None, *, cause: Hashable | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The mean time free of any event between time zero and `tau`: the area under survival.

        Parameters
        ----------
        tau : float, optional
            By default the last time at which every group's curve is known. Past a group's
            follow-up the result is NaN, with a warning, unless its survival has reached zero.
        cause : optional
            For an ``Event`` response, give instead the mean time lost to this cause: the area
            under its incidence.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each group: tau, estimate, se, lower, upper.
        """
        known = [sample.known_until for sample in self._samples]
        if tau is None:
            tau = min(*known, max(sample.horizon for sample in self._samples))
        else:
            if not isinstance(tau, int | float) and np.size(tau) == 1:  # type: ignore[unreachable]
                tau = check_times(tau, "tau")[0]
            tau = check_positive("tau", tau)
            self._warn_past_follow_up(np.array([tau]), known)
        if tau < (origin := self._samples[0].origin):
            raise SurvformulaError(
                f"tau={tau:g} is before the curves start, at {origin:g}. It is the time at which "
                "the mean ends, not its length."
            )
        cause = self._only_cause if cause is None else cause
        position = self._quantities("survival" if cause is None else "incidence", cause)[0].cause
        estimate, se, df = np.transpose(
            [
                area_with_df(sample, position, tau)
                if matched(sample, np.array([tau])) <= end
                else (np.nan, np.nan, np.inf)
                for sample, end in zip(self._samples, known, strict=True)
            ]
        )
        margin = student_quantile(alpha, df) * se
        lower, upper = np.clip([estimate - margin, estimate + margin], 0, tau - origin)
        return pd.DataFrame(
            {"tau": tau, "estimate": estimate, "se": se, "lower": lower, "upper": upper},
            index=pd.Index(self.groups, name="group"),
        )

    def _quantities(self, what: What | None, cause: Hashable | None) -> list[Quantity]:
        """Check a request, which may stand for one curve of each cause."""
        what = what or ("incidence" if self._competing else "survival")
        response = self._design.response
        if self._competing and what != "survival":
            every = range(len(response.causes))
            causes = every if cause is None else [find_cause(response, cause)]
            return [Quantity(what, position) for position in causes]
        if cause is not None:
            raise SurvformulaError(
                "Survival is from all causes: leave out cause=, or ask for what='incidence'."
                if self._competing
                else "cause= needs an Event(time, cause) response. Leave it out."
            )
        return [Quantity(what)]

    def _keys(self, group: str, quantity: Quantity) -> dict[str, object]:
        if quantity.cause is None:
            return {"group": group}
        return {"group": group, "cause": self._design.response.causes[quantity.cause]}

    def _columns(
        self,
        sample: ProductLimit,
        quantity: Quantity,
        times: Floats | None,
        alpha: float,
        transform: str | None,
    ) -> dict[str, Floats]:
        times = sample.exits if times is None else times
        curve = sample.curve(quantity, times)
        values = np.array([curve.estimate, curve.se, *curve.pointwise(alpha, transform)])
        if quantity.cause is None and quantity.what != "cumhaz":
            # Greenwood's sum is infinite at zero, and so is every transform.
            exhausted = curve.estimate == (quantity.what == "incidence")
            if not sample.robust:
                values[1:, exhausted] = np.nan
            elif resolve(transform, curve.scale) != "plain":
                values[2:, exhausted] = np.nan
        values[:, times > sample.last_known(quantity.what)] = np.nan
        counts = sample.counts(quantity.cause, times)
        completed = self._completed
        if completed.design.response.lower is not None:
            counts = {name: count.round(9) for name, count in counts.items()}  # Expected ones.
        elif completed.design.weights is None:
            counts = {name: count.astype(int) for name, count in counts.items()}
        elif self._design.weights is None and completed.inverse_probabilities is None:
            counts["at_risk"] = np.rint(counts["at_risk"]).astype(int)
        names = ("estimate", "se", "lower", "upper")
        return {"time": times, **counts, **dict(zip(names, values, strict=True))}

    def _warn_past_follow_up(self, times: Floats, ends: Sequence[float]) -> None:
        first = int(np.argmin(ends))
        if len(late := times[matched(self._samples[first], times) > ends[first]]):
            where = f" in group {self.groups[first]}" if self._groups else ""
            warn(
                f"Follow-up ends at {ends[first]:g}{where}, so estimates at {listing(late)} are "
                "NaN, not extrapolated."
            )
