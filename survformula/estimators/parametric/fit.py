"""Maximum likelihood for a parametric family, and the curves that follow from it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.core.newton import Maximum, invert, maximise
from survformula.errors import SurvformulaError, warn
from survformula.estimators.fit import Fit, Quantity
from survformula.estimators.options import is_robust
from survformula.estimators.parametric import checks
from survformula.estimators.parametric.distributions import Extreme, Normal
from survformula.estimators.parametric.families import ParametricOptions
from survformula.estimators.parametric.likelihood import Evaluation, Likelihood
from survformula.estimators.parametric.predictor import Predictor
from survformula.estimators.parametric.problem import Problem
from survformula.estimators.parametric.splines import Spline
from survformula.formula.design import Subjects
from survformula.formula.intervals import typical_times
from survformula.inference.curves import Curve
from survformula.inference.influence import Influence
from survformula.inference.many_subjects import from_cumhaz
from survformula.inference.timeline import SmoothTimeline, Timeline, default_interval
from survformula.inference.units import Uncertainty
from survformula.missing.completed import Completed

_THINNING = 16
_WORTH_THINNING = 40_000


def solve(problem: Problem, options: ParametricOptions) -> Maximum[Evaluation]:
    """Newton's method. A large fit starts from that of a sixteenth of its rows."""

    def climb(likelihood: Likelihood, start: Floats) -> Maximum[Evaluation]:
        return maximise(likelihood.evaluate, start, maxiter=options.maxiter, tol=options.tol)

    def from_scratch(likelihood: Likelihood) -> Maximum[Evaluation]:
        if likelihood.distribution is not None:
            return climb(likelihood, problem.start)
        # The generalised gamma starts from the better of the log-normal and the Weibull.
        positions = likelihood.positions[:, :-1]
        special = [
            climb(Likelihood(likelihood.blocks, positions, distribution), problem.start[:-1])
            for distribution in (Normal(), Extreme())
        ]
        q = int(special[1].last.loglik > special[0].last.loglik)
        return climb(likelihood, np.append(special[q].params, q))

    whole = problem.likelihood
    if sum(len(block.copies) for block in whole.blocks) > _WORTH_THINNING:
        rough = from_scratch(whole.thinned(_THINNING))
        if rough.converged and (maximum := climb(whole, rough.params)).converged:
            return maximum
    return from_scratch(whole)


class ParametricFit(Fit):
    """`params` has an intercept, a coefficient for each design column, and then the others."""

    def __init__(self, completed: Completed, options: ParametricOptions) -> None:
        design, self.options, self.family = completed.design, options, options.family
        checks.check_information(design, options)
        problem = Problem(design, options)
        maximum = solve(problem, options)
        if not np.isfinite(maximum.last.loglik):
            raise SurvformulaError(
                "The likelihood overflows at the starting values. Check that any offset is on the "
                "scale of the coefficients, and that scale= and the weights are of a usual size."
            )
        robust = is_robust(completed.cohort, options)
        self.completed, self.units = completed, completed.units(clustered=robust)
        self.names, self.loglik, theta = problem.names, maximum.last.loglik, maximum.params
        self.inverse = invert(maximum.last.information)
        self.internal = Uncertainty(self.inverse)
        """That of the internal parameters, in which curves take their gradients."""
        if robust:
            with np.errstate(invalid="ignore", over="ignore"):
                influence = problem.likelihood.scores(theta, design.nobs) @ self.inverse
                self.internal = Uncertainty.robust(influence, self.units)
        self.to_user, shift = problem.to_user()
        self.params = self.to_user @ theta + shift
        self.uncertainty = self.internal.mapped(self.to_user)
        response = completed.cohort.response
        self.predictor = Predictor(
            options.dist,
            problem.index,
            problem.columns,
            problem.positions,
            theta,
            self.internal.covariance,
            min(0.0, float(response.stop.min())),
            float(response.stop.max()),
        )
        late = self.family.accelerated and response.start is not None
        self._problems = checks.failures(
            maximum, self.names, self.params, self.column_positions, late
        )
        self.converged = not self._problems
        self._problems += checks.entry_at_zero(design, options)
        self._problems += checks.negative_hazards(self.predictor, design.subjects(), fitted=True)

    @property
    def column_positions(self) -> Ints:
        """Where each design column's coefficient is in `params`."""
        columns = self.predictor.columns
        return self.predictor.positions[0, int(columns.intercept) : columns.width]

    @property
    def scale_positions(self) -> Ints:
        """Those of each stratum's log(scale), where that is estimated."""
        predictor = self.predictor
        return predictor.positions[:, predictor.index.own(predictor.columns.width)].ravel()

    def positions_of(self, column: int) -> list[int]:
        """All the parameters of a design column: in tv(), those of its spline too."""
        positions, size = [int(self.column_positions[column])], self.options.tv_df
        if (varying := self.completed.design.varying)[column]:
            first = len(self.params) - size * int(varying[column:].sum())
            positions += range(first, first + size)
        return positions

    @property
    def tv_knots(self) -> tuple[float, ...]:
        index = self.predictor.index
        return index.tv_basis.knots if isinstance(index, Spline) and index.varying else ()

    @property
    def spans_constant(self) -> bool:
        """Whether the model has an intercept, or columns that add up to one."""
        if self.options.intercept:
            return True
        x = self.completed.design.x
        return bool(np.allclose(x @ np.linalg.lstsq(x, np.ones(len(x)), rcond=None)[0], 1))

    def problems(self) -> list[str]:
        return self._problems

    def _check_hazards(self, subjects: Subjects) -> None:
        """With tv(), a new subject's hazard can be negative although no fitted row's is."""
        if self.options.tv_df and not self._problems:
            for message in checks.negative_hazards(self.predictor, subjects, fitted=False):
                warn(message)

    def logliks(self) -> tuple[float, float]:
        return self._null_loglik, self.loglik

    @cached_property
    def _null_loglik(self) -> float:
        """As in survreg, with an intercept, the strata and the offset."""
        design, options = self.completed.design, replace(self.options, intercept=True)
        if self.options.intercept and not design.columns:
            return self.loglik
        bare = replace(design, x=design.x[:, :0], columns=(), terms=())
        return solve(Problem(bare, options), options).last.loglik

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        predictor, interval = self.predictor, self._intervals[stratum]
        return SmoothTimeline.between(predictor.data_start, predictor.data_end, interval)

    @cached_property
    def _intervals(self) -> list[tuple[float, float] | None]:
        """Each stratum's default interval for a band, by the rule for every model."""
        design = self.completed.design
        times = typical_times(design.response, self.family.positive)
        order = np.argsort(times, kind="stable")
        counts = self.completed.counts(order, robust=self.robust)
        times, strata = times[order], design.subjects().strata[order]
        events, intervals = counts * (design.response.outcome[order] > 0), []
        for stratum in range(len(self.predictor.positions)):
            own = strata == stratum
            left = np.cumsum(counts[own][::-1])[::-1].round(6)
            intervals.append(default_interval(times[own], events[own], left))
        return intervals

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        self._check_hazards(subjects)
        values = np.empty((len(times), len(subjects.index)))
        with np.errstate(all="ignore"):
            for rows, laws in self.predictor.strata(subjects, len(times)):
                values[:, rows] = laws.values(quantity.what, times[:, None])
        return values

    def pointwise(
        self, subjects: Subjects, times: Floats, quantity: Quantity
    ) -> tuple[Floats, Floats]:
        self._check_hazards(subjects)
        values, se = np.empty((2, len(times), len(subjects.index)))
        with np.errstate(all="ignore"):
            for rows, laws in self.predictor.strata(subjects, 4 * len(times)):
                values[:, rows], gradient = laws.with_gradient(quantity.what, times[:, None])
                se[:, rows] = laws.se(gradient)
        return values, np.where(np.isfinite(values), se, np.nan)

    def together(
        self, subjects: Subjects, times: Floats, quantity: Quantity, since: float
    ) -> Floats | None:
        if quantity.what == "hazard":
            return np.array(self.pointwise(subjects, times, quantity)) * (times > since)[:, None]
        self._check_hazards(subjects)
        found = np.empty((2, len(times), len(subjects.index)))
        times = np.append(since, np.maximum(times, since))
        with np.errstate(all="ignore"):
            for rows, laws in self.predictor.strata(subjects, 8 * len(times)):
                values, gradient = laws.with_gradient("cumhaz", times[:, None])
                found[0][:, rows] = values[1:] - values[0]
                found[1][:, rows] = laws.se(gradient[:, 1:] - gradient[:, :1])
            return from_cumhaz(found, quantity.what)

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        self._check_hazards(subject)
        laws = self.predictor.laws(subject, np.array([0]))
        what = "hazard" if quantity.what == "hazard" else "cumhaz"
        with np.errstate(all="ignore"):
            values, gradient = laws.with_gradient(what, times[:, None])
        process = self.process(gradient[:, :, 0], int(subject.strata[0]))
        if what == "hazard":
            return Curve(times, values[:, 0], process, "hazard")
        curve = Curve(times, values[:, 0], process, "cumhaz")
        return curve.survival() if quantity.what == "survival" else curve

    def process(self, gradient: Floats, stratum: int) -> Influence:
        """The uncertainty of a curve with this gradient, a stratum's parameters × times."""
        whole = np.zeros((gradient.shape[1], len(self.params)))
        whole[:, self.predictor.positions[stratum]] = np.nan_to_num(gradient.T, posinf=0, neginf=0)
        return Influence(self.units.count, len(whole), (), {self.internal: whole})

    def medians(self, subjects: Subjects, timeline: Timeline) -> Floats:
        medians = self.quantiles(subjects, np.array([0.5]), errors=False)[0][0]
        return np.where(np.isinf(medians), np.nan, medians)

    def quantiles(
        self, subjects: Subjects, q: Floats, errors: bool, given: float | None = None
    ) -> tuple[Floats, Floats]:
        """Levels × subjects, infinite where never reached; and if asked, their standard errors."""
        values, se = np.full((2, len(q), len(subjects.index)), np.nan)
        with np.errstate(all="ignore"):
            for rows, laws in self.predictor.strata(subjects, 8 * len(q)):
                values[:, rows], gradient = laws.quantiles(q, errors, given)
                se[:, rows] = laws.se(gradient) if errors else np.nan
        return values, np.where(np.isfinite(values), se, np.nan)

    def means(
        self, subjects: Subjects, tau: float, errors: bool, given: float | None = None
    ) -> tuple[Floats, Floats]:
        """The same for the mean up to `tau`, which may be infinite."""
        values, se = np.full((2, len(subjects.index)), np.nan)
        with np.errstate(all="ignore"):
            for rows, laws in self.predictor.strata(subjects, 320):
                mean, gradient = laws.means(tau, errors, given)
                values[rows], se[rows] = mean[0], laws.se(gradient)[0] if errors else np.nan
        return values, se
