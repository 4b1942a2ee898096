"""Survival regression from R-style formulas, with simultaneous confidence bands."""

from survformula import datasets
from survformula.api import fit, model
from survformula.errors import SurvformulaError, SurvformulaWarning
from survformula.followup import SurvcheckResults, pyears, survcheck, survsplit, tmerge
from survformula.models import (
    AssistedCox,
    AssistedCoxResults,
    CauseSpecificCox,
    CauseSpecificCoxResults,
    CoxPH,
    CoxPHResults,
    FineGray,
    FineGrayResults,
    IncidenceRegression,
    IncidenceRegressionResults,
    PartialStrataCox,
    PartialStrataCoxResults,
    SurvdiffResults,
    SurvfitResults,
    TimeVaryingCox,
    TimeVaryingCoxResults,
    survdiff,
    survfit,
)
from survformula.models.common.auxiliary import AuxiliaryResults, ProbabilityResults
from survformula.models.common.band import Band
from survformula.models.common.bootstrap import Bootstrap
from survformula.models.common.fit_check import FitCheck
from survformula.models.common.prediction import Prediction
from survformula.report import Summary

__version__ = "0.1.0"

__all__ = [
    "AssistedCox",
    "AssistedCoxResults",
    "AuxiliaryResults",
    "Band",
    "Bootstrap",
    "CauseSpecificCox",
    "CauseSpecificCoxResults",
    "CoxPH",
    "CoxPHResults",
    "FineGray",
    "FineGrayResults",
    "FitCheck",
    "IncidenceRegression",
    "IncidenceRegressionResults",
    "PartialStrataCox",
    "PartialStrataCoxResults",
    "Prediction",
    "ProbabilityResults",
    "Summary",
    "SurvcheckResults",
    "SurvdiffResults",
    "SurvfitResults",
    "SurvformulaError",
    "SurvformulaWarning",
    "TimeVaryingCox",
    "TimeVaryingCoxResults",
    "datasets",
    "fit",
    "model",
    "pyears",
    "survcheck",
    "survdiff",
    "survfit",
    "survsplit",
    "tmerge",
]
