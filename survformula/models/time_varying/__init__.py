"""Cox's model with time-varying coefficients (Tian, Zucker and Wei 2003)."""

from survformula.models.time_varying.model import TimeVaryingCox
from survformula.models.time_varying.results import TimeVaryingCoxResults

__all__ = ["TimeVaryingCox", "TimeVaryingCoxResults"]
