"""Predicted curves with standard errors."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.inference.curves import student_quantile
from survformula.inference.quantiles import check_probability, step_quantile
from survformula.inference.skew import Skew, skewed_limits
from survformula.inference.transforms import Scale, limits, resolve
from survformula.limits import check_result_size
from survformula.options import checked_options
from survformula.report import counted, html_card, plots
from survformula.results.band import Look
from survformula.results.curve_names import Described, legend_names
from survformula.results.facts import confidence
from survformula.results.tables.labels import relabelled
from survformula.versions import Versioned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 20
_ROWS_AT_ONCE = 1 << 16
# A table's six columns, and the two arrays that it is made from.
_NUMBERS_PER_ROW = 8

ExactQuantiles = Callable[[float, float], pd.DataFrame]
"""Given q and alpha."""


class Prediction(Versioned):
    """Estimates and standard errors for some subjects at some times."""

    _exact: ExactQuantiles | None = None
    _described: Described | None = None
    _skew: Skew | None = None

    def __init__(
        self,
        subjects: pd.Index,
        times: Floats,
        estimate: Floats,
        se: Floats,
        scale: Scale,
        transform: str | None,
        look: Look,
        alpha: float,
        whole_curves: bool,
    ) -> None:
        self._subjects, self._times, self._estimate, self._se = subjects, times, estimate, se
        self._scale, self._transform = scale, resolve(transform, scale)
        self._look, self._alpha, self._whole_curves = look, alpha, whole_curves
        self._df: Floats | float = np.inf
        self._groups: list[str] | None = None

    def _with(self, estimate: Floats, se: Floats, df: Floats | float) -> Prediction:
        """For the same subjects and times, with Student's intervals."""
        other = copy.copy(self)
        other._estimate, other._se, other._df = estimate, se, df
        return other

    @checked_options
    def summary_frame(
        self, alpha: float | None = None, *, transform: str | None = None
    ) -> pd.DataFrame:
        """A row for each subject and time: subject, time, estimate, se, lower, upper.

        With a frailty, a last column `group` names the known group, or says that it is new.

        A parametric model adds the column extrapolated, for times past the end of its data.

        Parameters
        ----------
        alpha, transform : optional
            Override those given to `get_prediction`. `se` is always on the estimate's scale.
        """
        check_result_size(
            _NUMBERS_PER_ROW * self._estimate.size, "The table", "Give fewer subjects or times=."
        )
        estimate, se = self._estimate.flatten(), self._se.flatten()
        lower, upper = self._limits(alpha or self._alpha, transform or self._transform)
        frame = pd.DataFrame(
            {
                "subject": self._subjects.to_flat_index().repeat(len(self._times)),
                "time": np.tile(self._times, len(self._subjects)),
                "estimate": estimate,
                "se": se,
                "lower": lower,
                "upper": upper,
            },
            copy=False,
        )
        if self._groups is not None:
            frame["group"] = np.repeat(self._groups, len(self._times))
        return self._look.marked(frame, frame["time"].to_numpy())

    def _limits(self, alpha: float, transform: str) -> tuple[Floats, Floats]:
        """Flat, and made in parts, since a transform needs several copies."""
        estimate, se, scale = self._estimate, self._se, self._scale
        lower, upper = np.empty(estimate.shape), np.empty(estimate.shape)
        step = max(_ROWS_AT_ONCE // max(len(self._times), 1), 1)
        for first in range(0, max(len(se), 1), step):
            part = slice(first, first + step)
            z = student_quantile(
                alpha, self._df[part] if isinstance(self._df, np.ndarray) else self._df
            )
            if self._skew is None:
                ends = limits(estimate[part], z * se[part], scale, transform)
            else:
                skew = self._skew.take(np.arange(len(se))[part, None])
                ends = skewed_limits(estimate[part], se[part], z, scale, transform, skew)
            lower[part], upper[part] = ends
        return lower.ravel(), upper.ravel()

    def tidy(self) -> pd.DataFrame:
        """The same as `summary_frame`."""
        return self.summary_frame()

    def quantile(self, q: float = 0.5) -> pd.DataFrame:
        """The time by which each subject has failed with probability `q`, with its interval.

        The limits are where the pointwise limits cross `q`, as in R. NaN means not reached.
        It needs whole curves, so leave `times` out of `get_prediction`. A parametric model gives
        those of its `predict_quantile`.

        Returns
        -------
        pandas.DataFrame
            A row for each subject: estimate, lower, upper.
        """
        q, order = check_probability(q), np.argsort(self._times)
        if self._exact is not None:
            return self._exact(q, self._alpha)[["estimate", "lower", "upper"]]
        if not self._whole_curves:
            raise SurvformulaError(
                "A quantile needs the whole curve, and this prediction holds only the times that "
                "were asked for. Leave out times=, as in get_prediction(newdata).quantile(0.5)."
            )
        values = self.summary_frame()[["estimate", "upper", "lower"]].to_numpy()
        if self._scale == "survival":
            values = 1 - values[:, [0, 2, 1]]
        elif self._scale != "incidence":
            raise SurvformulaError("Quantiles need what='survival' or what='incidence'.")
        times, end = self._times[order], self._times.max(initial=0.0)
        rows = [
            [step_quantile(times, failed, q, end) for failed in subject[order].T]
            for subject in values.reshape(*self._estimate.shape, 3)
        ]
        return pd.DataFrame(rows, index=self._subjects, columns=["estimate", "lower", "upper"])

    @checked_options
    def plot(
        self,
        ax: Axes | None = None,
        *,
        labels: plots.ByCurve = None,
        colors: plots.ByCurve = None,
        percent: bool = False,
    ) -> Axes:
        """Draw each subject's curve with its pointwise intervals, and return the axes.

        Up to 20 chosen `times` are drawn as points, since the curve between them is not held.

        Parameters
        ----------
        labels, colors : list or dict, optional
            For each subject in turn, or by its name or its row's label. Subjects that have only
            row numbers are named by what differs between them, as in "age=50"; `labels` may then
            name variables and levels, as in a table.
        percent : bool
            Mark the axis of a probability in percent.
        """
        if percent and self._scale not in ("survival", "incidence"):
            raise SurvformulaError("percent= is for survival and incidence. Leave it out here.")
        frame, size, look = self.summary_frame().set_index("time"), len(self._times), self._look
        described = self._described or []
        names = legend_names(self._subjects, relabelled({}, described)[0], self._groups)
        if isinstance(labels, dict) and described:
            renamed, labels = relabelled(labels, described)
            renamed = legend_names(self._subjects, renamed, self._groups)
            labels = dict(zip(names, renamed, strict=True)) | labels
        find = list(self._subjects).index
        colours = plots.chosen_colours(colors, names, find)
        names = plots.chosen_labels(labels, names, find)
        styles = {name: {"color": colour} for name, colour in zip(names, colours, strict=True)}
        curves = {
            name: frame.iloc[i * size : (i + 1) * size].dropna().sort_index()
            for i, name in enumerate(names)
        }
        shared: dict[str, Any] = {"xlabel": look.xlabel, "ylabel": look.ylabel, "styles": styles}
        if not self._whole_curves and size <= _MOST_POINTS:
            ax = plots.plot_points(curves, ax=ax, **shared)
        else:
            ax = plots.plot_curves(curves, step=look.step, ax=ax, **shared)
        if percent:
            plots.in_percent(ax)
        return plots.mark_data_end(ax, look.data_end, self._times.max(initial=0.0))

    def __repr__(self) -> str:
        shape = f"{counted(len(self._subjects), 'subject')} × {counted(len(self._times), 'time')}"
        return f"<Prediction: {self._look.ylabel}; {shape}>"

    def _repr_html_(self) -> str:
        facts = {"Intervals": f"{confidence(self._alpha)} pointwise, {self._transform}"}
        return html_card(self._look.ylabel, facts, self.summary_frame())
