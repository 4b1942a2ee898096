"""Put each subject's (start, stop] rows in order of time, and find overlaps and gaps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import SurvformulaError
from survformula.formula.columns import plain
from survformula.formula.row_labels import name_labels


@dataclass(frozen=True, eq=False)
class Histories:
    """The rows of each subject. Every array but `order` follows the rows as they were given."""

    subjects: Ints
    """Positions in `labels`."""
    labels: pd.Index
    start: Floats
    stop: Floats
    order: Ints
    """The rows by subject, and then by start."""
    previous: Ints
    """Of the subject's earlier rows, the one that ends last; -1 for a first row."""

    @classmethod
    def of(cls, subjects: Ints, labels: object, start: Floats | None, stop: Floats) -> Histories:
        """`subjects` and `labels` are as `codes_in` gives them. No `start` means time zero."""
        start = np.zeros(len(stop)) if start is None else start
        order = order_within(subjects, start)
        follows = np.flatnonzero(np.diff(subjects[order]) == 0) + 1
        latest = order
        if (stop[order[follows]] < stop[order[follows - 1]]).any():  # A row lies inside another.
            by_stop = order_within(subjects, stop)
            latest = by_stop[np.maximum.accumulate(_inverse(by_stop)[order])]
        previous = np.full(len(stop), -1, dtype=np.intp)
        previous[order[follows]] = latest[follows - 1]
        return cls(subjects, pd.Index(labels, tupleize_cols=False), start, stop, order, previous)

    @property
    def overlaps(self) -> Bools:
        """The rows that start before an earlier one of their subject has ended."""
        return (self.previous >= 0) & (self.start < self.stop[self.previous])

    @property
    def gaps(self) -> Bools:
        """The rows that start after all earlier ones of their subject have ended."""
        return (self.previous >= 0) & (self.start > self.stop[self.previous])

    @property
    def last(self) -> Bools:
        """Each subject's last row."""
        last = np.ones(len(self.order), dtype=bool)
        last[self.order[:-1]] = np.diff(self.subjects[self.order]) != 0
        return last

    def name_subjects(self, where: Bools) -> str:
        """Name the subjects of some rows: "subject 3", "subjects 3, 17"."""
        return name_subjects(self.labels[np.unique(self.subjects[where])])

    def name_pairs(self, where: Bools, show: Callable[[float], str] = "{:.10g}".format) -> str:
        """Name the subjects of some rows, and show the first such row with the one before it."""
        row = self.order[where[self.order].argmax()]
        pair = (f"({show(self.start[i])}, {show(self.stop[i])}]" for i in (self.previous[row], row))
        first = "the first has " if np.ptp(self.subjects[where]) else ""
        return f"{self.name_subjects(where)}: {first}{' and '.join(pair)}"

    def refuse_overlaps(self, remedy: str = "", show: Callable[[float], str] | None = None) -> None:
        """Raise if a subject is at risk twice at one time. `show` writes a time."""
        if (overlaps := self.overlaps).any():
            named = self.name_pairs(overlaps, show) if show else self.name_pairs(overlaps)
            remedy = remedy or (
                "Correct the times, which survcheck lists. If the rows are different units of one "
                "group, such as a patient's two eyes, use cluster= in place of id=."
            )
            raise SurvformulaError(
                f"Rows overlap in time for {named}. A subject cannot be at risk twice at once. "
                f"{remedy}"
            )


def name_subjects(labels: pd.Index) -> str:
    return name_labels("subject", labels, plain)


def order_within(subjects: Ints, times: Floats) -> Ints:
    """Order by subject and then by time, keeping ties as they come."""
    steps = np.diff(subjects)
    if ((steps > 0) | ((steps == 0) & (np.diff(times) >= 0))).all():
        return np.arange(len(times))
    distinct, ranks = np.unique(times, return_inverse=True)
    return np.argsort(subjects * len(distinct) + ranks, kind="stable")


def _inverse(order: Ints) -> Ints:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places
