"""Model-assisted Cox regression (Mondal 2014)."""

from survformula.models.assisted.model import AssistedCox
from survformula.models.assisted.results import AssistedCoxResults

__all__ = ["AssistedCox", "AssistedCoxResults"]
