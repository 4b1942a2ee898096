"""Direct regression on cumulative incidence, for whole cohorts and two-phase samples."""

from survformula.models.incidence.model import IncidenceRegression
from survformula.models.incidence.results import IncidenceRegressionResults

__all__ = ["IncidenceRegression", "IncidenceRegressionResults"]
