"""Cox's proportional hazards model."""

from survformula.models.cox.model import CoxPH
from survformula.models.cox.results import CoxPHResults

__all__ = ["CoxPH", "CoxPHResults"]
