"""A regression of cumulative incidence on a grid of times, which gives estimates but no errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from survformula.arrays import Floats
from survformula.estimators.incidence.fit import IncidenceFit
from survformula.estimators.incidence.links import LINKS
from survformula.estimators.incidence.timeline import GridSteps
from survformula.formula.design import Subjects
from survformula.inference.timeline import Timeline
from survformula.results.storage.document import Node
from survformula.results.storage.predictors.base import (
    Context,
    Stored,
    all_numbers,
    check_count,
    read_varying,
)


class IncidenceRegression(Stored):
    kind: ClassVar[str] = "incidence regression"
    curves_given = ("incidence",)

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, context)
        self.link = LINKS[node["link"].choice(LINKS)]
        self.varying = read_varying(node["varying"], context.width)
        check_count(node, self.params, int(np.count_nonzero(~self.varying)))
        grid = node["grid"].times(1)
        stale_from = node["stale_from"].array(len(grid), finite=False)
        self.steps = GridSteps(grid, node["first_event"].number(), stale_from)
        self.centre, self.offset = node["centre"].array(context.width), node["offset"].number()
        self.intercepts = node["intercepts"].array(len(grid), context.strata)
        self.coefficients = node["coefficients"].array(len(grid), int(self.varying.sum()))
        ends = node["ends"].array(context.strata).tolist()
        self.timelines = [Timeline(grid[grid <= end], end, None) for end in ends]

    @classmethod
    def write(cls, fit: IncidenceFit, errors: bool) -> dict[str, Any]:
        scaling = fit.scaling
        entries = {
            "grid": fit.times,
            "centre": scaling.centre[np.argsort(scaling.columns)],
            "offset": scaling.offset,
            "intercepts": fit.point.intercepts,
            "coefficients": fit.point.varying / scaling.scale[: scaling.nvarying],
            "first_event": fit.steps.first_event,
            "stale_from": fit.steps.stale_from,
            "ends": [fit.timeline(stratum).end for stratum in range(fit.nstrata)],
        }
        varying = np.flatnonzero(fit.design.varying).tolist()
        return {"link": fit.link.name, "varying": varying, **all_numbers(entries)}

    def linear_values(self, subjects: Subjects) -> Floats:
        return subjects.x[:, ~self.varying] @ self.params + subjects.offset

    def curves(self, subjects: Subjects, times: Floats, what: str, errors: bool) -> list[Floats]:
        (at, factor), gaps = self.steps.reading(times), subjects.x - self.centre
        a = (
            self.intercepts[at, subjects.strata[0]]
            + gaps[:, self.varying] @ self.coefficients[at].T
        )
        b = gaps[:, ~self.varying] @ self.params + (subjects.offset - self.offset)
        index = self.link.combine(a, b[:, None], self.steps.times[at])[0]
        return [self.link.shape(index)[0].T * factor[:, None] + 0.0]

    def warn_of_times(self, times: Floats, strata: Sequence[int]) -> None:
        self.steps.warn_of_unknown(times, [self.timelines[s].end for s in strata])

    def check_estimates(self, estimates: Floats) -> None:
        self.link.check_range(estimates)
