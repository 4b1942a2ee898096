"""Apply the mechanisms that a design asks for, in the one order that is valid."""

from __future__ import annotations

from dataclasses import dataclass

from survformula.arrays import Bools
from survformula.formula.auxiliary import TREATMENT_MODEL
from survformula.formula.design import Design
from survformula.missing import calibration
from survformula.missing.completed import Completed
from survformula.missing.outcomes import CAUSE_MODEL, Tilt, UnknownCauses, UnknownStatuses
from survformula.missing.sampling import Sampling
from survformula.missing.statuses import EVENT_MODEL, EventLink
from survformula.missing.treatment import fit_treatment, weigh

FORMULAS = (EVENT_MODEL, CAUSE_MODEL, "sampling_model", calibration.OPTION, TREATMENT_MODEL)
"""The options that give a mechanism's model."""
OPTIONS = (*FORMULAS, "sampling_prob")


@dataclass(frozen=True, kw_only=True)
class MechanismSettings:
    """What the mechanisms need beyond their formulas, which are part of the design."""

    event_link: EventLink = "logit"
    tilt: Tilt | None = None


def asked_of(design: Design) -> list[str]:
    """The options for incomplete data that were given."""
    return [name for name in OPTIONS if name in design.auxiliary or name in design.extras]


def complete(
    cohort: Design,
    settings: MechanismSettings,
    cases: Bools | None = None,
    pilot: calibration.Pilot | None = None,
) -> Completed:
    """Sampling comes first, since an outcome model may need its weights.

    The treatment weights come last: an outcome model is conditional on the arm and the confounders,
    so it needs none.

    `cases` marks the rows with the event of interest; by default any failure. `pilot` is the
    estimator, for calibrating the sampling weights; without one, `covariate_model` is left to it.
    """
    completed = Completed.of(cohort)
    if cohort.incomplete is not None:
        completed = Sampling.of(cohort, cohort.response.failed if cases is None else cases).sample()
    if calibration.OPTION in cohort.auxiliary and pilot is not None:
        completed = calibration.calibrate(completed, pilot)
    treatment = fit_treatment(completed) if TREATMENT_MODEL in cohort.auxiliary else None
    if EVENT_MODEL in cohort.auxiliary:
        completed = UnknownStatuses.of(completed, settings.event_link, settings.tilt).split(
            completed
        )
    if CAUSE_MODEL in cohort.auxiliary:
        completed = UnknownCauses.of(completed, settings.tilt).split(completed)
    return completed if treatment is None else weigh(completed, treatment)
