"""A Cox model whose coefficients vary with time, which gives estimates but no errors."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from survformula.arrays import Floats
from survformula.estimators.fit import Quantity
from survformula.estimators.time_varying.fit import TimeVaryingFit
from survformula.estimators.time_varying.windows import relative_risk
from survformula.formula.design import Subjects
from survformula.inference.paths import neighbours
from survformula.inference.timeline import Timeline
from survformula.limits import check_result_size
from survformula.results.storage.document import Node
from survformula.results.storage.paths import StoredPaths
from survformula.results.storage.predictors.base import (
    Context,
    Stored,
    all_numbers,
    check_count,
    from_cumhaz,
    read_hazards,
    read_varying,
)


class _Stratum:
    def __init__(self, node: Node, width: int, grid: Floats) -> None:
        times = node["times"].times()
        self.timeline = Timeline(times, node["end"].number(), None)
        self.centre, self.offset = node["centre"].array(width), node["offset"].number()
        shares = read_hazards(node["hazards"], len(times), 2).ravel()
        sides = np.column_stack(neighbours(grid, times)[:2]).ravel()
        where = np.arange(len(times)).repeat(2), sides
        self.hazards = sparse.csr_array((shares, where), shape=(len(times), len(grid)))


class TimeVarying(Stored):
    """Each increment has a part at either neighbour on the grid, with that one's coefficients."""

    kind: ClassVar[str] = "time-varying"

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, context)
        self.varying = read_varying(node["varying"], context.width)
        check_count(node, self.params, int(np.count_nonzero(~self.varying)))
        self.paths = StoredPaths(node, int(np.count_nonzero(self.varying)))
        each = node["baselines"].each(context.strata)
        self.strata = [_Stratum(one, context.width, self.paths.grid) for one in each]
        self.timelines = [one.timeline for one in self.strata]
        self.cells = len(self.paths.grid)

    @classmethod
    def write(cls, fit: TimeVaryingFit, errors: bool) -> dict[str, Any]:
        sample, varying, baselines = fit.estimate.sample, fit.completed.design.varying, []
        back = np.argsort(np.argsort(~varying, kind="stable"))
        for stratum in range(sample.rows.sets.nstrata):
            line = fit.timeline(stratum, Quantity("cumhaz"))
            entries = {
                "centre": sample.covariates.centre[stratum, back],
                "offset": sample.covariates.offset_centre[stratum],
                "end": line.end,
                "times": line.times,
                "hazards": fit.hazard.parts(stratum, line.times),
            }
            baselines.append(all_numbers(entries))
        paths = StoredPaths.write(fit.paths.times, fit.paths.estimate, fit.paths.span)
        return {"varying": np.flatnonzero(varying).tolist(), **paths, "baselines": baselines}

    def _linear(self, coefficients: Floats, x: Floats, offset: Floats) -> Floats:
        return coefficients @ x[:, self.varying].T + x[:, ~self.varying] @ self.params + offset

    def linear(self, subjects: Subjects, times: object) -> pd.DataFrame:
        coef = self.paths.frame(times)
        cells = len(coef) * len(subjects.index)
        check_result_size(cells, "The prediction", "Give fewer subjects or times=.")
        values = self._linear(coef.to_numpy(), subjects.x, subjects.offset)
        return pd.DataFrame(values, coef.index, subjects.index)

    def _risks(self, subjects: Subjects) -> tuple[_Stratum, Floats]:
        """With the grid's times × subjects."""
        stratum = self.strata[subjects.strata[0]]
        gaps = subjects.x - stratum.centre, subjects.offset - stratum.offset
        return stratum, relative_risk(self._linear(self.paths.values, *gaps))

    def increments(self, subjects: Subjects) -> Floats:
        """The stratum's event times × subjects."""
        stratum, risks = self._risks(subjects)
        return np.asarray(stratum.hazards @ risks)

    def cumhaz(self, subjects: Subjects, times: Floats) -> Floats:
        """The increments between `times` are summed first, once for all the subjects."""
        stratum, risks = self._risks(subjects)
        distinct, back = np.unique(times, return_inverse=True)
        count = len(stratum.timeline.times)
        where = distinct.searchsorted(stratum.timeline.times), np.arange(count)
        sums = sparse.csr_array((np.ones(count), where), shape=(len(distinct) + 1, count))
        return np.asarray((sums @ stratum.hazards @ risks).cumsum(axis=0)[back])

    def curves(self, subjects: Subjects, times: Floats, what: str, errors: bool) -> list[Floats]:
        return from_cumhaz(what, self.cumhaz(subjects, times))
