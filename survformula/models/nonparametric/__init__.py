"""Curves and tests that need no regression model."""

from survformula.models.nonparametric.comparison import SurvdiffResults, survdiff
from survformula.models.nonparametric.fit import survfit
from survformula.models.nonparametric.results import SurvfitResults

__all__ = ["SurvdiffResults", "SurvfitResults", "survdiff", "survfit"]
