"""The options of TimeVaryingCox."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from survformula.errors import SurvformulaError, suggestion
from survformula.estimators.options import Options
from survformula.estimators.time_varying.clock import EventClock
from survformula.estimators.time_varying.windows import Kernel
from survformula.inference.multipliers import Seed, generator
from survformula.options import check_count, check_positive, check_times
from survformula.parallel import check_n_jobs

Rule = Literal["events", "cv", "cv-martingale"]
Boundary = Literal["hold", "fit"]
Method = Literal["profile", "integrated"]

FOLDS = 5
MAX_GRID = 1_001
CRITERIA = {"cv": "partial likelihood", "cv-martingale": "martingale residuals"}
_RULES = ("events", *CRITERIA)


@dataclass(frozen=True, kw_only=True)
class TimeVaryingOptions(Options):
    bandwidth: Rule | float | None = None
    kernel: Kernel = "epanechnikov"
    tau: float | None = None
    grid: object = None
    boundary: Boundary | None = None
    bias_correction: bool | None = None
    method: Method = "profile"
    folds: int | None = None
    rng: Seed = None
    n_jobs: int | None = None
    progress: bool = True
    clock: EventClock | None = None
    """For a refit with event windows: the first fit's."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.rule, str):
            check_positive("bandwidth", self.rule)
        elif self.rule not in _RULES:
            raise SurvformulaError(
                f"bandwidth={self.rule!r} is not valid.{suggestion(self.rule, _RULES)} "
                "Give 'events', 'cv', 'cv-martingale' or a positive number in the units of time."
            )
        if self.tau is not None:
            check_positive("tau", self.tau)
        if np.isscalar(self.grid):
            check_count("grid", self.grid, least=2, most=MAX_GRID)
        elif self.grid is not None:
            times = np.unique(check_times(self.grid, "grid"))
            check_count("The number of times in grid", len(times), most=MAX_GRID)
            object.__setattr__(self, "grid", times)
        if self.folds is not None:
            object.__setattr__(self, "folds", check_count("folds", self.folds, least=2))
        generator(self.rng)
        check_n_jobs(self.n_jobs)

    @property
    def rule(self) -> Rule | float:
        """`bandwidth`, which is by default "events", or "cv" if `folds` is given."""
        if self.bandwidth is None:
            return "events" if self.folds is None else "cv"
        return self.bandwidth

    @property
    def automatic(self) -> bool:
        return isinstance(self.rule, str)

    @property
    def cross_validated(self) -> bool:
        return self.rule in CRITERIA

    @property
    def criterion(self) -> str:
        """What cross-validation measures."""
        return CRITERIA.get(str(self.rule), CRITERIA["cv"])

    @property
    def nfolds(self) -> int:
        return self.folds or FOLDS

    @property
    def adaptive(self) -> bool:
        """Whether windows are expected to adapt, so that widening calls for no warning."""
        return self.automatic or self.corrected

    @property
    def holds(self) -> bool:
        return not self.automatic if self.boundary is None else self.boundary == "hold"

    @property
    def corrected(self) -> bool:
        return self.automatic if self.bias_correction is None else bool(self.bias_correction)
