"""The kinds of predictor that a file can hold. A new kind of model adds a class to `KINDS`."""

from __future__ import annotations

from survformula.results.storage.predictors.base import Stored
from survformula.results.storage.predictors.causes import CauseSpecific, VaryingCauses
from survformula.results.storage.predictors.frailty import SharedFrailty
from survformula.results.storage.predictors.incidence import IncidenceRegression
from survformula.results.storage.predictors.mixture import UnknownStrata
from survformula.results.storage.predictors.one_cause import OneCause
from survformula.results.storage.predictors.parametric import Parametric, VaryingSpline
from survformula.results.storage.predictors.proportional import Proportional, Transition
from survformula.results.storage.predictors.states import MultiState
from survformula.results.storage.predictors.varying import TimeVarying

KINDS: dict[str, type[Stored]] = {
    each.kind: each
    for each in (
        CauseSpecific,
        IncidenceRegression,
        MultiState,
        OneCause,
        Parametric,
        Proportional,
        SharedFrailty,
        TimeVarying,
        Transition,
        UnknownStrata,
        VaryingCauses,
        VaryingSpline,
    )
}
