"""Recurrent events: telling that rows hold them, and checking their terminal event."""

from __future__ import annotations

import numpy as np

from survformula.errors import SurvformulaError
from survformula.formula.columns import name_rows
from survformula.formula.design import Design
from survformula.formula.histories import Histories

TERMINAL = "terminal"


def has_recurrences(design: Design) -> bool:
    """Whether some subject has several events.

    Without `id=`, clusters count as subjects if their rows never overlap and some go straight on
    after an event.
    """
    response, clusters = design.response, design.clusters
    if response.kind != "Surv" or response.start is None or clusters is None:
        return False
    if design.ids is not None:
        return design.ids.recurrent
    rows = Histories.of(clusters, range(design.nclusters), response.start, response.stop)
    goes_on = (rows.previous >= 0) & response.failed[rows.previous] & ~rows.gaps
    return bool(goes_on.any() and not rows.overlaps.any())


def check_terminal(design: Design) -> None:
    ids, values = design.ids, design.extras[TERMINAL]
    if design.response.kind != "Surv" or design.response.start is None or ids is None:
        raise SurvformulaError(
            "terminal= is for recurrent events, and needs Surv(start, stop, event) with id=. For "
            "a first event that competes with death, write Event(time, cause)."
        )
    if (odd := ~np.isin(values, (0, 1))).any():
        raise SurvformulaError(
            f"terminal= must be 0/1 or True/False, but is not in {name_rows(design.index, odd)}. "
            "Give 1 in the row that ends in the terminal event, and 0 in all others."
        )
    if (early := (values > 0) & ~ids.last).any():
        raise SurvformulaError(
            f"Rows go on after the terminal event for {ids.name(early)}. Give terminal= a 1 only "
            "in the row that ends in it, not in all rows of a subject who dies. If survsplit "
            "made the rows, give it terminal= too."
        )
