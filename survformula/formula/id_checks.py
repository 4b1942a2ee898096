"""Give a design its subjects, and check that each one's rows make a history."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from survformula.arrays import Bools, Ints
from survformula.errors import SurvformulaError
from survformula.formula.columns import codes_in, compact, name_rows
from survformula.formula.design import Design
from survformula.formula.histories import Histories
from survformula.formula.ids import Ids
from survformula.formula.notes import note
from survformula.formula.variables import Rows, Variable

_FIRST_EVENT = (
    "An Event ends follow-up, so keep only the rows up to each subject's first event. For what "
    "happens after it, write State(start, stop, to) with id=."
)


def with_ids(design: Design, subjects: Variable | None, rows: Rows) -> Design:
    """Unless `cluster=` groups them, subjects with several rows become the design's clusters."""
    if subjects is None:
        _look_over_clusters(design)
        return design
    response = design.response
    codes, labels = subject_codes(subjects, rows)
    histories = Histories.of(codes, labels, response.start, response.stop)
    if response.start is None and len(labels) < design.nobs:
        raise SurvformulaError(
            f"Rows overlap in time for {histories.name_subjects(histories.previous >= 0)}, since "
            f"in {response.text} every row starts at zero. If a subject's rows follow one another, "
            f"write {response.kind}(start, stop, ...). If they are different units of one group, "
            "such as a patient's two eyes, use cluster= in place of id=."
        )
    histories.refuse_overlaps()
    if response.kind == "Event" and (late := _after(histories, response.failed)).any():
        raise SurvformulaError(
            f"Rows go on after the Event for {histories.name_pairs(late)}. {_FIRST_EVENT}"
        )
    recurrent = bool(np.bincount(codes[response.failed]).max(initial=0) > 1)
    ids = Ids(codes, labels, histories.last, recurrent, design.clusters is not None)
    if design.clusters is None:
        return replace(design, ids=ids, clusters=codes if ids.count < design.nobs else None)
    if (moved := design.clusters != design.clusters[ids.last_rows]).any():
        raise SurvformulaError(
            f"The cluster changes between the rows of {ids.name(moved)}. Clusters are independent, "
            "so each must hold whole subjects. Give a subject one cluster, such as its first."
        )
    return replace(design, ids=ids)


def subject_codes(subjects: Variable, rows: Rows) -> tuple[Ints, pd.Index]:
    """The subject of each of `rows`, as a position in the labels that occur."""
    if subjects.column.dtype.kind == "f":
        subjects.numbers(rows)  # Refuses infinities.
    codes, labels = codes_in(subjects.column)
    codes, present = compact(codes[rows], len(labels))
    return codes, pd.Index(labels)[present]


def _after(histories: Histories, failed: Bools) -> Bools:
    """The rows that come next after one that `failed`."""
    return (histories.previous >= 0) & failed[histories.previous] & ~histories.overlaps


def _look_over_clusters(design: Design) -> None:
    """Warn if clusters that look like subjects go on after their own `Event`."""
    response, clusters = design.response, design.clusters
    if response.kind != "Event" or response.start is None or clusters is None:
        return
    histories = Histories.of(clusters, range(design.nclusters), response.start, response.stop)
    late, overlaps = _after(histories, response.failed), histories.overlaps
    if not late.any():
        return
    # Members of a family or a centre overlap, and one seldom enters just as another leaves.
    later = histories.previous >= 0
    if not overlaps.any() or (overlaps | histories.gaps)[later].mean() < 0.5:
        note(
            f"A cluster goes on after its own Event, in {name_rows(design.index, late)}. If a "
            f"cluster is one subject, these are not competing risks. {_FIRST_EVENT} If its rows "
            "are different subjects, say so with id=."
        )
