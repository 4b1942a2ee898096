"""From a design to the fitted model, and from its parameters to the user's quantities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.design import Design, Subjects
from survformula.inference.units import Units
from survformula.limits import check_result_size
from survformula.models.common.causes import find_cause
from survformula.models.common.censoring import (
    censoring_fact,
    censoring_problems,
    censoring_results,
    fit_censoring,
)
from survformula.models.common.model import Options
from survformula.models.common.sampling import Sampling
from survformula.models.incidence import augmentation, grid
from survformula.models.incidence.cohort import Cohort, Scaling, standardise
from survformula.models.incidence.dependence import censoring_residuals
from survformula.models.incidence.equations import Equations
from survformula.models.incidence.influence import Sources
from survformula.models.incidence.links import LARGEST_EXPONENT, LINKS, LinkName
from survformula.models.incidence.solver import Solution, solve
from survformula.models.incidence.variance import Gradient, Sandwich

_MANY_STRATA, _CASES_PER_STRATUM = 10, 20


@dataclass(frozen=True, kw_only=True)
class IncidenceOptions(Options):
    cause: object
    link: LinkName
    times: tuple[float, ...] | None


class IncidenceFit:
    """`cases` is in the design's order. Parameters are on the internal scale of `scaling`."""

    def __init__(self, design: Design, options: IncidenceOptions) -> None:
        self.design, self.link = design, LINKS[options.link]
        self.cause = find_cause(design.response, options.cause)
        self.cases: Bools = design.response.outcome == self.cause + 1
        self.sampling = sampling = Sampling.of(design, self.cases)
        sampled = np.ones(design.nobs, dtype=bool) if sampling is None else sampling.sampled
        self.augmented = augmentation.OPTION in design.auxiliary
        # IPW learns nothing from a case that was not sampled.
        self.counted: Bools = self.cases & (sampled | self.augmented)
        censoring = fit_censoring(design)
        self.censoring_fact = censoring_fact(design, censoring)
        self.auxiliary: dict[str, object] = {**censoring_results(design, censoring)}
        self.problems = censoring_problems(censoring)
        if sampling is not None:
            self.auxiliary |= sampling.auxiliary()
            self.problems += sampling.problems()

        if options.times is None:
            times = grid.default_grid(design, self.counted, censoring, self.link.logarithmic)
        else:
            times, problems = grid.usable_grid(design, self.counted, censoring, options.times)
            self.problems += problems
        self.nstrata = 1 if design.strata is None else len(design.strata.labels)
        check_result_size(
            8 * len(times) * (self.nstrata + int(design.varying.sum())) * (len(design.columns) + 1),
            "The equations",
            "Give fewer times=, strata or terms.",
        )
        self.problems += self._small_strata()
        jump = np.zeros(design.nobs)
        used = self.counted & (design.response.stop <= times[-1])
        jump[used] = 1 / censoring.own[used]
        self.censoring_weights = float(jump[used].min()), float(jump.max())
        self.censoring_residuals = censoring_residuals(censoring, times[-1])

        order = censoring.sets.order
        self.scaling, equations, moments = self._equations(order, sampled, jump)
        self.solution = solve(equations, times, options.maxiter, options.tol)
        self.times, self.point = self.solution.times, self.solution.point
        self.dropped: Floats = np.setdiff1d(times, self.times)
        self.problems[:0] = self._solver_problems(self.solution)
        self.sandwich = Sandwich(
            Sources(equations, self.solution, censoring, sampling, moments),
            Units.of(design.nobs, design.clusters, order),
        )

    def _equations(
        self, order: Ints, sampled: Bools, jump: Floats
    ) -> tuple[Scaling, Equations, augmentation.MomentModel | None]:
        design, sampling = self.design, self.sampling
        uncentred = np.zeros(len(design.columns), dtype=bool)
        imputing = self.augmented and not sampled.all()
        if (
            sampling
            and imputing
            and "Intercept" not in design.auxiliary[augmentation.OPTION].columns[:1]
        ):
            # A regression through the origin depends on where its response's origin lies.
            uncentred = sampling.phase_two_columns
        scaling, x = standardise(design, order, sampled, uncentred)
        weights, moments, excess = design.case_weights()[order], None, None
        if sampling and imputing:
            moments = augmentation.MomentModel(design, order, x, sampling.weights[order])
            excess = moments.complete(x)
            self.auxiliary[augmentation.OPTION] = moments.results(design, scaling)
        elif sampling and not self.augmented:
            weights *= sampling.weights[order]
            x[~sampled[order]] = 0.0
        subjects = design.subjects()
        cohort = Cohort(
            x,
            scaling.nvarying,
            subjects.offset[order] - scaling.offset,
            subjects.strata[order],
            self.nstrata,
            design.response.stop[order],
            jump[order],
            weights,
        )
        return scaling, Equations(cohort, self.link, excess), moments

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
    def params(self) -> Floats:
        return self.point.constant / self.scaling.scale[self.scaling.nvarying :]

    @property
    def covariance(self) -> Floats:
        scale = self.scaling.scale[self.scaling.nvarying :]
        return self.sandwich.constant / scale / scale[:, None]

    @property
    def _at_zero(self) -> float:
        """The internal Z'γ + offset for a subject whose own are zero."""
        scaling = self.scaling
        return float(-scaling.centre[scaling.nvarying :] @ self.params - scaling.offset)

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
