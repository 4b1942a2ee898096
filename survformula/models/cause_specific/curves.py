"""Hazards, overall survival and cumulative incidence from the fits of all the causes."""

from __future__ import annotations

import operator
from collections.abc import Hashable
from functools import reduce
from typing import cast

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, warn
from survformula.formula.design import Subjects
from survformula.inference.curves import Curve
from survformula.inference.hazards import (
    Form,
    cumulate,
    incidence_from,
    incidence_influence,
    positions,
)
from survformula.inference.timeline import Timeline
from survformula.models.cause_specific.fits import CauseFits, CauseOptions
from survformula.models.common.causes import find_cause
from survformula.models.common.curves import Quantity, What
from survformula.models.common.survival import IncidenceResults, SurvivalResults
from survformula.options import check_choice
from survformula.parallel import progress_bar

_FORMS = ("exponential", "plug-in")
_BLOCK_CELLS = 1 << 17
# Past this cumulative hazard survival is nil, so an incidence and its influence stay as they are.
_EXHAUSTED = 50.0
# A step of the hazard so large that rounding shows in the standard error.
_ABSURD_STEP = 1e4


class CauseCurves(SurvivalResults[CauseOptions], IncidenceResults[CauseOptions]):
    """The predictions of a cause-specific fit. Without a cause, a hazard is that of all causes."""

    _fits: CauseFits

    def _quantity(
        self, what: What | None, cause: Hashable | None = None, form: str | None = None
    ) -> Quantity:
        check_choice("form", form, (None, *_FORMS))
        response = self._design.response
        what = what or ("survival" if cause is None else "incidence")
        if what == "survival" and cause is not None:
            raise SurvformulaError(
                "Survival is freedom from every cause, so it takes no cause=. For one cause, ask "
                "for what='incidence' or what='cumhaz'."
            )
        if form is not None and what != "incidence":
            raise SurvformulaError(
                f"form= applies only to an incidence, not to what={what!r}. Leave it out, or name "
                "a cause= and ask for what='incidence'."
            )
        if what == "incidence" and cause is None and len(response.causes) == 1:
            cause = response.causes[0]
        if cause is None and what != "incidence":
            return Quantity(what)
        return Quantity(what, find_cause(response, cause), form or _FORMS[0])

    def _timeline(self, stratum: int, quantity: Quantity) -> Timeline:
        return self._fits.timeline(stratum, quantity.cause)

    def _estimates(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        if quantity.what == "incidence":
            return self._incidences(subjects, times, quantity)
        baselines, stratum = self._fits.baselines, int(subjects.strata[0])
        chosen = baselines if quantity.cause is None else [baselines[quantity.cause]]
        cumhaz = reduce(
            operator.iadd, (b.cumhaz(subjects.x, subjects.offset, stratum, times) for b in chosen)
        )
        return np.exp(-cumhaz) if quantity.what == "survival" else cumhaz

    def _incidences(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        """A block of subjects at a time, since each needs its hazard at every event time."""
        baselines, stratum = self._fits.baselines, int(subjects.strata[0])
        where = positions(baselines[0].times(stratum), times)
        hazards = np.column_stack([b.hazard(stratum)[: where[-1]] for b in baselines])
        risks = np.array(
            [b.relative_risks(subjects.x, subjects.offset, subjects.strata) for b in baselines]
        )
        if len(hazards):
            _check_steps(hazards[0] @ risks)
        values = np.empty((len(times), risks.shape[1]))
        step = max(1, _BLOCK_CELLS // (len(hazards) + 1))
        for first in progress_bar(range(0, risks.shape[1], step), description="Predicting"):
            block = risks[:, first : first + step]
            own = np.outer(block[quantity.cause], hazards[:, quantity.cause]).T
            incidence = incidence_from(own, (block.T @ hazards.T).T, cast(Form, quantity.form))
            values[:, first : first + step] = incidence[where]
        return _bounded(values, quantity)

    def _curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        baselines, stratum = self._fits.baselines, int(subject.strata[0])
        where = positions(baselines[0].times(stratum), times)
        if quantity.what == "cumhaz" and quantity.cause is not None:
            return baselines[quantity.cause].curve(subject.x, subject.offset, stratum, times)
        causes = [b.increments(subject.x, subject.offset, stratum) for b in baselines]
        total = np.sum([each.values for each in causes], axis=0)
        if quantity.cause is None:
            process = reduce(operator.add, (each.integral().take(where) for each in causes))
            curve = Curve(times, cumulate(total)[where], process, "cumhaz")
            return curve.survival() if quantity.what == "survival" else curve
        form = cast(Form, quantity.form)
        estimate = incidence_from(causes[quantity.cause].values, total, form)[where]
        # Later terms are huge and cancel exactly, which in floating point they would not.
        where = np.minimum(where, np.searchsorted(cumulate(total), _EXHAUSTED))
        _check_steps(total[: where[-1]])
        process = incidence_influence(causes, quantity.cause, form).take(where)
        return Curve(times, _bounded(estimate, quantity), process, "incidence")

    def _check_estimates(self, estimates: Floats, quantity: Quantity) -> None:
        if quantity.what == "incidence" and (estimates > 1).any():
            warn(
                "With form='plug-in' the incidence passes 1 here, because the hazard takes large "
                "steps. The default form stays between 0 and 1."
            )


def _check_steps(steps: Floats) -> None:
    if (steps > _ABSURD_STEP).any():
        warn(
            "A subject's hazard is so high that survival falls to zero in one step, so the "
            "incidence is unreliable. Check the units of the covariates in the new data."
        )


def _bounded(incidence: Floats, quantity: Quantity) -> Floats:
    """The default form can pass 1 only by rounding."""
    return np.minimum(incidence, 1.0) if quantity.form == "exponential" else incidence
