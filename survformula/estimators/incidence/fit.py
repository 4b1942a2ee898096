"""From a design to the fitted model, and from its parameters to the user's quantities."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survformula._ext import ordering
from survformula.arrays import Bools, Floats, Ints, take_or, take_rows
from survformula.errors import SurvformulaError, listing
from survformula.estimators.fit import Fit, Quantity
from survformula.estimators.incidence import augmentation, grid
from survformula.estimators.incidence.cohort import Cohort, Scaling, standardise
from survformula.estimators.incidence.dependence import censoring_residuals
from survformula.estimators.incidence.equations import Equations
from survformula.estimators.incidence.influence import Sources
from survformula.estimators.incidence.links import LARGEST_EXPONENT, LINKS, LinkName
from survformula.estimators.incidence.solver import Solution, solve
from survformula.estimators.incidence.timeline import GridSteps, grid_timeline
from survformula.estimators.incidence.variance import DeltaProcess, Gradient, Sandwich
from survformula.estimators.incidence.weighting import Weighting, few_deciding
from survformula.estimators.options import Options
from survformula.formula.design import Subjects
from survformula.inference.band_rules import BandRule
from survformula.inference.curves import Curve
from survformula.inference.many_subjects import quadratic_errors
from survformula.inference.timeline import Timeline
from survformula.limits import check_result_size
from survformula.missing.censoring import censoring_problems, fit_censoring
from survformula.missing.completed import Completed
from survformula.missing.sampling import Sampling

_MANY_STRATA, _CASES_PER_STRATUM = 10, 20


@dataclass(frozen=True, kw_only=True)
class IncidenceOptions(Options):
    cause: int
    """A position in the response's causes."""
    link: LinkName
    times: tuple[float, ...] | None
    weighting: Weighting = "constant"
    augmented: bool = False
    """Whether `covariate_model` asks for AIPW, and not for calibrated weights."""


class IncidenceFit(Fit):
    """Arrays by row cover the cohort. `point` is on the internal scale of `scaling`."""

    def __init__(self, completed: Completed, options: IncidenceOptions) -> None:
        self.completed, self.design = completed, (design := completed.cohort)
        self.binomial = options.weighting == "binomial"
        self.link, self.cause = LINKS[options.link], options.cause
        self.sampling, self.augmented = completed.find(Sampling), options.augmented
        rows = augmentation.whole_cohort(completed) if self.augmented else completed
        failing = rows.design.response.outcome == self.cause + 1
        shares = failing if rows.shares is None else failing * rows.shares
        self.counted: Floats = np.bincount(rows.owners, shares, design.nobs).astype(float)
        """The part of each row that is a case in the equations: none, if IPW did not sample it."""
        self.cases: Bools = (design.response.outcome == self.cause + 1) | (self.counted > 0)
        if not self.counted.any():  # As in a resample.
            cause = design.response.causes[self.cause]
            raise SurvformulaError(f"There are no failures of cause {cause}, so nothing to fit.")
        self.censoring = censoring = fit_censoring(design)
        self._problems = censoring_problems(censoring)

        if options.times is None:
            times = grid.default_grid(design, self.counted, censoring, self.link.logarithmic)
        else:
            times, problems = grid.usable_grid(design, self.counted > 0, censoring, options.times)
            self._problems += problems
        self.nstrata = 1 if design.strata is None else len(design.strata.labels)
        check_result_size(
            8 * len(times) * (self.nstrata + int(design.varying.sum())) * (len(design.columns) + 1),
            "The equations",
            "Give fewer times=, strata or terms.",
        )
        self._problems += self._small_strata()
        jump = np.zeros(rows.design.nobs)
        used = failing & (rows.design.response.stop <= times[-1])
        jump[used] = 1 / censoring.own[rows.owners[used]]
        self.censoring_weights = float(jump[used].min()), float(jump.max())
        self.censoring_residuals = censoring_residuals(censoring, times[-1])

        order = ordering.group_order(censoring.sets.rank[rows.owners], design.nobs)[0]
        self.scaling, equations, self.moments = self._equations(rows, order, jump)
        self.solution = solve(equations, times, options.maxiter, options.tol)
        self.times, self.point = self.solution.times, self.solution.point
        self.dropped: Floats = np.setdiff1d(times, self.times)
        self._problems[:0] = self._solver_problems(self.solution)
        self._problems += self._few_rows(equations.cohort)
        self.units = completed.unsplit().units(censoring.sets.order)
        slopes = None if rows.slopes is None else take_rows(rows.slopes, order)
        sources = Sources(equations, self.solution, censoring, slopes, self.moments)
        self.sandwich = Sandwich(sources, self.units, self.scaling.scale[self.scaling.nvarying :])
        self.uncertainty = self.sandwich.constant
        self.converged = self.solution.converged

    def _equations(
        self, rows: Completed, order: Ints, jump: Floats
    ) -> tuple[Scaling, Equations, augmentation.MomentModel | None]:
        """For the copies in `order`."""
        design, sampling, owners = self.design, self.sampling, rows.owners[order]
        sampled = np.ones(design.nobs, dtype=bool) if sampling is None else sampling.sampled
        uncentred = np.zeros(len(design.columns), dtype=bool)
        imputing = self.augmented and not sampled.all()
        if (
            sampling
            and imputing
            and "Intercept" not in design.auxiliary[augmentation.OPTION].columns[:1]
        ):
            # A regression through the origin depends on where its response's origin lies.
            uncentred = sampling.phase_two_columns
        scaling, x = standardise(design, owners, sampled, uncentred)
        moments, excess = None, None
        if sampling and imputing:
            moments = augmentation.MomentModel(design, owners, x, sampling.weights[owners])
            excess = moments.complete(x)
        offset = None if design.offset is None else design.offset - scaling.offset
        cohort = Cohort(
            x,
            scaling.nvarying,
            take_or(offset, owners, 0.0),
            take_or(design.strata_codes, owners, 0),
            self.nstrata,
            design.response.stop[owners],
            jump[order],
            take_or(rows.design.weights, order, 1.0),
            self.censoring.sets.rank[owners],
        )
        return scaling, Equations(cohort, self.link, excess, self.binomial), moments

    def _key_influence(self) -> Floats:
        parts, middle = [super()._key_influence()], len(self.times) * np.arange(1, 4) // 4
        for contrast in np.eye(self.nstrata + self.scaling.nvarying)[self.nstrata :]:
            process = DeltaProcess.of(self.sandwich, self.path(contrast)[1])
            parts.append(process.take(np.unique(middle)).dense())
        return np.hstack(parts)

    def problems(self) -> list[str]:
        return self._problems

    def _few_rows(self, cohort: Cohort) -> list[str]:
        if self.binomial or not (self.link.logarithmic and self.solution.converged):
            return []
        a, b = self.point.at(np.array([-1])).predictors(cohort.strata, cohort.x, cohort.offset)
        if (found := few_deciding(cohort, self.link, (a + b)[:, 0])) is None:
            return []
        name = self.design.columns[self.scaling.columns[found[0]]]
        return [
            f"The {found[1]:.0f} or so rows of highest risk decide the estimate for {name!r}, "
            "which can then be far off. Use weighting='binomial', with cov_type='jackknife'."
        ]

    def _small_strata(self) -> list[str]:
        """The problem of incidental parameters, which only a linear model escapes."""
        each = self.counted.sum() / self.nstrata
        small = self.nstrata >= _MANY_STRATA and each < _CASES_PER_STRATUM
        if not (small and self.design.columns) or self.link.name == "identity":
            return []
        return [
            f"Each of the {self.nstrata:,} strata has its own intercept but only {each:.3g} cases "
            "on average, which biases the other coefficients. Merge strata, or use cluster= or "
            "FineGray."
        ]

    def _solver_problems(self, solution: Solution) -> list[str]:
        names = np.array(self.design.columns, dtype=object)[self.scaling.columns]
        p, problems = self.scaling.nvarying, []
        varying, constant = names[:p][solution.infinite[:p]], names[p:][solution.infinite[p:]]
        if self.augmented and not solution.converged:
            raise SurvformulaError(
                "The augmented second moments of the covariates are not positive definite, as "
                f"happens with extreme sampling weights or too rich a {augmentation.OPTION}. "
                f"Simplify the models, or leave out {augmentation.OPTION}= to use IPW."
            )
        if len(self.dropped):
            culprit = f"the coefficient of {listing(varying)}" if len(varying) else "a coefficient"
            why = (
                f"{culprit} has no finite value there, as when a group has had no event yet or "
                "its incidence has reached 1"
            )
            if not len(solution.times):
                raise SurvformulaError(
                    f"The fit did not converge at any time of the grid: {why}. Merge sparse "
                    "levels, take terms out of tv(), or give other times=."
                )
            problems.append(
                f"The fit did not converge at the time{'s' * (len(self.dropped) > 1)} "
                f"{grid.show(self.dropped)}: {why}. The grid keeps the other "
                f"{len(solution.times)}; see dropped_times."
            )
        if len(constant):
            problems.append(
                f"The coefficient of {listing(constant)} appears to be infinite, as when a group "
                "has no events. Its estimate, standard error and Wald test mean nothing; merge "
                "sparse levels or remove the term."
            )
        elif not solution.converged:
            terms = f" for {listing(names)}" if len(names) else ""
            problems.append(
                f"The fit did not converge in {solution.iterations} iterations, so the "
                f"estimates{terms} are unreliable. Raise maxiter=, or look for extreme values and "
                "for groups without events."
            )
        elif self.link.index == "a exp(b)" and abs(self._at_zero) > LARGEST_EXPONENT:
            problems.append(
                "Under link='cox-aalen', η(t) is for constant terms of zero, which lie so far "
                "from the data that coef() and its bands are out of range. Centre those terms; "
                "params and predictions are not affected."
            )
        return problems

    @property
    def params(self) -> Floats:  # type: ignore[override]
        return self.point.constant / self.scaling.scale[self.scaling.nvarying :]

    @property
    def _at_zero(self) -> float:
        """The internal Z'γ + offset for a subject whose own are zero."""
        scaling = self.scaling
        return float(-scaling.centre[scaling.nvarying :] @ self.params - scaling.offset)

    @cached_property
    def band_rule(self) -> BandRule:
        return self.completed.evidence().for_grid_curves()

    def timeline(self, stratum: int | None, quantity: Quantity | None = None) -> Timeline:
        """Of a stratum or, for None, of the whole cohort."""
        stop, codes = self.design.response.stop, self.design.strata_codes
        rows = slice(None) if codes is None or stratum is None else codes == stratum
        return grid_timeline(self.times, stop, self.counted, stop[self.cases].max(), rows)

    @cached_property
    def steps(self) -> GridSteps:
        stop = self.design.response.stop
        return GridSteps.of(self.times, float(stop[self.cases].min()), stop[self.counted > 0])

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        positions, factor = self.steps.reading(times)
        distinct, repeat = np.unique(positions, return_inverse=True)
        return self.incidence(subjects, distinct).T[repeat] * factor[:, None] + 0.0

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        positions, factor = self.steps.reading(times)
        distinct, repeat = np.unique(positions, return_inverse=True)
        gradient = self.incidence_gradient(subject, distinct)
        process = DeltaProcess.of(self.sandwich, gradient).take(repeat).scaled(factor)
        return Curve(times, self.estimates(subject, times, quantity)[:, 0], process, "incidence")

    def pointwise(
        self, subjects: Subjects, times: Floats, quantity: Quantity
    ) -> tuple[Floats, Floats]:
        """At a time of the grid, every subject's influence is linear in that on η and γ."""
        x, p = self.scaling.apply(subjects.x), self.scaling.nvarying
        if len(x) <= 1 + p:
            return super().pointwise(subjects, times, quantity)
        positions, factor = self.steps.reading(times)
        distinct, repeat = np.unique(positions, return_inverse=True)
        u, by_a, by_b = self._index(subjects, distinct)
        slope, se = self.link.shape(u)[1], np.empty((len(distinct), len(x)))
        by_a, by_b = slope * by_a, slope * by_b
        varying = np.column_stack([np.ones(len(x)), x[:, :p]])
        for k, covariance in enumerate(self.sandwich.by_time(int(subjects.strata[0]), distinct)):
            gradient = np.hstack([by_a[:, [k]] * varying, by_b[:, [k]] * x[:, p:]])
            se[k] = quadratic_errors(gradient, covariance)
        return self.estimates(subjects, times, quantity), se[repeat] * factor[:, None]

    def check_estimates(self, estimates: Floats, quantity: Quantity) -> None:
        self.link.check_range(estimates)

    def incidence(self, subjects: Subjects, positions: Ints) -> Floats:
        """Subjects × grid positions."""
        return self.link.shape(self._index(subjects, positions)[0])[0]

    def incidence_gradient(self, subject: Subjects, positions: Ints) -> Gradient:
        u, by_a, by_b = self._index(subject, positions)
        slope = self.link.shape(u)[1]
        by_a, by_b = (slope * by_a).T, (slope * by_b).T
        x, p = self.scaling.apply(subject.x), self.scaling.nvarying
        own = np.arange(self.nstrata) == subject.strata[0]
        return Gradient(positions, by_a * own, by_a * x[:, :p], by_b * x[:, p:])

    def _index(self, subjects: Subjects, positions: Ints) -> tuple[Floats, Floats, Floats]:
        x, offset = self.scaling.apply(subjects.x), subjects.offset - self.scaling.offset
        a, b = self.point.at(positions).predictors(subjects.strata, x, offset)
        return self.link.combine(a, b, self.times[positions])

    def path(self, contrast: Floats) -> tuple[Floats, Gradient]:
        """Weights on the user's intercepts and varying coefficients, at every time of the grid.

        Intercepts at minus infinity count as zero.
        """
        scaling, p, times = self.scaling, self.scaling.nvarying, self.times
        origin = -scaling.centre / scaling.scale
        intercepts = contrast[: self.nstrata] * ~self.solution.empty
        total = intercepts.sum(axis=1, keepdims=True)
        varying = contrast[self.nstrata :] / scaling.scale[:p] + total * origin[:p]
        a = np.sum(intercepts * self.point.intercepts, axis=1)
        a += np.sum(varying * self.point.varying, axis=1)
        b = np.full((1, 1), self._at_zero)
        value, by_a, by_b = (each.T for each in self.link.combine(a[None], b, times))
        if self.link.index != "a exp(b)":
            by_b = by_b * total
            value = a[:, None] + b * by_b
        positions = np.arange(len(times))
        return value[:, 0], Gradient(
            positions, intercepts * by_a, varying * by_a, by_b * origin[p:]
        )
