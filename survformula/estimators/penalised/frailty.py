"""A shared-frailty fit: its variance, and curves for a known group or a new one.

In a known group the hazard has that group's predicted frailty. In a new group the survival is
averaged over the frailty's law.

A curve's error has independent sources: the events, the coefficients, θ, and the log frailties
given those, whose covariance is a `GroupInverse`. The events and each group's own part are step
processes, on a unit for each row and then each group. The rest are gradients.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy import special
from scipy.linalg import blas

from survformula._ext import group_sums
from survformula.arrays import Floats, Ints
from survformula.core.frailty_laws import Gamma
from survformula.core.penalised import PenalisedSweep
from survformula.errors import SurvformulaError, UnavailableError
from survformula.estimators.cox.fit import CoxOptions
from survformula.estimators.fit import Fit, Quantity
from survformula.estimators.penalised.fit import PenalisedFit
from survformula.estimators.penalised.search import crossing
from survformula.estimators.penalised.tuning import VARIANCES, integrated_loglik, score_parts
from survformula.formula.design import UNKNOWN, GroupedSubjects, Subjects
from survformula.inference.band_rules import BandRule
from survformula.inference.curves import Curve
from survformula.inference.hazards import Martingale, cumulate, positions
from survformula.inference.influence import Influence, Steps
from survformula.inference.many_subjects import from_cumhaz
from survformula.inference.skew import Skew, log_gamma_quantile
from survformula.inference.timeline import Timeline
from survformula.inference.units import Uncertainty, Units
from survformula.missing.completed import Completed

_NUDGE = 1e-3


@dataclass(frozen=True, eq=False)
class _Hazards:
    """Cumulative hazards, times × subjects, with their derivatives."""

    value: Floats
    level: Floats
    """The baseline Λ₀, by time."""
    slope: Floats
    """In Λ₀."""
    direct: Floats
    """In θ, with all else fixed."""


@dataclass(frozen=True, eq=False)
class NewGroup:
    """What the curves of a new group need of one stratum, at its event times, for θ > 0."""

    level: float
    """Added to the log hazard."""
    variance: Floats
    """Of Λ₀, with θ held fixed; and so for its covariances with the coefficients."""
    cross: Floats
    drift: Floats
    """The derivative in θ of Λ₀, with that of `level`."""
    slopes: Floats
    """Those of the coefficients."""
    theta_variance: float


class FrailtyFit(Fit):
    """`conditional` is the same fit with the predicted frailties as an offset."""

    def __init__(self, completed: Completed, options: CoxOptions) -> None:
        self.conditional = inner = PenalisedFit(completed, options)
        self.completed, self.params, self.converged = completed, inner.params, inner.converged
        self.uncertainty, self.point, self.theta = inner.uncertainty, inner.point, inner.tuner.theta
        assert inner.tuner.groups is not None and inner.tuner.frailty is not None
        self.groups, self.penalty = inner.tuner.groups, inner.tuner.frailty
        self.units = Units.of(completed.design.nobs + self.groups.count)
        self.effects = self.point.effects if self.theta else np.zeros(self.groups.count)
        self._common: dict[int, Uncertainty] = {}

    def problems(self) -> list[str]:
        return self.conditional.problems()

    def logliks(self) -> tuple[float, float]:
        return self.conditional.logliks()

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        return self.conditional.timeline(stratum, quantity)

    @cached_property
    def band_rule(self) -> BandRule:
        return BandRule(subjects=float(self.completed.design.case_weights().sum()))

    def _at(self, theta: float) -> PenalisedSweep:
        return self.conditional.tuner.fit(theta, final=True).last

    @cached_property
    def integrated_loglik(self) -> float:
        return integrated_loglik(self.point)

    @cached_property
    def gain(self) -> float:
        """Twice the rise in the integrated log-likelihood from θ = 0."""
        return 2 * (self.integrated_loglik - self._at(0.0).loglik) if self.theta else 0.0

    def interval(self, alpha: float) -> tuple[float, float]:
        """The θ whose integrated likelihood a χ² test would not reject."""
        drop = special.chdtri(1, alpha) / 2

        def margin(theta: float) -> float:
            return integrated_loglik(self._at(theta)) - self.integrated_loglik + drop

        lower, least = 0.0, max(self.theta, VARIANCES[0])
        if self.gain / 2 > drop:
            lower = crossing(lambda t: -margin(t), least, (1e-9, least), 1e-4, 0.5)
        upper = crossing(margin, max(least, 0.01), (least, VARIANCES[1]), 1e-4, 0.5)
        return lower, upper if upper < VARIANCES[1] else np.inf

    @cached_property
    def _along_theta(self) -> tuple[Uncertainty, Floats, Floats]:
        """θ's variance, from the slope of its score; and the derivatives of β and b in θ.

        The last of those for b is a new group's.
        """
        point, variance = self.point, 0.0
        if self.penalty.rule != "likelihood":
            return Uncertainty(np.zeros((1, 1))), 0 * self.params, np.zeros(self.groups.count + 1)
        step = _NUDGE * self.theta
        near = self._at(self.theta + step)
        fall = np.subtract(*score_parts(point)) - np.subtract(*score_parts(near))
        level = _new_group_level(near) - _new_group_level(point)
        if fall > 0:
            variance = step * self.theta**2 / fall
        return (
            Uncertainty(np.array([[variance]])),
            (near.coefficients - point.coefficients) / step,
            np.append(near.effects - point.effects, level) / step,
        )

    @cached_property
    def _expected(self) -> Floats:
        """Each group's expected number of events."""
        return self.groups.sums(self.point.sweep.expected)

    @cached_property
    def _theta_for_limits(self) -> float:
        """The peak of θ times its likelihood, taken as normal (Li and Lahiri 2010).

        Limits at the estimate itself are too narrow, and at an estimate of zero they close.
        """
        if self.penalty.rule != "likelihood":
            return self.theta
        if self.theta:
            variance = float(self._along_theta[0].covariance[0, 0])
        else:  # The inverse of the information at zero.
            variance = 2 / float(self._expected @ self._expected)
        return float(self.theta + np.sqrt(self.theta**2 + 4 * variance)) / 2

    @cached_property
    def group_skew(self) -> Skew:
        """The law of each log frailty given the data, with all else known."""
        gamma = self.penalty.kind == "gamma"
        seen = self.groups.events if gamma else self._expected
        counted, variance = (t / (1 + t * seen) for t in (self.theta, self._theta_for_limits))
        return Skew(counted, variance, np.ones(len(seen)) if gamma else seen * variance)

    def skew(self, subjects: Subjects) -> Skew:
        groups = self.known(subjects)
        return Skew(*(_of_groups(each, groups) for each in vars(self.group_skew).values()))

    def effect_margin(self, z: float) -> Floats:
        """How far a log frailty's limit at the normal score `z` lies from its prediction."""
        skew, theta = self.group_skew, self.theta
        variance = skew.variance
        if theta:
            shared = np.maximum(self.point.effect_variances - skew.counted, 0.0)
            uncertainty, _, slopes = self._along_theta
            variance = variance + shared * self._theta_for_limits / theta
            variance += slopes[:-1] ** 2 * uncertainty.covariance[0, 0]
        # Normal effects sum to zero, which moves them by about what their skewness would.
        return log_gamma_quantile(variance, float(self.penalty.kind == "gamma"), z)

    def known(self, subjects: Subjects) -> Ints:
        """Each subject's group, or `UNKNOWN` for a new one: also one that has no rows here."""
        if not isinstance(subjects, GroupedSubjects):
            raise UnavailableError("This is not available for a fit with a frailty.")
        return np.where(self._present[subjects.groups], subjects.groups, UNKNOWN)

    def check_path(self, rows: Subjects) -> None:
        if self.theta and (self.known(rows) == UNKNOWN).any():
            raise SurvformulaError(
                "A curve along (start, stop) rows needs a known group in every row: a new group's "
                "hazard depends on its whole past. Give a fitted group, or fit with cluster=."
            )

    @cached_property
    def _present(self) -> Ints:
        return np.bincount(self.groups.codes, minlength=self.groups.count)

    def log_frailties(self, subjects: Subjects) -> Floats:
        """Zero in a new group."""
        return _of_groups(self.effects, self.known(subjects))

    def _hazards(self, subjects: Subjects, times: Floats) -> _Hazards:
        baseline, stratum = self.conditional.baseline, int(subjects.strata[0])
        level = cumulate(baseline.hazard(stratum))[positions(baseline.times(stratum), times)]
        new = self.known(subjects) == UNKNOWN
        offset = subjects.offset + self.log_frailties(subjects) + new * _new_group_level(self.point)
        risks = baseline.relative_risks(subjects.x, offset, subjects.strata)
        value = np.outer(level, risks)
        slope, direct = np.ones(value.shape), np.zeros(value.shape)
        assert self.point.objective.law is not None
        if new.any():
            averages = self.point.objective.law.averaged(value[:, new])
            value[:, new], slope[:, new], direct[:, new] = averages
        return _Hazards(value, level, slope * risks, direct)

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        if not self.theta:
            return self.conditional.estimates(subjects, times, quantity)
        cumhaz = self._hazards(subjects, times).value
        return np.exp(-cumhaz) if quantity.what == "survival" else cumhaz

    def _directions(self, x: Floats, groups: Ints) -> list[Floats]:
        """The derivatives of linear predictors in β, in θ and in the common parts of b."""
        _, of_coefficients, of_effects = self._along_theta
        return [
            (x - _of_groups(self.point.slopes, groups)) * self.conditional.cox.covariates.scale,
            (x @ of_coefficients + of_effects[groups])[:, None],
            _of_groups(self.point.of_groups.inverse.common, groups),
        ]

    @cached_property
    def _drifts(self) -> list[Floats]:
        """Minus the derivatives of Λ₀ in the same, by slot. No row's `_directions` are formed."""
        covariates, codes = self.conditional.cox.covariates, self.groups.codes
        block, (_, of_coefficients, of_effects) = self.point.of_groups, self._along_theta
        in_beta = block.curvature.hazard_gradient(covariates.x)[0]
        in_theta = block.curvature.group_gradient(codes, of_effects[:-1, None])[0]
        in_theta[:, 0] += in_beta @ of_coefficients
        in_beta -= block.curvature.group_gradient(codes, self.point.slopes)[0]
        in_beta *= covariates.scale
        drifts = [in_beta, in_theta, block.curvature.group_gradient(codes, block.inverse.common)[0]]
        for drift, (first, last) in product(drifts, pairwise(self.groups.sets.slot_bounds)):
            group_sums.cumulate_rows(drift[first:last], drift[first:last], np.ones(last - first))
        return drifts

    def _key(self, block: int) -> Uncertainty:
        rank = self.point.of_groups.inverse.common.shape[1]
        return self._common.setdefault(int(block), Uncertainty(np.eye(rank)))

    def _baseline(self, stratum: int, times: Floats) -> tuple[Influence, Influence, list[Floats]]:
        """The error of Λ₀: from the events, from the groups' own parts, and minus its gradients."""
        baseline, sets, block = self.conditional.baseline, self.groups.sets, self.point.of_groups
        rows, slots = sets.rows(stratum), sets.slots(stratum)
        where, ones = positions(baseline.times(stratum), times), np.ones(slots.stop - slots.start)
        codes, hi = self.groups.codes[rows], sets.hi[rows] - slots.start
        risk = self.point.sweep.risk[rows] * np.sqrt(block.inverse.own)[codes]
        spared = np.zeros(len(risk))
        if block.curvature.tied is not None:
            spared = risk * sets.fails[rows] * np.append(0.0, block.curvature.tied[0][slots])[hi]
        lo = None if sets.start is None else sets.lo[rows] - slots.start
        rate = block.curvature.variance[slots]
        of_groups = Martingale(self.units, len(sets.hi) + codes, hi, spared, risk, rate, lo)
        of_events = replace(baseline.martingale(stratum), units=self.units)
        drifts = [drift.take(slots.start + where - 1, axis=0) for drift in self._drifts]
        for drift in drifts:
            drift[where == 0] = 0
        return of_events.integral(ones).take(where), of_groups.integral(ones).take(where), drifts

    def _baseline_variance(
        self, events: Influence, groups: Influence, drifts: list[Floats]
    ) -> Floats:
        """From what `_baseline` gives, with θ held fixed."""
        variance = events.variance() + groups.variance() + np.sum(drifts[2] ** 2, axis=1)
        return np.asarray(variance + np.sum(drifts[0] @ self.covariance * drifts[0], axis=1))

    def new_group(self, stratum: int) -> NewGroup:
        baseline = self.conditional.baseline
        theta, of_coefficients, of_effects = self._along_theta
        of_events, of_groups, drifts = self._baseline(stratum, baseline.times(stratum))
        return NewGroup(
            _new_group_level(self.point),
            self._baseline_variance(of_events, of_groups, drifts),
            -drifts[0] @ self.covariance,
            baseline.hazard(stratum).cumsum() * of_effects[UNKNOWN] - drifts[1][:, 0],
            of_coefficients / self.conditional.cox.covariates.scale,
            float(theta.covariance[0, 0]),
        )

    def _subject_directions(self, subjects: Subjects) -> list[Floats]:
        covariates = self.conditional.cox.covariates
        x = covariates.standardise(subjects.x, subjects.offset, subjects.strata)[0]
        return self._directions(x, self.known(subjects))

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        if not self.theta:
            return self.conditional.curve(subject, times, quantity)
        stratum, group = int(subject.strata[0]), int(self.known(subject)[0])
        hazards, size = self._hazards(subject, times), self.units.count
        of_events, of_groups, drifts = self._baseline(stratum, times)
        theta = self._along_theta[0]
        keys = [self.uncertainty, theta, self._key(self.groups.stratum_block[stratum])]
        gradients = dict(zip(keys, drifts, strict=True))
        steps: tuple[Steps, ...] = ()
        if group != UNKNOWN:
            keys[2] = self._key(self.groups.block[group])
            unit = np.array([size - self.groups.count + group])
            sd = np.sqrt(self.point.of_groups.inverse.own[[group]])
            steps = (Steps.of(np.zeros(1, dtype=np.intp), unit, sd, hazards.level),)
        # In place, since these are times × directions.
        for gradient in drifts:
            gradient *= -hazards.slope
        level = hazards.level * hazards.slope[:, 0]
        for key, z in zip(keys, self._subject_directions(subject), strict=True):
            gradient = gradients[key] if key in gradients else np.zeros((len(times), z.size))
            if z.size:
                gradient = blas.dger(1.0, z[0], level, a=gradient.T, overwrite_a=True).T
            gradients[key] = gradient
        gradients[theta] += hazards.direct
        process = Influence(size, len(times), steps) + (of_events + of_groups)
        process = process.scaled(hazards.slope[:, 0])
        curve = Curve(times, hazards.value[:, 0], process, "cumhaz")
        if quantity.what == "survival":
            curve = curve.survival()
            process = process.scaled(-curve.estimate)
            for gradient in gradients.values():
                gradient *= -curve.estimate[:, None]
        return replace(curve, process=replace(process, gradients=gradients))

    def pointwise(
        self, subjects: Subjects, times: Floats, quantity: Quantity
    ) -> tuple[Floats, Floats]:
        if not self.theta:
            return self.conditional.pointwise(subjects, times, quantity)
        return super().pointwise(subjects, times, quantity)

    def together(
        self, subjects: Subjects, times: Floats, quantity: Quantity, since: float
    ) -> Floats | None:
        """The variance of `curve`, for all the subjects from one pass over the rows."""
        if not self.theta:
            return self.conditional.together(subjects, times, quantity, since)
        times = np.append(since, np.maximum(times, since))
        stratum, groups = int(subjects.strata[0]), self.known(subjects)
        hazards = self._hazards(subjects, times)
        of_events, of_groups, drifts = self._baseline(stratum, times)
        x, along, common = self._subject_directions(subjects)
        level, own = hazards.level[:, None], _of_groups(self.point.of_groups.inverse.own, groups)
        units, repeat = np.unique(len(self.groups.codes) + groups, return_inverse=True)
        with_own = np.zeros((len(times), len(units)))
        for term in of_groups.steps:
            term.accumulate(with_own, term.matrix(of_groups.size)[:, units].toarray())
        linked = self.groups.block[groups] == self.groups.stratum_block[stratum]
        gaps = x @ self.covariance
        constant = self._baseline_variance(of_events, of_groups, drifts)
        linear = with_own[:, repeat] * np.sqrt(own) - drifts[0] @ gaps.T
        linear -= drifts[2] @ common.T * linked
        square = own + np.sum(gaps * x, axis=1) + np.sum(common**2, axis=1)
        slope = hazards.slope
        variance = (constant[:, None] + level * (2 * linear + level * square)) * slope**2
        if hazards.level[0]:
            # Take away twice the covariance with the hazard at `since`.
            first = np.zeros(len(times), dtype=np.intp)
            events, of_own = (
                each + each.take(first).scaled(-1.0) for each in (of_events, of_groups)
            )
            change = self._baseline_variance(events, of_own, [each - each[0] for each in drifts])
            cross = (constant + constant[0] - change)[:, None] / 2 + level * linear[0]
            cross += level[0] * (linear + level * square)
            variance += variance[0] - 2 * cross * slope * slope[0]
        in_theta = (level * along.T - drifts[1]) * slope + hazards.direct
        through_theta = (in_theta - in_theta[0]) ** 2 * self._along_theta[0].covariance
        se = np.sqrt(np.maximum(variance, 0) * (level > level[0]) + through_theta)
        return from_cumhaz(np.array([hazards.value - hazards.value[0], se])[:, 1:], quantity.what)


def _new_group_level(point: PenalisedSweep) -> float:
    """What a new group's log hazard needs, since a normal b is predicted by its mode.

    With E expected events and variance v, the mean of b lies ½Ev² below the mode, and moves by
    −Ev with the log baseline. The marginal likelihood has the means sum to zero.
    """
    if isinstance(point.objective.law, Gamma):
        return 0.0
    block = point.of_groups
    shrinkage = block.expected / block.diagonal
    return float(-(shrinkage / block.diagonal).sum() / shrinkage.sum() / 2)


def _of_groups(by_group: Floats, groups: Ints) -> Floats:
    """Each subject's entry, and zero in a new group."""
    values = by_group.take(groups, axis=0)
    values[groups == UNKNOWN] = 0
    return values
