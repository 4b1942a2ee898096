"""What every stored predictor does, and the parts of a file that several of them have."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from survformula.arrays import Bools, Floats
from survformula.errors import SurvformulaError, listing, warn
from survformula.formula.design import AuxiliaryDesign, Subjects
from survformula.formula.spec import FormulaSpec
from survformula.inference.quantiles import step_quantile
from survformula.inference.timeline import Timeline
from survformula.results.storage.document import Node, numbers


@dataclass(frozen=True, eq=False)
class Context:
    """What the rest of the file tells a predictor."""

    params: Floats
    covariance: Floats | None
    """None where curves have no errors."""
    spec: FormulaSpec
    labels: Sequence[str]
    """Of the strata, if there are any."""

    @property
    def width(self) -> int:
        return len(self.spec.layout.columns)

    @property
    def strata(self) -> int:
        return max(len(self.labels), 1)


class Stored:
    """`curves` and `medians` take the subjects of one stratum."""

    kind: ClassVar[str]
    curves_given: tuple[str, ...] = ("survival", "cumhaz")
    """The first is the default."""
    has_errors = False
    linear_needs_strata = False
    cells = 0
    """What `curves` holds for each subject, whatever the times asked for."""
    timelines: list[Timeline]
    further: Sequence[FormulaSpec] = ()
    """Formulas beside the main one."""

    def __init__(self, node: Node, context: Context) -> None:
        self.params, self.spec, self.labels = context.params, context.spec, context.labels

    @classmethod
    def write(cls, fit: Any, errors: bool) -> dict[str, Any]:
        """All but the kind. Without `errors`, it leaves out what only they need."""
        raise NotImplementedError

    @staticmethod
    def further_designs(fit: Any) -> list[AuxiliaryDesign]:
        """Those of `further`, in the fit."""
        return []

    @staticmethod
    def probes(fit: Any, subjects: Subjects) -> Subjects:
        """From some fitted rows, subjects whom both the fit and its file can predict for."""
        return subjects

    @property
    def whole(self) -> Stored:
        """The predictor for all causes together."""
        return self

    def timeline(self, stratum: int) -> Timeline:
        """With the times at which curves are given by default."""
        return self.timelines[stratum]

    def encode(self, newdata: object, require_strata: bool) -> Subjects:
        return self.spec.encode(newdata, require_strata=require_strata)

    def of(self, what: str, cause: Hashable | None, form: Any) -> Stored:
        """The predictor for one request. That of a model with several causes is another."""
        if form is not None:
            raise SurvformulaError("form= is for a cause-specific model. Leave it out.")
        return self

    def linear(self, subjects: Subjects, times: object) -> pd.Series | pd.DataFrame:
        refuse_times(times)
        return pd.Series(self.linear_values(subjects), index=subjects.index)

    def linear_values(self, subjects: Subjects) -> Floats:
        return subjects.x @ self.params + subjects.offset

    def curves(self, subjects: Subjects, times: Floats, what: str, errors: bool) -> list[Floats]:
        """Times × subjects of estimates and, if asked, of their standard errors."""
        raise NotImplementedError

    @property
    def median_cells(self) -> int:
        return self.cells + max(len(line.times) for line in self.timelines)

    def medians(self, subjects: Subjects) -> Floats:
        line = self.timelines[subjects.strata[0]]
        times = line.times[line.times <= line.end]
        curves = self.curves(subjects, times, "survival", errors=False)[0].T
        return np.array([step_quantile(times, 1 - each, 0.5, line.end) for each in curves])

    def warn_of_times(self, times: Floats, strata: Sequence[int]) -> None:
        first = min(strata, key=lambda s: self.timelines[s].end)
        line = self.timelines[first]
        if len(late := times[line.match(times) > line.end]):
            where = f" in stratum {self.labels[first]}" if self.labels and first >= 0 else ""
            warn(
                f"The fit's follow-up ends at {line.end:g}{where}, so predictions "
                f"at {listing(late)} are NaN, not extrapolated."
            )

    def check_path(self) -> None:
        """A predictor whose hazard at a time is not settled by that time's row refuses here."""

    def check_estimates(self, estimates: Floats) -> None:
        """A predictor whose curves can leave their range warns here."""


def refuse_times(times: object) -> None:
    if times is not None:
        raise SurvformulaError(
            "This model's linear predictor does not change with time. Leave out times=."
        )


def all_numbers(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {key: numbers(value) for key, value in entries.items()}


def read_hazards(node: Node, *shape: int) -> Floats:
    if ((hazards := node.array(*shape)) < 0).any():
        node.refuse("should hold no negative hazard")
    return hazards


def read_varying(node: Node, width: int) -> Bools:
    """Which columns lie inside `tv()`."""
    chosen = [j.position(width) for j in node.each()]
    if chosen != sorted(set(chosen)):
        node.refuse("should be rising positions")
    return np.isin(np.arange(width), chosen)


def check_count(node: Node, params: Floats, count: int) -> None:
    if len(params) != count:
        node.refuse(f"needs {count} coefficients, and the file has {len(params)}")


def from_cumhaz(what: str, cumhaz: Floats, se: Floats | None = None) -> list[Floats]:
    if what == "cumhaz":
        return [cumhaz] if se is None else [cumhaz, se]
    survival = np.exp(-cumhaz)
    values = -np.expm1(-cumhaz) if what == "incidence" else survival
    return [values] if se is None else [values, se * survival]
