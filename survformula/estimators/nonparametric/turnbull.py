"""Turnbull's curves for left- and interval-censored times, with bootstrap errors.

The maximum is self-consistent: it is Kaplan and Meier's estimate for the rows' expected events.
Where in an innermost interval those fall, the data do not say. As in R they are put at its middle,
or at its upper end if it has no lower one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.core.regression_fit import split_by_group
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError
from survformula.estimators.fit import Quantity
from survformula.estimators.nonparametric.npmle import MAXITER, Innermost
from survformula.estimators.nonparametric.product_limit import ProductLimit
from survformula.estimators.options import Options, is_robust
from survformula.formula.groups import check_group_count, crossed
from survformula.inference.areas import area_variance
from survformula.inference.curves import Curve
from survformula.inference.hazards import Form
from survformula.inference.influence import Influence
from survformula.inference.multipliers import generator
from survformula.inference.timeline import Timeline
from survformula.inference.units import Uncertainty, Units
from survformula.limits import MAX_CURVES, check_result_size
from survformula.missing.completed import Completed
from survformula.parallel import progress_bar

_TOL = 1e-11
_TOL_OF_DRAWS = 1e-4
_NO_MASS = 1e-9


@dataclass(frozen=True, kw_only=True)
class TurnbullOptions(Options):
    draws: int
    seed: int


class Estimate:
    """The estimate for some of the copies."""

    def __init__(self, completed: Completed, rows: Ints) -> None:
        self.rows, self.response = rows, completed.design.response.take(rows)
        response = self.response
        assert response.lower is not None
        upper = np.where(response.failed, response.stop, np.inf)
        self.intervals = inner = Innermost.of(response.lower, upper)
        self.weights = completed.counts(rows, robust=False)
        self.masses, self.converged = inner.maximise(self.weights, _TOL)
        bounded = np.isfinite(inner.upper)
        lower = np.where(np.isinf(inner.lower), inner.upper, inner.lower)
        self.times = (lower[bounded] + inner.upper[bounded]) / 2

    def as_right_censored(self) -> ProductLimit:
        """The expected events, as weighted rows, with the rows that are right-censored."""
        failed = self.response.failed
        events = self.intervals.expected(self.masses, self.weights * failed)[: len(self.times)]
        some = events > _NO_MASS * self.weights.min()
        events = events[some]
        stop = np.concatenate([self.times[some], self.response.stop[~failed]])
        fails = np.arange(len(stop)) < len(events)
        weights = np.concatenate([events, self.weights[~failed]])
        shares = np.append(events * failed.sum() / (events.sum() or 1), np.ones((~failed).sum()))
        sets, units = RiskSets(None, stop, fails), Units.of(len(stop))
        outcome, weights, shares = map(sets.sort, (fails.astype(np.intp), weights, shares))
        return ProductLimit(
            sets, outcome, weights, shares, units, True, units.codes, False, "product-limit"
        )


def observed_curve(
    completed: Completed, units: Units, rows: Ints, robust: bool, form: Form
) -> ProductLimit:
    """`ProductLimit.of`; or Turnbull's counts and curve, whose errors are not to be used."""
    if completed.design.response.lower is None or not len(rows):
        return ProductLimit.of(completed, units, rows, robust, form)
    return Estimate(completed, rows).as_right_censored()


class Draws:
    """Every group's masses under random weights: the Bayesian bootstrap (Rubin 1981).

    No row ever drops out, so each draw has the same innermost intervals.
    """

    def __init__(
        self,
        completed: Completed,
        estimates: list[Estimate],
        options: TurnbullOptions,
        robust: bool,
    ) -> None:
        self._completed, self._estimates, self._options = completed, estimates, options
        self._robust = robust
        self.uncertainty = Uncertainty(np.eye(options.draws) / (options.draws - 1))
        """A curve's gradient in this is its draws, less their mean."""

    def _weights(self) -> Iterator[Floats]:
        source, weights = generator(self._options.seed), self._completed.design.case_weights()
        units = self._completed.units()
        for _ in progress_bar(range(self._options.draws), description="Bootstrap"):
            if not self._robust:  # The sum of a multiplier for each subject that a weight counts.
                yield np.maximum(source.standard_gamma(weights), 1e-12 * weights)
                continue
            multipliers = source.standard_exponential(units.count)
            drawn = weights * multipliers[units.codes]
            if units.slopes is not None:  # The auxiliary models move too, to first order.
                assert units.auxiliary is not None and units.auxiliary.influence is not None
                drawn *= np.exp(units.slopes @ ((multipliers - 1) @ units.auxiliary.influence))
            yield drawn

    @cached_property
    def masses(self) -> list[Floats]:
        """For each group, intervals × draws."""
        cells = self._options.draws * sum(len(each.masses) for each in self._estimates)
        check_result_size(cells, "The bootstrap", "Give fewer draws=, or round the times.")
        draws = self._options.draws
        found: list[Floats] = [np.empty((len(each.masses), draws)) for each in self._estimates]
        for draw, weights in enumerate(self._weights()):
            for each, masses in zip(self._estimates, found, strict=True):
                refit = each.intervals.maximise(weights[each.rows], _TOL_OF_DRAWS, each.masses)
                masses[:, draw] = refit[0]
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class TurnbullCurve(ProductLimit):
    """One group's expected rows, with errors from the draws."""

    estimate: Estimate
    draws: Draws
    group: int

    @property
    def end(self) -> float:
        return float(self.estimate.response.stop.max())

    @property
    def zero_time(self) -> float:
        return np.inf

    @property
    def times(self) -> Floats:
        return self.estimate.times

    def timeline(self, cause: int | None) -> Timeline:
        raise SurvformulaError(
            "Turnbull's curve is not determined inside its intervals, so it has no simultaneous "
            "band. survformula.fit with dist='spline' has bands for the same response."
        )

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        plain, masses = super().curve(quantity, times), self.draws.masses[self.group]
        steps = masses
        if quantity.what == "cumhaz":
            steps = masses / np.maximum(np.cumsum(masses[::-1], axis=0)[::-1], 1e-300)
        paths = np.vstack([np.zeros(masses.shape[1]), np.cumsum(steps, axis=0)])
        paths = paths[np.searchsorted(self.times, times, side="right")]
        paths -= paths.mean(axis=1, keepdims=True)
        gradient = -paths if quantity.what == "survival" else paths
        process = Influence(masses.shape[1], len(times), (), {self.draws.uncertainty: gradient})
        return Curve(times, plain.estimate, process, plain.scale)

    def area(self, cause: int | None, tau: float) -> tuple[float, float]:
        times, widths = self.area_rule(tau, self)
        curve = self.curve(Quantity("survival"), times)
        return float(widths @ curve.estimate), float(np.sqrt(area_variance(curve.process, widths)))


class TurnbullCurves:
    """A `TurnbullCurve` for each group, in the shape of `GroupCurves`."""

    def __init__(self, completed: Completed, options: TurnbullOptions) -> None:
        self.completed, design = completed, completed.design
        self.robust = is_robust(completed.cohort, options)
        self.groups = groups = crossed(design.groups, design.strata)
        check_group_count(groups, MAX_CURVES)
        members: list[Ints] = [np.arange(design.nobs)]
        if groups is not None:
            members = split_by_group(groups.codes, len(groups.labels))
        estimates = [Estimate(completed, rows) for rows in members]
        draws, samples = Draws(completed, estimates, options, self.robust), []
        for group, estimate in enumerate(estimates):
            rows = estimate.as_right_censored()
            parts = {each.name: getattr(rows, each.name) for each in fields(rows)}
            samples.append(TurnbullCurve(**parts, estimate=estimate, draws=draws, group=group))
        self.samples, self.problems = tuple(samples), list[str]()
        if not all(each.converged for each in estimates):
            self.problems.append(
                f"Turnbull's estimate did not converge in {MAXITER:,} steps, so it may be short of "
                "the maximum. Round the times, or look for extreme weights."
            )
        clusters = design.clusters if self.robust else None
        if clusters is not None and any(not np.ptp(clusters[rows]) for rows in members):
            raise SurvformulaError(
                "All of a curve's rows are in one cluster, so the bootstrap would not vary it. "
                "Cluster on a column that tells independent subjects apart."
            )
