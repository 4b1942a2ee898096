"""The plot of curves by group."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.estimators.fit import Quantity, What
from survformula.estimators.nonparametric.product_limit import ProductLimit
from survformula.estimators.options import is_robust
from survformula.options import check_times, checked_options
from survformula.report import plots
from survformula.results.rank_test import rank_test
from survformula.results.survdiff import SurvdiffResults
from survformula.results.survfit.comparisons import CurveComparisons
from survformula.results.survfit.groups import find_group
from survformula.results.survfit.tables import matched
from survformula.results.tables.labels import relabelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CurvePlot(CurveComparisons):
    """The plot of `SurvfitResults`."""

    @checked_options
    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        what: What | Literal["loglog"] | None = None,
        cause: Hashable | None = None,
        intervals: bool = True,
        marks: bool = True,
        at_risk: bool | Sequence[float] = True,
        labels: plots.ByCurve = None,
        colors: plots.ByCurve = None,
        percent: bool = False,
        pvalue: bool | SurvdiffResults = False,
        alpha: float = 0.05,
        transform: str | None = None,
    ) -> Axes:
        """Draw the curves, and return the axes.

        Competing risks by group get a panel for each cause, and the first is returned.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure. Several causes take a list, with one for each.
        what : {"survival", "cumhaz", "incidence", "loglog"}, optional
            "loglog" is log(−log survival) against time on a log scale. The curves are parallel
            under proportional hazards, and straight for a Weibull distribution.
        intervals : bool
            Shade the pointwise intervals.
        marks : bool
            Mark the times at which rows end without an event.
        at_risk : bool or list of numbers
            Set the numbers at risk under the ticks of the time axis, which a list chooses. They
            follow ``set_xlim`` and ``set_xticks``.
        labels, colors : list or dict, optional
            For each group in turn, or by its label ("sex=f") or value ("f"). `labels` may also
            rename a cause, as in ``{"cause 1": "Relapse"}``. Without groups, both go by cause.
            The `labels` of `table`, which name variables and levels, serve here too.
        percent : bool
            Mark the axis of a probability in percent.
        pvalue : bool or result of `survdiff`
            Print the p-value of the log-rank test of the same formula, or of Gray's test for
            each cause; or that of the test given.
        cause, alpha, transform
            As for `summary_frame`.
        """
        loglog = what == "loglog"
        quantities = self._quantities("survival" if what == "loglog" else what, cause)
        kind, several = quantities[0].what, len(quantities) > 1
        if percent and (loglog or kind == "cumhaz"):
            raise SurvformulaError("percent= is for survival and incidence. Leave it out here.")
        if loglog and self._competing:
            raise SurvformulaError(
                "what='loglog' is for a Surv response. To check one cause's hazard, fit "
                "Surv(time, cause == ...)."
            )
        groups, causes, colours, title = self._names_shown(quantities, labels, colors)
        ticks = None
        if not isinstance(at_risk, bool | np.bool_):
            ticks = np.unique(check_times(at_risk, "at_risk"))
        counted = bool(at_risk) if ticks is None else bool(len(ticks))
        counted = counted and self._risk_table(groups, np.zeros(1)) is not None
        count: Any = partial(self._risk_table, groups) if counted else None

        every = list(range(len(quantities)))
        apart = several and (len(groups) > 1 if ax is None else np.iterable(ax))
        panels = [[k] for k in every] if apart else [every]
        notes = [self._test_note(pvalue, [quantities[k] for k in own], several) for own in panels]
        axes = plots.cause_panels(ax, len(panels), count) if apart else [ax]
        drawn = []
        for own, panel, note in zip(axes, panels, notes, strict=True):
            curves, censorings, styles = {}, {}, {}
            for g, (group, sample) in enumerate(zip(groups, self._samples, strict=True)):
                for k in panel:
                    name = f"{group}, {causes[k]}".removeprefix(", ") if len(panel) > 1 else group
                    frame = self._steps(sample, quantities[k], alpha, transform)
                    frame = _log_minus_log(frame) if loglog else frame
                    curves[name] = frame if intervals else frame[["estimate"]]
                    censorings[name] = sample.sets.stop[sample.censored]
                    styles[name] = {"color": colours[g if self._groups else k]}
                    if len(panel) > 1 and len(groups) > 1:
                        styles[name] = plots.crossed_style(colours[g], g, k)
            look = self._look(Quantity(kind) if several or title else quantities[0])
            own = plots.plot_curves(
                curves,
                xlabel=look.xlabel,
                ylabel="log(−log survival)" if loglog else look.ylabel,
                marks=censorings if marks else None,
                at_risk=count,
                ticks=ticks,
                styles=styles,
                count_colours=_row_colours(groups, styles, len(panel)),
                log_time=loglog,
                ax=own,  # type: ignore[arg-type]
            )
            if apart or title:
                own.set_title(plots.literal(causes[panel[0]]), fontsize="medium")
            falling = kind == "survival" and not loglog
            if falling:
                own.set_ylim(-0.02, 1.02)
            if percent:
                plots.in_percent(own)
            if note:
                plots.add_note(own, note, top=not falling)
            drawn.append(own)
        return drawn[0]

    def _names_shown(
        self, quantities: list[Quantity], labels: plots.ByCurve, colors: plots.ByCurve
    ) -> tuple[list[str], list[str], list[Any], bool]:
        """The groups' and causes' labels, the colours, and whether a lone cause was renamed."""
        response = self._design.response
        values = () if response.kind != "Event" else response.causes
        causes = [f"cause {value}" for value in values]
        groups = self.groups if self._groups else [""]
        if isinstance(labels, dict):
            labels = self._by_curve(labels, dict(zip(causes, values, strict=True)))
        if len(quantities) > 1 and not self._groups:
            colours = plots.chosen_colours(colors, causes, values.index)
            return groups, plots.chosen_labels(labels, causes, values.index), colours, False
        find, named = partial(find_group, self._groups), causes
        colours = plots.chosen_colours(colors, self.groups, find)
        if isinstance(labels, dict):
            # Both at once, so that a misspelt key is set against every name.
            both = plots.chosen_labels(labels, [*self.groups, *causes], find)
            groups = both[: len(groups)] if self._groups or "all" in labels else groups
            named = both[len(groups) :]
        elif labels is not None:
            groups = plots.chosen_labels(labels, self.groups, find)
        shown = [q.cause for q in quantities if q.cause is not None and causes]
        renamed = len(shown) == 1 and named[shown[0]] != causes[shown[0]]
        return groups, [named[k] for k in shown], colours * (1 + len(shown)), renamed

    def _by_curve(self, labels: dict[Any, Any], causes: dict[str, Hashable]) -> dict[Any, Any]:
        """With the labels of variables and levels, as `table` takes them, put on whole curves."""
        found = {}
        if groups := self._groups:
            values = [dict(zip(groups.names, each, strict=True)) for each in groups.levels]
            names, labels = relabelled(labels, values)
            found = dict(zip(groups.labels, names, strict=True))
        names, labels = relabelled(labels, [{"cause": value} for value in causes.values()])
        for (cause, value), name in zip(causes.items(), names, strict=True):
            found |= {} if name == f"cause={value}" else {cause: name}
        return found | labels

    def _steps(
        self, sample: ProductLimit, quantity: Quantity, alpha: float, transform: str | None
    ) -> pd.DataFrame:
        shown = ["estimate", "lower", "upper"]
        moves = sample.times[sample.times < sample.horizon]
        entry = 0.0 if sample.sets.start is None else float(sample.sets.start.min())
        times = np.union1d(moves, [max(sample.origin, entry), sample.horizon])
        columns = self._columns(sample, quantity, times, alpha, transform)
        frame = pd.DataFrame({name: columns[name] for name in shown}, index=times)
        # The curve's level before any event, which may fall at its origin.
        return pd.concat([pd.DataFrame(sample.initial(quantity), times[:1], shown), frame])

    def _risk_table(self, labels: list[str], times: Floats) -> pd.DataFrame | None:
        counts = [s.counts(None, matched(s, times))["at_risk"] for s in self._samples]
        title = "Number at risk (weighted)" if self._weighted else None
        return pd.DataFrame(counts, index=pd.Index(labels, name=title), columns=times)

    @property
    def _weighted(self) -> bool:
        """Whether the numbers at risk are sums of weights, and not counts of rows."""
        return self._design.weights is not None or self._completed.inverse_probabilities is not None

    def _test_note(self, pvalue: object, quantities: list[Quantity], several: bool) -> str:
        """The text for a panel that shows `quantities`, of one or `several` causes in all."""
        if isinstance(pvalue, SurvdiffResults):
            if several:
                raise SurvformulaError("One test is for one cause. Give cause=, or pvalue=True.")
            return plots.pvalue_text(pvalue._title, pvalue.pvalue)
        if not isinstance(pvalue, bool | np.bool_):
            raise SurvformulaError(
                f"pvalue= must be True, False or the result of survdiff(), not {pvalue!r}."
            )
        if not pvalue:
            return ""
        if reason := self._untested(quantities[0]):
            raise SurvformulaError(
                f"pvalue=True has no rank test {reason}. Use compare() at a time, or pass the "
                "result of survdiff() as pvalue=."
            )
        design, lines = self._design, []
        robust = is_robust(design, self._options)
        for quantity in quantities:
            cause = None if quantity.cause is None else design.response.causes[quantity.cause]
            test = rank_test(self._completed, robust, cause)
            name = "Gray's test" if self._competing else "Log-rank"
            name = test._title if len(quantities) > 1 else name
            kinds = ["stratified"] * (design.strata is not None) + ["robust"] * robust
            name += f" ({', '.join(kinds)})" if kinds else ""
            lines.append(plots.pvalue_text(name, test.pvalue))
        return "\n".join(lines)

    def _untested(self, quantity: Quantity) -> str | None:
        """Why `survdiff` of the same data would not test the curves that are drawn."""
        response = self._design.response
        if response.kind == "State":
            return "for the probability of a state"
        if response.lower is not None:
            return "for left- or interval-censored times"
        if getattr(self._options, "start_time", None) is not None:
            return "for curves with start_time="
        if self._options.cov_type == "jackknife":
            return "with cov_type='jackknife'"
        if self._competing and quantity.what != "incidence":
            return "for this curve of an Event response, only for its incidence"
        return None


def _row_colours(groups: list[str], styles: dict[str, Any], causes: int) -> dict[str, Any]:
    """Where a group has several curves of one colour, its numbers at risk take that colour."""
    if causes == 1 or len(groups) == 1:
        return {}
    return dict(zip(groups, [each["color"] for each in styles.values()][::causes], strict=True))


def _log_minus_log(frame: pd.DataFrame) -> pd.DataFrame:
    """The limits change places; a survival of 0 or 1 becomes a gap."""
    inside = frame.where((frame > 0) & (frame < 1))[(frame.index > 0) & (frame["estimate"] < 1)]
    values = inside.transform(lambda column: np.log(-np.log(column))) if len(inside) else inside
    return values.rename(columns={"lower": "upper", "upper": "lower"})
