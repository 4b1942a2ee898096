"""The options that every estimator takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from survformula.core.newton import MAXITER, TOL
from survformula.formula.design import Design
from survformula.missing.mechanisms import MechanismSettings, asked_of
from survformula.options import check_count, check_positive

CovType = Literal["nonrobust", "robust", "jackknife"]


@dataclass(frozen=True, kw_only=True)
class Options(MechanismSettings):
    """An estimator adds its own in a subclass."""

    cov_type: CovType | None = None
    maxiter: int = MAXITER
    tol: float = TOL

    def __post_init__(self) -> None:
        check_count("maxiter", self.maxiter)
        check_positive("tol", self.tol)


def is_robust(cohort: Design, options: Options) -> bool:
    """The user's choice; or yes with a mechanism, dependent rows or sampling weights."""
    if options.cov_type is not None:
        return options.cov_type != "nonrobust"
    return cohort.dependent or cohort.sampling_weighted or bool(asked_of(cohort))
