"""The fit, and its survival in a given stratum or mixed over the stratum model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survformula.arrays import LARGEST_EXPONENT, Bools, Floats, Ints
from survformula.estimators.fit import Fit, Quantity
from survformula.estimators.partial_strata.binned import (
    STRATUM_MODEL,
    BinnedData,
    PartialStrataOptions,
)
from survformula.estimators.partial_strata.checks import check_not_nested, check_strata, check_ties
from survformula.estimators.partial_strata.em import fit_by_em
from survformula.estimators.partial_strata.influence import Linearisation
from survformula.estimators.partial_strata.process import Baselines
from survformula.formula.design import UNKNOWN, Design, Subjects
from survformula.inference.band_rules import BandRule
from survformula.inference.curves import Curve
from survformula.inference.hazards import positions
from survformula.inference.many_subjects import from_cumhaz, quadratic_errors
from survformula.inference.timeline import Timeline
from survformula.limits import check_result_size
from survformula.missing.completed import Completed

# Subjects, and baselines × times, for which one covariance is quicker than a curve for each.
_FEWEST_TOGETHER, _MOST_TOGETHER = 8, 600


@dataclass(frozen=True, eq=False)
class MixedSubjects(Subjects):
    """With their columns and groups in the stratum model: zeros where the stratum is given."""

    proxies: Floats
    groups: Ints

    def take(self, rows: Ints) -> MixedSubjects:
        plain = vars(super().take(rows))
        return MixedSubjects(**plain, proxies=self.proxies[rows], groups=self.groups[rows])


class PartialStrataFit(Fit):
    """A curve is that of the subject's stratum or, for `UNKNOWN`, a mixture of the strata's."""

    def __init__(self, completed: Completed, options: PartialStrataOptions) -> None:
        self.completed, design = completed, completed.design
        self._problems = check_strata(design)
        _check_size(design)
        sample = BinnedData(design, options.method)
        check_not_nested(sample)
        if options.method == "npmle":
            self._problems += check_ties(sample)
        self.units = completed.units(sample.sets.order)
        self.em = fit_by_em(sample, options)
        self.linear = Linearisation(self.em, self.units)
        self.params = self.em.estimate.coefficients / sample.covariates.scale
        self.uncertainty = self.linear.parameters.mapped(self.linear.unscale[: len(self.params)])
        self.converged = not self.em.problems

    def problems(self) -> list[str]:
        return [*self.em.problems, *self._problems]

    @cached_property
    def _timelines(self) -> dict[int, Timeline]:
        """A stratum is followed while at least one subject is expected to be at risk in it.

        The default interval of its band counts only the rows known to be in it, since a share
        of a failure tells far less about its hazard than a whole one.
        """
        fit, sample, sets = self.em, self.em.sample, self.em.sample.sets
        left = fit.shares[::-1].cumsum(axis=0)[::-1]
        ends = sets.stop[np.count_nonzero(left >= 1, axis=0) - 1]

        def timeline(counted: Bools, moves: Bools, end: float) -> Timeline:
            kept = np.flatnonzero(moves[1:] & (sets.times <= end))
            events = sample.by_position(1.0 * (counted & sets.fails))[kept + 1]
            at_risk = sample.at_risk(1.0 * counted)[kept + 1]
            return Timeline.of_counts(sets.times[kept], events, at_risk, float(end))

        moves, everyone = fit.estimate.hazard > 0, np.ones(len(left), dtype=bool)
        own = {k: timeline(sample.strata == k, moves[:, k], end) for k, end in enumerate(ends)}
        return own | {UNKNOWN: timeline(everyone, moves.sum(axis=1) > 0, ends.min())}

    def timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        return self._timelines[stratum]

    @cached_property
    def band_rule(self) -> BandRule:
        evidence = self.completed.evidence()
        return (
            evidence.for_unknown_strata() if len(self.em.sample.unknown) else evidence.for_curves()
        )

    @cached_property
    def _baselines(self) -> Baselines:
        return Baselines(self.linear)

    def _cumhaz(self, times: Floats) -> tuple[Ints, Floats]:
        """The times' positions, and the baselines there: times × strata."""
        where = positions(self.em.sample.sets.times, times)
        return where, self.em.estimate.cumhaz[where]

    def _risks(self, subjects: Subjects) -> tuple[Floats, Floats]:
        """The standardised covariates, and the relative risks."""
        common = np.zeros(1, dtype=np.intp)
        x, offset = self.em.sample.covariates.standardise(subjects.x, subjects.offset, common)
        return x, np.exp(np.minimum(x @ self.em.estimate.coefficients + offset, LARGEST_EXPONENT))

    def _log_prior(self, subjects: Subjects) -> Floats:
        assert isinstance(subjects, MixedSubjects)
        with np.errstate(divide="ignore"):
            return np.log(self.em.stratum_model.probabilities(subjects.proxies, subjects.groups))

    def estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        baselines, risks = self._cumhaz(times)[1], self._risks(subjects)[1]
        stratum = int(subjects.strata[0])
        if stratum != UNKNOWN:
            cumhaz = np.outer(baselines[:, stratum], risks)
        else:
            cumhaz = mixed_cumhaz(self._log_prior(subjects), baselines, risks)
        return np.exp(-cumhaz) if quantity.what == "survival" else cumhaz

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        estimate = self.estimates(subject, times, Quantity("cumhaz"))[:, 0]
        where, weights, direct, along = self._derivatives(subject, times)
        process = self._baselines.process(where, weights[:, 0], direct[:, 0], along[0])
        curve = Curve(times, estimate, process, "cumhaz")
        return curve.survival() if quantity.what == "survival" else curve

    def together(
        self, subjects: Subjects, times: Floats, quantity: Quantity, since: float
    ) -> Floats | None:
        """Every subject's influence is linear in that on θ, and on the baselines at two times."""
        count, size = len(subjects.index), self.em.sample.nstrata
        if count < _FEWEST_TOGETHER or size * len(times) > min(_MOST_TOGETHER, size * 4 * count):
            return None
        times = np.append(since, np.maximum(times, since))
        where, weights, direct, along = self._derivatives(subjects, times)
        nparams, shared = along.shape[2], len(times) * size
        covariance = self._baselines.process(
            np.append(where.repeat(size), where[-1:].repeat(nparams)),
            np.vstack([np.tile(np.eye(size), (len(times), 1)), np.zeros((nparams, size))]),
            np.eye(shared + nparams, nparams, -shared),
            np.eye(nparams),
        ).covariance()
        cumhaz = self.estimates(subjects, times, Quantity("cumhaz"))
        found = np.array([cumhaz[1:] - cumhaz[0]] * 2)
        for k in range(1, len(times)):
            own = np.r_[:size, k * size : (k + 1) * size, shared : shared + nparams]
            in_theta = np.einsum("sk,skq->sq", direct[k] - direct[0], along)
            gradient = np.hstack([-weights[0], weights[k], in_theta])
            found[1, k - 1] = quadratic_errors(gradient, covariance[np.ix_(own, own)])
        # Where nothing has happened yet the terms cancel, but for rounding.
        found[1] *= found[0] != 0
        return from_cumhaz(found, quantity.what)

    def _derivatives(
        self, subjects: Subjects, times: Floats
    ) -> tuple[Ints, Floats, Floats, Floats]:
        """The times' positions, and the cumulative hazards' derivatives: times × subjects × strata.

        They are in the baselines, and in a subject's log risk and log odds of the later strata.
        Last come the derivatives of those in θ, subjects × strata × parameters.
        """
        (where, baselines), (x, risks) = self._cumhaz(times), self._risks(subjects)
        size, baselines, risks = baselines.shape[1], baselines[:, None], risks[:, None]
        direct = np.zeros((len(times), len(x), size))
        along = np.zeros((len(x), size, len(self.linear.unscale)))
        along[:, 0, : x.shape[1]] = x
        shares: Floats
        if subjects.strata[0] != UNKNOWN:
            shares = np.eye(size)[subjects.strata]
        else:
            # The strata's shares among such subjects who survive to each time.
            log_prior = self._log_prior(subjects)
            shares = _normalised(log_prior - risks * baselines)
            direct[:, :, 1:] = (_normalised(log_prior) - shares)[:, :, 1:]
            along[:, 1:, x.shape[1] :] = self._odds(subjects)
        # Before its first jump a baseline has no variance, which rounding must not give it.
        weights = risks * shares * (baselines > 0)
        direct[:, :, 0] = np.sum(weights * baselines, axis=2)
        return where, weights, direct, along

    def _odds(self, subjects: Subjects) -> Floats:
        """The derivatives of subjects' log odds of each later stratum in the standardised γ."""
        assert isinstance(subjects, MixedSubjects)
        regression, nparams = self.em.stratum_model, len(self.params)
        groups = np.eye(len(regression.parts))[subjects.groups]
        later = np.eye(self.em.sample.nstrata - 1)
        slopes = np.einsum("sg,kl,sj->skglj", groups, later, subjects.proxies)
        return slopes.reshape(len(groups), len(later), -1) @ self.linear.unscale[nparams:, nparams:]


def mixed_cumhaz(log_prior: Floats, baselines: Floats, risks: Floats) -> Floats:
    """Times × subjects, from subjects × strata and times × strata."""
    # −log Σ π exp(−rΛ), less its value at Λ = 0, which is zero only up to rounding.
    baselines = np.vstack([np.zeros(baselines.shape[1]), baselines])
    total = np.full((len(baselines), len(risks)), -np.inf)
    for own, baseline in zip(log_prior.T, baselines.T, strict=True):
        np.logaddexp(total, own - np.outer(baseline, risks), out=total)
    return np.asarray(total[0] - total[1:])


def _check_size(design: Design) -> None:
    """Before EM, the largest arrays of `Chain` and of `Linearisation`."""
    assert design.strata is not None
    size, model = len(design.strata.labels), design.auxiliary[STRATUM_MODEL]
    what, groups = "The standard errors", len(model.groups.labels) if model.groups else 1
    check_result_size(6 * size**2 * design.nobs, what, "Use fewer strata or rows.")
    nparams = len(design.columns) + groups * (size - 1) * len(model.columns)
    check_result_size(
        nparams * design.nobs, what, f"Use fewer strata, or fewer terms in {STRATUM_MODEL}."
    )


def _normalised(logs: Floats) -> Floats:
    odds = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))
