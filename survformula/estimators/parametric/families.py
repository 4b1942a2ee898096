"""The families that `dist=` names, and the options of a parametric fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from survformula.estimators.options import Options
from survformula.estimators.parametric.distributions import (
    Distribution,
    Extreme,
    LogGamma,
    Logistic,
    Normal,
)

Dist = Literal[
    "weibull",
    "exponential",
    "lognormal",
    "loglogistic",
    "gaussian",
    "logistic",
    "extreme",
    "gompertz",
    "gengamma",
    "spline",
    "spline-odds",
]


@dataclass(frozen=True)
class Family:
    title: str
    form: Literal["log time", "time", "gompertz", "spline"]
    """Its index: a location and scale for log time or for time, or one of the two others."""
    distribution: Distribution | None
    """That of the index. None for the generalised gamma, whose shape is estimated."""

    @property
    def positive(self) -> bool:
        """Whether its times start at zero."""
        return self.form != "time"

    @property
    def accelerated(self) -> bool:
        """Whether covariates move the location of time, or of its logarithm."""
        return self.form in ("log time", "time")

    @property
    def proportional(self) -> bool:
        """Whether its hazards are proportional: the index is then the log cumulative hazard."""
        return isinstance(self.distribution, Extreme)

    def standard(self, last_parameter: float) -> Distribution:
        return self.distribution or LogGamma(last_parameter)


FAMILIES: dict[Dist, Family] = {
    "weibull": Family("Weibull model", "log time", Extreme()),
    "exponential": Family("Exponential model", "log time", Extreme()),
    "lognormal": Family("Log-normal model", "log time", Normal()),
    "loglogistic": Family("Log-logistic model", "log time", Logistic()),
    "gaussian": Family("Gaussian model", "time", Normal()),
    "logistic": Family("Logistic model", "time", Logistic()),
    "extreme": Family("Extreme value model", "time", Extreme()),
    "gompertz": Family("Gompertz model", "gompertz", Extreme()),
    "gengamma": Family("Generalised gamma model", "log time", None),
    "spline": Family("Royston–Parmar model, hazard scale", "spline", Extreme()),
    "spline-odds": Family("Royston–Parmar model, odds scale", "spline", Logistic()),
}


@dataclass(frozen=True, kw_only=True)
class ParametricOptions(Options):
    """The knots are settled before the first fit, so that every refit has the same."""

    dist: Dist
    scale: float | None = None
    knots: tuple[float, ...] = ()
    """In log time."""
    tv_df: int = 0
    intercept: bool = True

    @property
    def family(self) -> Family:
        return FAMILIES[self.dist]
