"""The models: each ties a design to its estimating equations and its results."""

from survformula.models.cox import CoxPH, CoxPHResults

__all__ = [
    "CoxPH",
    "CoxPHResults",
]
