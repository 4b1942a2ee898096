"""The weighted sum of one stratum's risks under proportional hazards, for one cause or several.

With relative risks r and baselines Λ, a column for each cause, every term of the sum and of its
derivatives is a product of relative risks and exp(−r·Λ). So only exp(−r·Λ) is interpolated from a
skeleton of subjects, and the cost is linear in the subjects and in the times.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from weakref import WeakValueDictionary

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.core.row_blocks import stacked, summed
from survformula.formula.design import Subjects
from survformula.inference.baseline import Baseline
from survformula.inference.hazards import (
    Form,
    cumulate,
    positions,
    share,
    share_slope,
)
from survformula.inference.influence import Influence
from survformula.inference.skeleton import skeleton, spanning, spread
from survformula.inference.units import Uncertainty

_PROBES = 20
_LOG_STEP = 0.25
_LOG_BAND = 14.0
_TINY = 1e-300
_ROUNDING = 1e-12
_CENTRAL: WeakValueDictionary[tuple[Baseline, int], Influence] = WeakValueDictionary()


def _central_influence(baseline: Baseline, stratum: int) -> Influence:
    """On the central cumulative hazard. It is as large as the design, so the sums share one."""
    if (found := _CENTRAL.get((baseline, stratum))) is None:
        found = _CENTRAL[baseline, stratum] = baseline.central(stratum).integral()
    return found


class ProportionalSum:
    """Σ weight × risk of any failure or, with a `cause`, of that one.

    A subject's risk is its row of `loadings` times `basis`.
    """

    def __init__(
        self,
        baselines: Sequence[Baseline],
        subjects: Subjects,
        weights: Floats,
        cause: int | None,
        form: Form,
    ) -> None:
        self._baselines, self._cause, self._form = baselines, cause, form
        self._stratum = stratum = int(subjects.strata[0])
        self._times = baselines[0].times(stratum)
        self._hazards = np.column_stack([each.hazard(stratum) for each in baselines])
        self._cumhaz = cumulate(self._hazards)
        self._central = [_central_influence(each, stratum) for each in baselines]
        where = subjects.x, subjects.offset, np.array([stratum])
        risks = np.column_stack([each.relative_risks(*where) for each in baselines])
        probes = -self._probes(risks)

        def survival(rows: Ints | slice) -> Floats:
            exponent = risks[rows] * probes if len(probes) == 1 else risks[rows] @ probes
            return np.exp(exponent, out=exponent)

        rows, self.loadings = skeleton(survival, len(risks), spread(risks), threaded=True)
        self._risks = risks[rows].T
        if cause is not None:
            self.loadings *= risks[:, [cause]]
        self._totals = weights @ self.loadings
        centre = baselines[0].fit.covariates.centre[stratum]

        def moments(factor: Floats) -> Floats:
            def some(rows: slice) -> Floats:
                # A change in β moves a subject's hazard by x − centre more than the central one's.
                terms = np.ones((1 + len(centre), rows.stop - rows.start))
                np.subtract(subjects.x[rows], centre, out=terms[1:].T)
                terms *= factor[rows]
                return np.dot(self.loadings[rows].T, terms.T)

            return summed(some, *subjects.x.shape)

        self._own = moments(weights) if cause is not None else None
        self._by_cause = [moments(weights * risk) for risk in risks.T]

    def _probes(self, risks: Floats) -> Floats:
        """Points on the path of Λ, causes × points. With several causes the path wanders."""
        slots, least, most = np.arange(len(self._cumhaz), dtype=float), risks.min(0), risks.max(0)
        places = [slots[[0, -1]]]
        for cumhaz, highest in zip(self._cumhaz.T, most, strict=True):
            if cumhaz[-1] > 0:
                # Before that, survival is linear in Λ for everyone.
                first = min(max(cumhaz[cumhaz > 0][0] / 4, 1e-4 / max(highest, _TINY)), cumhaz[-1])
                ticks = np.append(
                    _geometric(first, cumhaz[-1]), np.linspace(0, cumhaz[-1], _PROBES)
                )
                places.append(np.interp(ticks, cumhaz, slots))
        if len(most) > 1:
            # The path turns most sharply at the end, where few are at risk and steps are large.
            late = slots[-1] - np.arange(min(2 * slots[-1], 2 * _PROBES)) / 2
            places += [slots[spread(slots[:, None], 2 * _PROBES)], late]
        path = np.array([np.interp(np.concatenate(places), slots, each) for each in self._cumhaz.T])
        if len(most) > 1:
            return path
        # With one cause, the points that tell apart a range of relative risks are enough.
        scale = np.union1d(
            _geometric(*np.maximum([least[0], most[0]], _TINY)), risks[spread(risks)]
        )
        return path[:, spanning(np.exp(-np.outer(path, scale)), _ROUNDING)[0]]

    def basis(self, times: Floats) -> Floats:
        where = positions(self._times, times)
        if self._cause is not None:
            return self._steps(where[-1])[0][where]

        def failure(rows: slice) -> Floats:
            exponent = np.dot(self._cumhaz[where[rows]], -self._risks)
            return np.subtract(1, np.exp(exponent, out=exponent), out=exponent)

        return stacked(failure, len(where), self._risks.shape[1])

    def estimate(self, times: Floats, basis: Floats) -> Floats:
        total = basis @ self._totals
        return np.maximum(total, 0.0)

    def process(self, times: Floats, basis: Floats, sign: float) -> Influence:
        """The influence on `sign` × the sum through the fit, for fixed subjects."""
        where, parts = positions(self._times, times), []
        by_cause = [sign * moments for moments in self._by_cause]
        if self._cause is None:
            for index, moments in enumerate(by_cause):
                parts.append(self._cumulative(index, where, basis, moments))
            return Influence.joined(parts)
        assert self._own is not None
        _, direct, indirect = self._steps(len(self._times))
        for index, moments in enumerate(by_cause):
            # As in `hazards.incidence_influence`, summed over the subjects.
            slopes = indirect @ moments
            if index == self._cause:
                slopes += direct @ (sign * self._own)
            central = self._baselines[index].central(self._stratum)
            gradient = cumulate(slopes[:, 1:] * self._hazards[:, [index]])[where]
            parts += [
                central.integral(slopes[:, 0]).take(where),
                self._through_coefficients(index, gradient),
                self._cumulative(index, where, basis, moments),
            ]
        return Influence.joined(parts)

    def _steps(self, count: int) -> tuple[Floats, Floats, Floats]:
        """For the skeleton at the first slots, per unit of the cause's relative risk.

        The incidence; its slope in the cause's own increment; and the part of its slope in any
        increment that does not depend on the time at which the incidence is read.
        """
        total = self._hazards[:count] @ self._risks
        before, own = (
            np.exp(-self._cumhaz[:count] @ self._risks),
            self._hazards[:count, self._cause],
        )
        shares = share(total, self._form)
        direct = before * shares
        incidence = cumulate(direct * own[:, None])
        return (
            incidence,
            direct,
            before * own[:, None] * share_slope(total, self._form, shares) + incidence[1:],
        )

    def _cumulative(self, index: int, where: Ints, basis: Floats, moments: Floats) -> Influence:
        """Through a cause's cumulative hazard, given the `moments` with 1 and x − centre."""
        # The risk of any failure has the slope 1 − risk in it, and a cause's has −risk.
        level = moments.sum(axis=0) * (self._cause is None)
        slope, cumhaz = level[0] - basis @ moments[:, 0], self._cumhaz[where, index]
        whole, sources = self._central[index], self._baselines[index].coefficient_gradients()

        def gradient(key: Uncertainty, rows: slice) -> Floats:
            parts = []
            if key in whole.gradients:
                parts.append(whole.gradients[key].take(where[rows], axis=0) * slope[rows, None])
            if key in sources:
                slopes = level[1:] @ sources[key] - basis[rows] @ (moments[:, 1:] @ sources[key])
                parts.append(slopes * cumhaz[rows, None])
            return reduce(operator.iadd, parts)

        gradients = {
            key: stacked(partial(gradient, key), *basis.shape)
            for key in {**whole.gradients, **sources}
        }
        return replace(replace(whole, gradients={}).take(where).scaled(slope), gradients=gradients)

    def _through_coefficients(self, index: int, gradient: Floats) -> Influence:
        baseline = self._baselines[index]
        gradients = {key: gradient @ g for key, g in baseline.coefficient_gradients().items()}
        return Influence(baseline.units.count, len(gradient), (), gradients)


def risk_bands(baselines: Sequence[Baseline], subjects: Subjects) -> Ints:
    """Number the subjects by the order of size of their relative risks: usually all alike.

    A relative risk multiplies the error of interpolation, so very unlike ones must not be mixed.
    """
    bands = np.zeros(len(subjects.index), dtype=np.intp)
    strata = subjects.strata if np.ptp(subjects.strata) else subjects.strata[:1]
    for each in baselines:
        risks = each.relative_risks(subjects.x, subjects.offset, strata)
        logs = np.log(np.maximum(risks, _TINY))
        own = np.rint((logs - logs.mean()) / _LOG_BAND).astype(np.intp)
        bands = bands * (np.ptp(own) + 1) + own - own.min()
    return bands


def _geometric(first: float, last: float) -> Floats:
    return np.geomspace(first, last, 2 + int((np.log(last) - np.log(first)) / _LOG_STEP))
