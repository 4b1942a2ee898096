"""The event model: P(event | time, covariates), fitted where the status is known."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from survformula.errors import SurvformulaError
from survformula.formula.design import UNKNOWN, Design
from survformula.missing.auxiliary import AuxiliaryFit
from survformula.missing.completed import Completed

EventLink = Literal["logit", "probit", "cloglog", "cauchy", "auto"]

EVENT_MODEL = "event_model"
EVENT = 1

_FEWEST_AT_CLOSE = 5


def with_continued_statuses(design: Design) -> Design:
    """A row that its subject's next row follows did not end in the event."""
    ids, response = design.ids, design.response
    if ids is None or ids.last.all():
        return design
    if (again := response.failed & ~ids.last).any():
        raise SurvformulaError(
            f"event_model= is for an event that ends follow-up, but rows go on after it for "
            f"{ids.name(again)}. Keep only the rows up to each subject's first event."
        )
    return replace(design, response=replace(response, outcome=response.outcome * ids.last))


def _endings(design: Design) -> Design:
    """The rows in which follow-up ends, which alone inform the event model."""
    ids = design.ids
    return design if ids is None or ids.last.all() else design.take(np.flatnonzero(ids.last))


def check_statuses(design: Design) -> None:
    """The event model needs to see both an event and a censored subject."""
    response = _endings(design).response
    unknown, censored, events = np.bincount(response.outcome - UNKNOWN, minlength=3)
    if events and censored:
        return
    if not events and not censored:
        raise SurvformulaError(
            f"There are no known statuses: the status in {response.text} is missing in all "
            f"{unknown:,} rows used, so event_model has nothing to learn from. Check the column."
        )
    reading = f" (read as {response.reading})" if response.reading else ""
    opening = (
        f"The {events + censored:,} known statuses in {response.text} are all "
        f"{'events' if events else 'censored'}{reading}, so event_model cannot be fitted."
    )
    if unknown:
        raise SurvformulaError(
            f"{opening} If a missing status means {'censored' if events else 'an event'}, fill it "
            "in; otherwise these data cannot tell what the missing statuses were."
        )
    remedy = "With no censoring, leave event_model out." if events else "There are no events."
    raise SurvformulaError(f"{opening} {remedy} Check how the status is coded.")


def fit_event_model(sample: Completed, link: EventLink) -> AuxiliaryFit:
    """Maximise the likelihood of the known statuses: Mondal's (2014) equation (2.11)."""
    design = sample.cohort
    fitted = sample.design if design.auxiliary[EVENT_MODEL].on_sample else design
    check_statuses(fitted)
    outcome = design.response.outcome
    try:
        return AuxiliaryFit.of(
            sample,
            EVENT_MODEL,
            outcome if design.ids is None else np.where(design.ids.last, outcome, UNKNOWN),
            ("censored", "event"),
            "rows of known status",
            link=link,
            zero_groups=_closing_groups(_endings(fitted)),
        )
    except SurvformulaError as error:
        if advice := closing_advice(design):
            raise SurvformulaError(f"{error} {advice}") from None
        raise


def closing_advice(design: Design) -> str:
    """How to model a study that closes at a fixed time, if it does and that is not yet done."""
    design = _endings(design)
    response = design.response
    end = float(response.stop.max())
    statuses = response.outcome[response.stop == end]
    censored = np.count_nonzero(statuses == 0)
    if censored < _FEWEST_AT_CLOSE:
        return ""
    earlier = response.outcome[response.stop < end]
    opening = f"Follow-up closes at {end:g}, where {censored:,} rows are censored"
    if not (earlier == 0).any():
        remedy = "Leave event_model out."
        if (earlier == UNKNOWN).any():
            remedy = "If follow-up can end earlier only in the event, fill in those statuses."
        return f"{opening}, and none earlier: an event model has nothing to add. {remedy}"
    if _closing_groups(design):
        return ""
    quoted = f"`{response.time_name}`"
    name = quoted if quoted in response.text else response.time_name
    closing = f"I({name} >= {str(end).removesuffix('.0')})"
    groups = design.auxiliary[EVENT_MODEL].groups
    if (statuses == EVENT).any():
        # A group may have no event at the close, and the term would separate there.
        how = f"'+ {closing}' in event_model" + (", in place of its groups," if groups else "")
    else:
        how = f"'{'+' if groups else '|'} {closing}' at the end of event_model"
    return f"{opening}. No smooth model fits that; {how} sets them apart."


def _closing_groups(design: Design) -> tuple[int, ...]:
    """The groups followed to the very end without an event: censored by design, not by chance."""
    groups, response = design.auxiliary[EVENT_MODEL].groups, design.response
    if groups is None:
        return ()
    others = (response.stop < response.stop.max()) | (response.outcome == EVENT)
    return tuple(np.setdiff1d(groups.codes[~others], groups.codes[others]).tolist())
