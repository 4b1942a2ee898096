"""A multi-state Cox model, which gives the probabilities of its states but no errors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from survformula.estimators.cause_specific.incidence import check_steps
from survformula.estimators.states.fit import MultiStateFit, StateQuantity
from survformula.formula.design import AuxiliaryDesign, Subjects
from survformula.formula.transitions import name_transition, own_terms
from survformula.inference.occupancy import Occupancy, Start
from survformula.inference.timeline import Timeline
from survformula.results.storage.covariates import read_spec, write_further
from survformula.results.storage.document import Node, numbers
from survformula.results.storage.predictors.base import (
    Context,
    Stored,
    all_numbers,
    check_count,
    refuse_times,
)
from survformula.results.storage.predictors.proportional import StoredBaseline
from survformula.results.storage.values import read_levels, write_value


class MultiState(Stored):
    """A subject's `x` has the columns of each transition, end to end."""

    kind: ClassVar[str] = "multi-state"
    curves_given = ()

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, context)
        self.states, each = read_levels(node["states"]), node["transitions"].each()
        size = len(self.states)
        self.transitions = [(t["from"].position(size), t["to"].position(size)) for t in each]
        if not each or len(set(self.transitions)) < len(each):
            node["transitions"].refuse("should be one or more different transitions")
        own = [one["covariates"] for one in each]
        self.specs = [self.spec if one.value is None else read_spec(one)[0] for one in own]
        self.further = [spec for spec in self.specs if spec is not self.spec]
        widths = np.cumsum([len(spec.layout.columns) for spec in self.specs])
        check_count(node, self.params, int(widths[-1]))
        self.bounds = widths[:-1]
        by_transition = [
            [StoredBaseline(s, params, None) for s in one["baselines"].each(context.strata)]
            for one, params in zip(each, np.split(self.params, self.bounds), strict=True)
        ]
        self.strata = list(zip(*by_transition, strict=True))
        self.starts = node["start"].array(context.strata, size)
        if (self.starts < 0).any() or not np.allclose(self.starts.sum(axis=1), 1):
            node["start"].refuse("should hold probabilities that add up to one")
        self.timelines = [
            Timeline(np.unique(np.concatenate([one.timeline.times for one in own])), end, None)
            for own, end in zip(self.strata, node["ends"].array(context.strata), strict=True)
        ]

    @classmethod
    def write(cls, fit: MultiStateFit, errors: bool) -> dict[str, Any]:
        strata, transitions = range(len(fit.starts)), []
        for pair, one in zip(fit.transitions, fit.fits, strict=True):
            own = own_terms(fit.completed.measured, pair)
            entries = {
                "from": int(pair[0]),
                "to": int(pair[1]),
                "covariates": None if own is None else write_further(own),
                "baselines": [all_numbers(StoredBaseline.entries(one, s, False)) for s in strata],
            }
            transitions.append(entries)
        return {
            "states": write_value(fit.states),
            "transitions": transitions,
            "start": numbers([each.probabilities for each in fit.starts if each]),
            "ends": [fit.timeline(s, StateQuantity("incidence")).end for s in strata],
        }

    @staticmethod
    def further_designs(fit: MultiStateFit) -> list[AuxiliaryDesign]:
        found = (own_terms(fit.completed.measured, pair) for pair in fit.transitions)
        return [each for each in found if each is not None]

    @staticmethod
    def probes(fit: MultiStateFit, subjects: Subjects) -> Subjects:
        """Any rows at risk of each transition will do."""
        rows = np.arange(len(subjects.index))
        x = [one.completed.design.x.take(rows, axis=0, mode="wrap") for one in fit.fits]
        return replace(subjects, x=np.hstack(x))

    def encode(self, newdata: object, require_strata: bool) -> Subjects:
        main = super().encode(newdata, require_strata)
        parts = [main.x if spec is self.spec else spec.encode(newdata).x for spec in self.specs]
        return replace(main, x=np.hstack(parts))

    def linear(self, subjects: Subjects, times: object) -> pd.DataFrame:
        refuse_times(times)
        parts = np.split(subjects.x * self.params, self.bounds, axis=1)
        values = np.column_stack([part.sum(axis=1) + subjects.offset for part in parts])
        names = [name_transition(self.states, each) for each in self.transitions]
        return pd.DataFrame(values, subjects.index, pd.Index(names, name="transition"))

    def occupancy(self, subject: Subjects, quantity: StateQuantity) -> Occupancy:
        """For one subject."""
        stratum = int(subject.strata[0])
        baselines, columns = self.strata[stratum], np.split(subject.x, self.bounds, axis=1)
        hazards = [
            np.diff(each.cumhaz) * each.risks(x, subject.offset)
            for each, x in zip(baselines, columns, strict=True)
        ]
        check_steps(np.concatenate([steps[:1] for steps in hazards]))
        shares = self.starts[stratum] if quantity.p0 is None else np.array(quantity.p0)
        times, start = (
            [each.timeline.times for each in baselines],
            Start(quantity.start_time, shares),
        )
        return Occupancy(self.transitions, times, hazards, start, "exponential")
