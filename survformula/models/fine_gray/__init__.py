"""Fine and Gray's proportional hazards model for the subdistribution of a competing risk."""

from survformula.models.fine_gray.model import FineGray
from survformula.models.fine_gray.results import FineGrayResults

__all__ = ["FineGray", "FineGrayResults"]
