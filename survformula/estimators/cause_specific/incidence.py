"""Cumulative incidence from the baselines of all the causes: F_j(t) = Σ S(u−) dΛ_j(u)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.errors import warn
from survformula.estimators.cause_specific.joint import cause_and_form
from survformula.estimators.cox.fit import ProportionalFit
from survformula.estimators.fit import Quantity
from survformula.estimators.time_varying.fit import TimeVaryingFit
from survformula.formula.design import Subjects
from survformula.inference.baseline import Baseline
from survformula.inference.curves import Curve
from survformula.inference.hazards import (
    Form,
    cumulate,
    incidence_from,
    incidence_influence,
    incidence_slopes,
    positions,
    share,
    survival_from,
)
from survformula.inference.many_subjects import pointwise, total_pointwise, worth_sharing
from survformula.inference.shared_hazards import SharedHazard, Slopes, Span
from survformula.parallel import progress_bar

_BLOCK_CELLS = 1 << 17
_DIRECT_CELLS = 1 << 22
# Past this cumulative hazard survival is nil, so an incidence and its influence stay as they are.
_EXHAUSTED = 50.0
# A step of the hazard so large that rounding shows in the standard error.
_ABSURD_STEP = 1e4


def incidences(
    baselines: Sequence[Baseline], subjects: Subjects, times: Floats, cause: int, form: Form
) -> Floats:
    """A block of subjects at a time, since each needs its hazard at every event time."""
    stratum = int(subjects.strata[0])
    where = positions(baselines[0].times(stratum), times)
    hazards = np.column_stack([b.hazard(stratum)[: where[-1]] for b in baselines])
    risks = np.array(
        [b.relative_risks(subjects.x, subjects.offset, subjects.strata) for b in baselines]
    )
    if len(hazards):
        check_steps(hazards[0] @ risks)
    values = np.empty((len(times), risks.shape[1]))
    step = max(1, _BLOCK_CELLS // (len(hazards) + 1))
    for first in progress_bar(range(0, risks.shape[1], step), description="Predicting"):
        block = risks[:, first : first + step]
        own = np.outer(block[cause], hazards[:, cause]).T
        values[:, first : first + step] = incidence_from(own, (block.T @ hazards.T).T, form)[where]
    return bounded(values, form)


def incidence_curve(
    baselines: Sequence[Baseline], subject: Subjects, times: Floats, cause: int, form: Form
) -> Curve:
    stratum = int(subject.strata[0])
    where = positions(baselines[0].times(stratum), times)
    causes = [b.increments(subject.x, subject.offset, stratum) for b in baselines]
    total = np.sum([each.values for each in causes], axis=0)
    estimate = incidence_from(causes[cause].values, total, form)[where]
    process = incidence_influence(causes, cause, form).take(while_surviving(total, where))
    return Curve(times, bounded(estimate, form), process, "incidence")


def many_incidences(
    fits: Sequence[ProportionalFit] | Sequence[TimeVaryingFit],
    subjects: Subjects,
    times: Floats,
    quantity: Quantity,
    direct: Callable[[Subjects, Floats, int, Form], Floats],
) -> Floats:
    """What `direct` gives, at a cost that is not the product of the subjects and the events."""
    (cause, form), count = cause_and_form(quantity), len(subjects.index)
    if count * fits[0].completed.design.nobs <= _DIRECT_CELLS:
        return direct(subjects, times, cause, form)
    hazards = [fit.shared_hazard(subjects) for fit in fits]
    span = _Incidences(
        hazards, lambda rows: direct(subjects.take(rows), times, cause, form), quantity, times[-1]
    )
    # Subjects who are alike must tie exactly, as a concordance counts them.
    columns = np.column_stack([subjects.x, subjects.offset]) + 0.0
    keys = np.ascontiguousarray(columns).view(f"V{8 * columns.shape[1]}")[:, 0]
    _, distinct, repeat = np.unique(keys, return_index=True, return_inverse=True)
    values = np.empty((len(times), count))
    if len(extreme := span.fill(values, np.sort(distinct))):
        values[:, extreme] = span.exact(extreme)
    return bounded(np.maximum.accumulate(values[:, distinct[repeat]], axis=0), form)


class _Incidences(Span):
    """An incidence at any time is linear in the survival that weighs its cause's increments."""

    def __init__(
        self,
        hazards: Sequence[SharedHazard],
        direct: Callable[[Ints], Floats],
        quantity: Quantity,
        end: float,
    ) -> None:
        cause, form = cause_and_form(quantity)

        def weighed(increments: Sequence[Floats]) -> Slopes:
            total = reduce(np.add, increments)
            weights = survival_from(total, form)[:-1] * share(total, form)
            estimate = np.einsum("ts,ts->s", weights, increments[cause])
            return Slopes(estimate, [weights * (k == cause) for k in range(len(hazards))])

        super().__init__(hazards, weighed, -np.inf, end)
        self._direct = direct

    def exact(self, subjects: Ints) -> Floats:
        return self._direct(subjects)

    def values(self, known: Ints, combinations: Floats, subjects: Ints) -> Floats:
        return self._direct(known) @ combinations.T


def causes_together(
    fits: Sequence[ProportionalFit] | Sequence[TimeVaryingFit],
    subjects: Subjects,
    times: Floats,
    quantity: Quantity,
    since: float,
) -> Floats | None:
    """`Fit.together`, given the fit of each cause."""
    if not worth_sharing(len(subjects.index), len(times)):
        return None
    size = fits[0].units.count
    if quantity.what != "incidence":
        chosen = fits if quantity.cause is None else [fits[quantity.cause]]
        hazards = [fit.shared_hazard(subjects) for fit in chosen]
        return total_pointwise(hazards, quantity.what, size, times, since)
    cause, form = cause_and_form(quantity)

    def at_end(increments: Sequence[Floats]) -> Slopes:
        total = reduce(np.add, increments)
        incidence, slope, by_own, by_other = incidence_slopes(increments[cause], total, form)
        slope *= incidence[-1]
        by_own += slope
        by_other += slope
        return Slopes(incidence[-1], [by_own if k == cause else by_other for k in range(len(fits))])

    found = pointwise([fit.shared_hazard(subjects) for fit in fits], at_end, size, times, since)
    found[0] = bounded(found[0], form)
    return found


def while_surviving(total: Floats, where: Ints) -> Ints:
    """The positions at which to read an incidence's influence: none past the end of survival.

    Later terms are huge and cancel exactly, which in floating point they would not.
    """
    where = np.minimum(where, np.searchsorted(cumulate(total), _EXHAUSTED))
    check_steps(total[: where[-1]])
    return where


def check_steps(steps: Floats) -> None:
    if (steps > _ABSURD_STEP).any():
        warn(
            "A subject's hazard is so high that survival falls to zero in one step, so the "
            "incidence is unreliable. Check the units of the covariates in the new data."
        )


def bounded(incidence: Floats, form: Form) -> Floats:
    """The default form can pass 1 only by rounding."""
    return np.minimum(incidence, 1.0) if form == "exponential" else incidence
