"""Stratified Cox regression when the stratum is unknown for some subjects."""

from survformula.models.partial_strata.model import PartialStrataCox
from survformula.models.partial_strata.results import PartialStrataCoxResults

__all__ = ["PartialStrataCox", "PartialStrataCoxResults"]
