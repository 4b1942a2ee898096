"""For editors and type checkers only: a class with the members of every model's results.

The formula decides which results `survformula.fit` returns, and no annotation can read a formula.
A union would make a type checker refuse each member that some model lacks.
"""

from survformula.results.assisted import AssistedCoxResults
from survformula.results.cause_specific import CauseSpecificCoxResults
from survformula.results.fine_gray import FineGrayResults
from survformula.results.frailty import FrailtyResults
from survformula.results.incidence import IncidenceRegressionResults
from survformula.results.multi_state import MultiStateCoxResults
from survformula.results.parametric.results import ParametricResults
from survformula.results.partial_strata import PartialStrataCoxResults
from survformula.results.time_varying import TimeVaryingCoxResults


class AnyResults(  # type: ignore[misc]
    FrailtyResults,
    TimeVaryingCoxResults,
    AssistedCoxResults,
    PartialStrataCoxResults,
    CauseSpecificCoxResults,
    FineGrayResults,
    IncidenceRegressionResults,
    MultiStateCoxResults,
    ParametricResults,
):
    """The results of whichever model the formula and options chose."""
