"""The predictors of cause-specific Cox models, which give estimates but no errors."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from survformula.arrays import LARGEST_EXPONENT, Floats
from survformula.errors import SurvformulaError, listing
from survformula.estimators.cause_specific.fit import CauseSpecificFit
from survformula.estimators.cause_specific.incidence import bounded, check_steps
from survformula.estimators.cause_specific.varying import VaryingCausesFit
from survformula.estimators.fit import Quantity
from survformula.formula.design import Subjects
from survformula.formula.factors import find_level
from survformula.inference.hazards import Form, cumulate, incidence_from, positions
from survformula.inference.timeline import Timeline
from survformula.options import check_choice
from survformula.results.storage.document import Node
from survformula.results.storage.predictors.base import (
    Context,
    Stored,
    all_numbers,
    check_count,
    from_cumhaz,
    read_hazards,
    refuse_times,
)
from survformula.results.storage.predictors.varying import TimeVarying
from survformula.results.storage.values import read_levels, write_value


class Competing(Stored):
    """Its curves are for all causes together, until `of` picks one."""

    curves_given = ("survival", "cumhaz", "incidence")
    cause: int | None = None
    form: Form = "exponential"
    together: list[Timeline]
    """By stratum, for all the causes."""

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, context)
        self.causes = read_levels(node["causes"])
        if not self.causes or len(self.params) % len(self.causes):
            node.refuse("needs as many coefficients for each cause")
        self.by_cause = self.params.reshape(len(self.causes), len(self.params) // len(self.causes))

    def _timelines_of(self, cause: int) -> list[Timeline]:
        raise NotImplementedError

    def _increments(self, subjects: Subjects, cause: int | None) -> Floats:
        """The times of `together` × subjects, for one cause or for all."""
        raise NotImplementedError

    def _cumhaz(self, subjects: Subjects, times: Floats) -> Floats:
        raise NotImplementedError

    def _chosen(self, cause: Hashable | None) -> int:
        only = 0 if len(self.causes) == 1 else -1
        if (position := only if cause is None else find_level(cause, self.causes)) < 0:
            raise SurvformulaError(f"Give cause= one of {listing(self.causes)}.")
        return position

    def of(self, what: str, cause: Hashable | None, form: Any) -> Self:
        check_choice("form", form, (None, "exponential", "plug-in"))
        if cause is None and what != "incidence":
            return self
        view = copy.copy(self)
        view.cause, view.form = self._chosen(cause), form or self.form
        view.timelines = self._timelines_of(view.cause)
        if what == "incidence":
            view.cells = self.cells + max(len(line.times) for line in self.together)
        return view

    def curves(self, subjects: Subjects, times: Floats, what: str, errors: bool) -> list[Floats]:
        if what != "incidence":
            return from_cumhaz(what, self._cumhaz(subjects, times))
        own, total = self._increments(subjects, self.cause), self._increments(subjects, None)
        check_steps(total[:1])
        at = positions(self.together[subjects.strata[0]].times, times)
        return [bounded(incidence_from(own, total, self.form)[at], self.form)]


class _Stratum(NamedTuple):
    times: Floats
    end: float
    centre: Floats
    offsets: Floats
    hazards: Floats
    """Times × causes."""

    @classmethod
    def read(cls, node: Node, width: int, causes: int) -> _Stratum:
        times = node["times"].times()
        hazards = read_hazards(node["hazards"], len(times), causes)
        centre, offsets = node["centre"].array(width), node["offsets"].array(causes)
        return cls(times, node["end"].number(), centre, offsets, hazards)


class CauseSpecific(Competing):
    kind: ClassVar[str] = "cause-specific"

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, context)
        check_count(node, self.params, context.width * len(self.causes))
        baselines = node["baselines"].each(context.strata)
        self.strata = [_Stratum.read(each, context.width, len(self.causes)) for each in baselines]
        self.timelines = self.together = [Timeline(s.times, s.end, None) for s in self.strata]

    @classmethod
    def write(cls, fit: CauseSpecificFit, errors: bool) -> dict[str, Any]:
        covariates, baselines = fit.fits[0].cox.covariates, []
        shifts = np.array([each.cox.sweep.shift for each in fit.fits])
        for stratum in range(fit.sets.nstrata):
            entries = {
                "centre": covariates.centre[stratum],
                "offsets": covariates.offset_centre[stratum] + shifts,
                "end": fit.timeline(stratum, Quantity("cumhaz")).end,
                "times": fit.baselines[0].times(stratum),
                "hazards": np.column_stack([each.hazard(stratum) for each in fit.baselines]),
            }
            baselines.append(all_numbers(entries))
        return {"causes": write_value(fit.completed.design.response.causes), "baselines": baselines}

    def _timelines_of(self, cause: int) -> list[Timeline]:
        return [Timeline(s.times[s.hazards[:, cause] > 0], s.end, None) for s in self.strata]

    def linear(self, subjects: Subjects, times: object) -> pd.Series | pd.DataFrame:
        refuse_times(times)
        values = subjects.x @ self.by_cause.T + subjects.offset[:, None]
        if self.cause is not None:
            return pd.Series(values[:, self.cause], index=subjects.index)
        return pd.DataFrame(values, subjects.index, pd.Index(self.causes, name="cause"))

    def _factors(self, subjects: Subjects, cause: int | None) -> tuple[Floats, Floats]:
        """Times × causes of baseline increments, and causes × subjects of relative risks."""
        stratum = self.strata[subjects.strata[0]]
        eta = (subjects.x - stratum.centre) @ self.by_cause.T
        eta += subjects.offset[:, None] - stratum.offsets
        chosen = slice(None) if cause is None else slice(cause, cause + 1)
        return stratum.hazards[:, chosen], np.exp(np.minimum(eta, LARGEST_EXPONENT)).T[chosen]

    def _increments(self, subjects: Subjects, cause: int | None) -> Floats:
        hazards, risks = self._factors(subjects, cause)
        return hazards @ risks

    def _cumhaz(self, subjects: Subjects, times: Floats) -> Floats:
        hazards, risks = self._factors(subjects, self.cause)
        return cumulate(hazards)[positions(self.together[subjects.strata[0]].times, times)] @ risks


class VaryingCauses(Competing):
    kind: ClassVar[str] = "cause-specific time-varying"

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, context)
        pairs = zip(node["hazards"].each(len(self.causes)), self.by_cause, strict=True)
        self.each = [TimeVarying(one, replace(context, params=own)) for one, own in pairs]
        self.cells = max(one.cells for one in self.each)
        self.timelines = self.together = [
            Timeline(np.unique(np.concatenate([own.times for own in lines])), lines[0].end, None)
            for lines in zip(*(one.timelines for one in self.each), strict=True)
        ]

    @classmethod
    def write(cls, fit: VaryingCausesFit, errors: bool) -> dict[str, Any]:
        hazards = [TimeVarying.write(each, errors) for each in fit.fits]
        return {"causes": write_value(fit.completed.design.response.causes), "hazards": hazards}

    def _timelines_of(self, cause: int) -> list[Timeline]:
        return self.each[cause].timelines

    def linear(self, subjects: Subjects, times: object) -> pd.DataFrame:
        cause = self._chosen(None) if self.cause is None else self.cause
        return self.each[cause].linear(subjects, times)

    def _hazards(self, cause: int | None) -> list[TimeVarying]:
        return self.each if cause is None else [self.each[cause]]

    def _cumhaz(self, subjects: Subjects, times: Floats) -> Floats:
        return np.sum([one.cumhaz(subjects, times) for one in self._hazards(self.cause)], axis=0)

    def _increments(self, subjects: Subjects, cause: int | None) -> Floats:
        times = self.together[stratum := subjects.strata[0]].times
        total = np.zeros((len(times), len(subjects.index)))
        for one in self._hazards(cause):
            total[times.searchsorted(one.timelines[stratum].times)] += one.increments(subjects)
        return total
