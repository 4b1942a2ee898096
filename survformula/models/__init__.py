"""The models: each ties a design to its estimating equations and its results."""

from survformula.models.assisted import AssistedCox, AssistedCoxResults
from survformula.models.cause_specific import CauseSpecificCox, CauseSpecificCoxResults
from survformula.models.cox import CoxPH, CoxPHResults
from survformula.models.fine_gray import FineGray, FineGrayResults
from survformula.models.incidence import IncidenceRegression, IncidenceRegressionResults
from survformula.models.nonparametric import SurvdiffResults, SurvfitResults, survdiff, survfit
from survformula.models.partial_strata import PartialStrataCox, PartialStrataCoxResults
from survformula.models.time_varying import TimeVaryingCox, TimeVaryingCoxResults

__all__ = [
    "AssistedCox",
    "AssistedCoxResults",
    "CauseSpecificCox",
    "CauseSpecificCoxResults",
    "CoxPH",
    "CoxPHResults",
    "FineGray",
    "FineGrayResults",
    "IncidenceRegression",
    "IncidenceRegressionResults",
    "PartialStrataCox",
    "PartialStrataCoxResults",
    "SurvdiffResults",
    "SurvfitResults",
    "TimeVaryingCox",
    "TimeVaryingCoxResults",
    "survdiff",
    "survfit",
]
