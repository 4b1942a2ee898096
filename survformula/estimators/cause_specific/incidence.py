"""Cumulative incidence from the baselines of all the causes: F_j(t) = Σ S(u−) dΛ_j(u)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.errors import warn
from survformula.formula.design import Subjects
from survformula.inference.baseline import Baseline
from survformula.inference.curves import Curve
from survformula.inference.hazards import (
    Form,
    cumulate,
    incidence_from,
    incidence_influence,
    positions,
)
from survformula.parallel import progress_bar

_BLOCK_CELLS = 1 << 17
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
