"""A Cox model for each competing cause, with unknown causes filled in by a model."""

from survformula.models.cause_specific.model import CauseSpecificCox
from survformula.models.cause_specific.one_cause import OneCauseResults
from survformula.models.cause_specific.results import CauseSpecificCoxResults

__all__ = ["CauseSpecificCox", "CauseSpecificCoxResults", "OneCauseResults"]
