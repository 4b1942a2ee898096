"""Survival regression from R-style formulas, with simultaneous confidence bands."""

from typing import TYPE_CHECKING

from survformula import datasets
from survformula.api import fit, model
from survformula.errors import SurvformulaError, SurvformulaWarning
from survformula.followup import SurvcheckResults, pyears, survcheck, survsplit, tmerge
from survformula.models.assisted import AssistedCox
from survformula.models.cause_specific import CauseSpecificCox
from survformula.models.cox import CoxPH
from survformula.models.fine_gray import FineGray
from survformula.models.incidence import IncidenceRegression
from survformula.models.multi_state import MultiStateCox
from survformula.models.parametric import Parametric
from survformula.models.partial_strata import PartialStrataCox
from survformula.models.survdiff import survdiff
from survformula.models.survfit import survfit
from survformula.models.time_varying import TimeVaryingCox
from survformula.report import Summary
from survformula.report.paper import Table
from survformula.results.assisted import AssistedCoxResults
from survformula.results.auxiliary import AuxiliaryResults, ProbabilityResults
from survformula.results.band import Band
from survformula.results.bootstrap import Bootstrap
from survformula.results.cause_specific import CauseSpecificCoxResults
from survformula.results.cause_specific_varying import CauseSpecificTimeVaryingResults
from survformula.results.cox import CoxPHResults
from survformula.results.fine_gray import FineGrayResults
from survformula.results.firth import FirthResults
from survformula.results.fit_check import FitCheck
from survformula.results.frailty import FrailtyResults
from survformula.results.incidence import IncidenceRegressionResults
from survformula.results.multi_state import MultiStateCoxResults
from survformula.results.parametric.comparison import Comparison, compare
from survformula.results.parametric.results import ParametricResults
from survformula.results.partial_strata import PartialStrataCoxResults
from survformula.results.penalised import PenalisedCoxResults
from survformula.results.pooled import PooledResults, pool
from survformula.results.prediction import Prediction
from survformula.results.regularized import RegularizedCoxResults
from survformula.results.scoring.methods import score
from survformula.results.sensitivity import Sensitivity
from survformula.results.standardized import StandardizedResults
from survformula.results.storage.loaded import LoadedResults, load
from survformula.results.survdiff import SurvdiffResults
from survformula.results.survfit.recurrent import RecurrentResults
from survformula.results.survfit.results import SurvfitResults
from survformula.results.survfit.states import StateCurveResults
from survformula.results.survfit.turnbull import TurnbullResults
from survformula.results.tables.models import table
from survformula.results.tables.subgroups import Subgroups
from survformula.results.time_varying import TimeVaryingCoxResults
from survformula.spellings import FUNCTIONS as _FUNCTIONS

__version__ = "0.3.0"

__all__ = [
    "AssistedCox",
    "AssistedCoxResults",
    "AuxiliaryResults",
    "Band",
    "Bootstrap",
    "CauseSpecificCox",
    "CauseSpecificCoxResults",
    "CauseSpecificTimeVaryingResults",
    "Comparison",
    "CoxPH",
    "CoxPHResults",
    "FineGray",
    "FineGrayResults",
    "FirthResults",
    "FitCheck",
    "FrailtyResults",
    "IncidenceRegression",
    "IncidenceRegressionResults",
    "LoadedResults",
    "MultiStateCox",
    "MultiStateCoxResults",
    "Parametric",
    "ParametricResults",
    "PartialStrataCox",
    "PartialStrataCoxResults",
    "PenalisedCoxResults",
    "PooledResults",
    "Prediction",
    "ProbabilityResults",
    "RecurrentResults",
    "RegularizedCoxResults",
    "Sensitivity",
    "StandardizedResults",
    "StateCurveResults",
    "Subgroups",
    "Summary",
    "SurvcheckResults",
    "SurvdiffResults",
    "SurvfitResults",
    "SurvformulaError",
    "SurvformulaWarning",
    "Table",
    "TimeVaryingCox",
    "TimeVaryingCoxResults",
    "TurnbullResults",
    "compare",
    "datasets",
    "fit",
    "load",
    "model",
    "pool",
    "pyears",
    "score",
    "survcheck",
    "survdiff",
    "survfit",
    "survsplit",
    "table",
    "tmerge",
]

if not TYPE_CHECKING:  # A type checker would take any name for an attribute.

    def __getattr__(name: str) -> object:
        hint = f". Here that is {_FUNCTIONS[name]}." if name in _FUNCTIONS else ""
        raise AttributeError(f"module 'survformula' has no attribute {name!r}{hint}")
