"""Survival in a given stratum or, where none is given, mixed over the stratum model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from survformula.arrays import LARGEST_EXPONENT, Bools, Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.design import UNKNOWN, Subjects
from survformula.inference.curves import Curve
from survformula.inference.hazards import positions
from survformula.inference.timeline import Timeline
from survformula.models.common.curves import Quantity
from survformula.models.common.survival import SurvivalResults
from survformula.models.partial_strata.em import PartialStrataFit
from survformula.models.partial_strata.influence import Linearisation
from survformula.models.partial_strata.process import Baselines
from survformula.models.partial_strata.sample import (
    STRATUM_MODEL,
    PartialStrataOptions,
)


@dataclass(frozen=True, eq=False)
class MixedSubjects(Subjects):
    """With their columns and groups in the stratum model: zeros where the stratum is given."""

    proxies: Floats
    groups: Ints

    def take(self, rows: Ints) -> MixedSubjects:
        plain = vars(super().take(rows))
        return MixedSubjects(**plain, proxies=self.proxies[rows], groups=self.groups[rows])


class MixtureCurves(SurvivalResults[PartialStrataOptions]):
    """The predictions of a fit with unknown strata."""

    _requires_strata = False
    _fit: PartialStrataFit
    _linear: Linearisation

    def predict(self, newdata: object = None) -> pd.Series:
        """The linear predictor, uncentred and with any offset, for `newdata` or the fitted rows."""
        subjects = super()._subjects(newdata, require_strata=False)
        return pd.Series(subjects.x @ self._params + subjects.offset, index=subjects.index)

    def baseline_cumhaz(self) -> pd.DataFrame:
        """Each stratum's cumulative hazard with every design column and the offset at zero.

        Returns
        -------
        pandas.DataFrame
            Columns stratum, time, cumhaz and se, at the times when a stratum's hazard moves.
        """
        assert self._design.strata is not None
        zeros, frames = np.zeros((1, len(self._names))), []
        for code, label in enumerate(self._design.strata.labels):
            subject = Subjects(pd.RangeIndex(1), zeros, np.zeros(1), np.array([code]))
            curve = self._curve(subject, self._timelines[code].times, Quantity("cumhaz"))
            columns = {"time": curve.times, "cumhaz": curve.estimate, "se": curve.se}
            frames.append(pd.DataFrame({"stratum": np.full(len(curve.times), label), **columns}))
        return pd.concat(frames, ignore_index=True)

    def _subjects(self, newdata: object, *, require_strata: bool = True) -> Subjects:
        return self._with_proxies(super()._subjects(newdata, require_strata=False), newdata)

    def _one_subject(self, subject: object) -> Subjects:
        return self._with_proxies(super()._one_subject(subject), subject)

    def _with_proxies(self, subjects: Subjects, newdata: object) -> MixedSubjects:
        model, mixed = self._design.auxiliary[STRATUM_MODEL], subjects.strata == UNKNOWN
        proxies: Floats = np.zeros((len(mixed), len(model.columns)))
        groups = np.zeros_like(subjects.strata)
        if mixed.any() and newdata is None:
            proxies, groups = model.x, model.groups.codes if model.groups else groups
        elif mixed.any():
            try:
                coded = model.spec.encode(newdata)
            except SurvformulaError as error:
                assert self._design.strata is not None
                raise SurvformulaError(
                    f"Give each subject's stratum ({listing(self._design.strata.names)}), or else "
                    f"the columns of stratum_model, to average over the strata. {error}"
                ) from None
            proxies, groups = coded.x, coded.strata
        return MixedSubjects(
            **vars(subjects), proxies=proxies * mixed[:, None], groups=groups * mixed
        )

    @cached_property
    def _timelines(self) -> dict[int, Timeline]:
        """A stratum is followed while at least one subject is expected to be at risk in it.

        The default interval of its band counts only the rows known to be in it, since a share
        of a failure tells far less about its hazard than a whole one.
        """
        fit, sample, sets = self._fit, self._fit.sample, self._fit.sample.sets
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

    def _timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        return self._timelines[stratum]

    @property
    def _uneven(self) -> bool:
        return len(self._fit.sample.unknown) > 0 or super()._uneven

    @cached_property
    def _baselines(self) -> Baselines:
        return Baselines(self._linear)

    def _cumhaz(self, times: Floats) -> tuple[Ints, Floats]:
        """The times' positions, and the baselines there: times × strata."""
        where = positions(self._fit.sample.sets.times, times)
        return where, self._fit.estimate.cumhaz[where]

    def _risks(self, subjects: Subjects) -> tuple[Floats, Floats]:
        """The standardised covariates, and the relative risks."""
        common = np.zeros(1, dtype=np.intp)
        x, offset = self._fit.sample.covariates.standardise(subjects.x, subjects.offset, common)
        return x, np.exp(np.minimum(x @ self._fit.estimate.coefficients + offset, LARGEST_EXPONENT))

    def _log_prior(self, subjects: Subjects) -> Floats:
        assert isinstance(subjects, MixedSubjects)
        with np.errstate(divide="ignore"):
            return np.log(self._fit.stratum_model.probabilities(subjects.proxies, subjects.groups))

    def _estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        baselines, risks = self._cumhaz(times)[1], self._risks(subjects)[1]
        stratum = int(subjects.strata[0])
        if stratum != UNKNOWN:
            cumhaz = np.outer(baselines[:, stratum], risks)
        else:
            # −log Σ π exp(−rΛ), less its value at Λ = 0, which is zero only up to rounding.
            baselines = np.vstack([np.zeros(baselines.shape[1]), baselines])
            total = np.full((len(baselines), len(risks)), -np.inf)
            for log_prior, baseline in zip(self._log_prior(subjects).T, baselines.T, strict=True):
                np.logaddexp(total, log_prior - np.outer(baseline, risks), out=total)
            cumhaz = total[0] - total[1:]
        return np.exp(-cumhaz) if quantity.what == "survival" else cumhaz

    def _curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        estimate = self._estimates(subject, times, Quantity("cumhaz"))[:, 0]
        process = self._baselines.process(*self._derivatives(subject, times))
        curve = Curve(times, estimate, process, "cumhaz")
        return curve.survival() if quantity.what == "survival" else curve

    def _derivatives(self, subject: Subjects, times: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """The times' positions, and the cumulative hazard's derivatives there.

        They are in the baselines, and in the subject's log risk and log odds of the later strata.
        Last come the derivatives of those in θ.
        """
        (where, baselines), (x, risk) = self._cumhaz(times), self._risks(subject)
        direct = np.zeros(baselines.shape)
        along = np.zeros((baselines.shape[1], len(self._linear.unscale)))
        along[0, : x.shape[1]] = x[0]
        shares: Floats
        if subject.strata[0] != UNKNOWN:
            shares = np.eye(baselines.shape[1])[subject.strata]
        else:
            # The strata's shares among such subjects who survive to each time.
            log_prior = self._log_prior(subject)
            shares = _normalised(log_prior - risk * baselines)
            direct[:, 1:] = (_normalised(log_prior) - shares)[:, 1:]
            along[1:, x.shape[1] :] = self._odds(subject)
        # Before its first jump a baseline has no variance, which rounding must not give it.
        weights = risk * shares * (baselines > 0)
        direct[:, 0] = np.einsum("tk,tk->t", weights, baselines)
        return where, weights, direct, along

    def _odds(self, subject: Subjects) -> Floats:
        """The derivatives of a subject's log odds of each later stratum in the standardised γ."""
        assert isinstance(subject, MixedSubjects)
        regression, nparams = self._fit.stratum_model, len(self._names)
        group = np.eye(len(regression.parts))[subject.groups]
        slopes = np.kron(group, np.kron(np.eye(self._fit.sample.nstrata - 1), subject.proxies))
        return slopes @ self._linear.unscale[nparams:, nparams:]


def _normalised(logs: Floats) -> Floats:
    odds = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))
