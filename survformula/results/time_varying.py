"""A fitted Cox model with time-varying coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.estimators.options import Options
from survformula.estimators.time_varying import reporting
from survformula.estimators.time_varying.fit import TimeVaryingFit
from survformula.estimators.time_varying.paths import constancy_operator
from survformula.inference.curves import Kind
from survformula.inference.hazards import cumulate
from survformula.inference.multipliers import DRAWS, Seed
from survformula.inference.paths import Operator, Paths
from survformula.limits import check_result_size
from survformula.options import check_times, checked_options
from survformula.report import Table, plots
from survformula.report.plots.style import panels
from survformula.results import absent
from survformula.results.band import Band, Look, make_band
from survformula.results.base import HazardRatios
from survformula.results.facts import confidence
from survformula.results.path_values import PathValues
from survformula.results.predicting import Interval
from survformula.results.survival import SurvivalResults
from survformula.results.varying import DRAWS_NOTE, Contrast, VaryingResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TimeVaryingCoxResults(SurvivalResults, VaryingResults, HazardRatios):
    """A fitted Cox model with time-varying coefficients.

    `params` and the Wald tests are for the constant terms, `coef` and the bands for the varying
    ones. Standard errors and `bootstrap` take the bandwidth and `tau` as given.
    """

    _title = "Cox model with time-varying coefficients"
    _absent: ClassVar[Mapping[str, str]] = {
        absent.PROPORTIONALITY: (
            "Its tv() terms are not proportional. Use test_constant() or plot_constancy(), or fit "
            "without tv()."
        ),
        "residuals": ("They are for proportional hazards. Fit without tv()."),
        "baseline_cumhaz": ("Use predict_cumhaz() for a subject of your choice."),
    }
    _fit: TimeVaryingFit

    def __init__(self, model: Any, options: Options, fit: TimeVaryingFit) -> None:
        super().__init__(model, fit.tuned, fit)

    @property
    def bandwidth(self) -> float:
        """Half the width of a window, in units of time. For event windows it is the median."""
        return self._fit.estimate.bandwidth

    @property
    def tau(self) -> float:
        """The end of the analysis."""
        return self._fit.estimate.sample.tau

    @property
    def windows(self) -> pd.DataFrame:
        """For each time on the grid: its bandwidth, its events, and whether it was widened."""
        tuning, sample = self._fit.estimate.tuning, self._fit.estimate.sample
        sets, windows = sample.rows.sets, tuning.windows
        order = np.flatnonzero(sets.fails)[np.argsort(sets.stop[sets.fails])]
        times, seen = windows.clock.positions(sets.stop[order]), cumulate(sample.shares[order])
        events = (
            seen[times.searchsorted(windows.upper, "right")]
            - seen[times.searchsorted(windows.lower)]
        )
        events = np.rint(events).astype(int)
        widths = self._fit.estimate.half_widths
        columns = {"bandwidth": widths, "events": events, "widened": tuning.widened}
        return pd.DataFrame(columns, index=pd.Index(tuning.grid, name="time", copy=True))

    @property
    def cv_curve(self) -> pd.Series | None:
        """The cross-validated prediction error by bandwidth; None if the bandwidth was a number.

        Event windows do not use it. After such a fit it is computed on first use, for windows
        of one width in time, as with ``bandwidth="cv"``.
        """
        return None if self._fit.errors is None else self._fit.errors.copy()

    def plot_cv(self, ax: Axes | None = None) -> Axes:
        """Draw `cv_curve` with a mark at `bandwidth`, and return the axes."""
        if self._fit.errors is None:
            raise SurvformulaError(
                "The bandwidth was given, so there is no cross-validation curve. Fit with "
                "bandwidth='cv'."
            )
        ylabel = f"Prediction error ({self._fit.options.criterion})"
        return plots.plot_criterion(
            self._fit.errors,
            chosen=self.bandwidth,
            xlabel="Bandwidth",
            ylabel=ylabel,
            ax=ax,
            label="Chosen" if self._fit.options.cross_validated else "Median of the event windows",
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each varying coefficient with its band, and return the (first) axes.

        A level line marks the constant fit: the ordinary Cox estimate from the events up to
        `tau`. Several coefficients get a panel each in a new figure, or share `ax` if it is
        given.
        """
        names = self._varying_names
        if len(names) == 1:
            return self._plot_coefficient(names[0], ax)
        if ax is not None:
            for name in names:
                self._plot_coefficient(name, ax, label=name)
            ax.set_ylabel("Coefficient")
            return ax
        axes = panels(len(names))
        for name, panel in zip(names, axes, strict=True):
            self._plot_coefficient(name, panel)
        return axes[0]

    def _plot_coefficient(self, name: str, ax: Axes | None, label: str | None = None) -> Axes:
        sample, j = self._fit.estimate.sample, self._varying_names.index(name)
        ax = self.coef_band(name).plot(ax, label=label)
        return plots.add_constant_fit(ax, sample.cox[j] / sample.covariates.scale[j])

    @checked_options
    def cumulative_coef_band(
        self,
        term: Contrast = None,
        *,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for a coefficient's integral from the start of follow-up.

        A constant effect is a straight line through the origin. `term` is as for `coef_band`;
        see `Band` for the other options.
        """
        paths, contrast, label = self._reported_contrast(term)
        times = self._band_times(paths, interval)
        # An integral hardly depends on the bandwidth, or on its having been chosen.
        paths = replace(paths, inflation=1.0)
        curve = paths.curve(contrast, times, paths.integral(paths.span[0], times))
        look = Look(f"Cumulative coefficient of {label}", self._design.response.time_name, False, 0)
        return make_band(curve, look, alpha, kind, transform, draws, rng, paths.rule)

    @checked_options
    def predict(  # type: ignore[override]
        self, newdata: object = None, times: object = None
    ) -> pd.DataFrame:
        """The linear predictor, uncentred: a row for each time, a column for each subject.

        Parameters
        ----------
        newdata : table, dict or Series, optional
            The subjects; by default the fitted rows.
        times : number or list of numbers, optional
            By default the fit's grid. Past `tau` the result is NaN, with a warning.
        """
        subjects, varying = self._subjects(newdata, require_strata=False), self._design.varying
        wanted = self._paths.times.copy() if times is None else check_times(times)
        check_result_size(
            len(wanted) * len(subjects.index), "The prediction", "Give fewer subjects or times=."
        )
        values = self._coef_at(wanted) @ subjects.x[:, varying].T
        values += subjects.x[:, ~varying] @ self._params + subjects.offset
        return pd.DataFrame(values, index=pd.Index(wanted, name="time"), columns=subjects.index)

    @property
    def _paths(self) -> Paths:
        return self._fit.paths

    @property
    def _tested_paths(self) -> Paths:
        return self._fit.plain_paths

    def _constancy(self, interval: Interval) -> tuple[Paths, Floats, Operator]:
        # A constant has no smoothing bias, so the test spares itself the correction's noise.
        times = self._band_times(self._fit.plain_paths, interval)
        return (
            self._fit.plain_paths,
            times,
            constancy_operator(self._fit.estimate, self._fit.plain_paths, times),
        )

    def _method_facts(self) -> dict[str, str]:
        fit = self._fit
        errors = fit.errors if fit.options.cross_validated else None
        return reporting.method_facts(fit.estimate, fit.options, errors, self._paths.interval)

    def _tables(self, alpha: float) -> list[Table]:
        paths, names, level = self._reported_paths, self._varying_names, confidence(alpha)
        times, frames = reporting.shown_times(*paths.interval), []
        for name, contrast in zip(names, np.eye(len(names)), strict=True):
            curve = paths.curve(contrast, times, paths.reading(times))
            labels, scale = [name] * len(times), self._pointwise_scale(name)
            margin = PathValues(curve.estimate, curve.se, labels, scale)._margin(alpha)
            with np.errstate(over="ignore"):
                ratios = np.exp(curve.estimate + np.outer([0, -1, 1], margin))
            columns = ["time", "coef", "se", "HR", f"lower {level}", f"upper {level}"]
            values = np.column_stack([times, curve.estimate, curve.se, *ratios])
            frames.append(pd.DataFrame(values, index=labels, columns=columns))
        return [
            Table(self._frame(alpha, self._ratio), "Constant effects"),
            Table(pd.concat(frames), "Time-varying effects, with pointwise intervals"),
            self._tests_table(
                reporting.tests_title(self._fit.plain_paths.interval, paths.interval)
            ),
        ]

    def _notes(self) -> list[str]:
        widening = reporting.widening(self._fit.estimate) if self._fit.options.adaptive else []
        frail = reporting.frail_errors(
            self._fit.estimate, self._fit.plain_paths, self._paths.interval
        )
        # With constant terms, which a coarse grid would bias, this is a warning instead.
        coarse = (
            []
            if len(self._params)
            else reporting.passed_over(self._fit.estimate, self._fit.options)
        )
        return [*widening, *coarse, *frail, *self._disagreements(), DRAWS_NOTE]
