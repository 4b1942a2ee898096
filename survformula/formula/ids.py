"""The subject of each row, as `id=` gives it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survformula._ext import ordering
from survformula.arrays import Bools, Floats, Ints
from survformula.formula.histories import name_subjects


@dataclass(frozen=True, eq=False)
class Ids:
    """Rows of one subject never overlap in time."""

    codes: Ints
    """Positions in `labels`, each of which occurs."""
    labels: pd.Index
    last: Bools
    """The row in which the subject's follow-up ends."""
    recurrent: bool
    """Whether some subject has several events."""
    clustered: bool
    """Whether `cluster=` groups the subjects in turn."""

    @property
    def count(self) -> int:
        return len(self.labels)

    @property
    def last_rows(self) -> Ints:
        """For each row, its subject's last."""
        rows = np.zeros(self.count, dtype=np.intp)
        rows[self.codes[self.last]] = np.flatnonzero(self.last)
        return rows[self.codes]

    def any(self, marked: Bools) -> Bools:
        """For each row, whether any row of its subject is marked."""
        return (np.bincount(self.codes[marked], minlength=self.count) > 0)[self.codes]

    def name(self, where: Bools) -> str:
        """Name the subjects of some rows: "subject 3", "subjects 3, 17"."""
        return name_subjects(self.labels[np.unique(self.codes[where])])

    def take(self, rows: Ints, copies: Ints | None = None) -> Ids:
        """Keep `rows`. Rows with different numbers in `copies` become different subjects."""
        keys = self.codes[rows] if copies is None else copies * self.count + self.codes[rows]
        kept, codes = np.unique(keys, return_inverse=True)
        labels = self.labels[kept % self.count]
        return replace(self, codes=codes, labels=labels, last=self.last[rows])


def continued(subjects: Ints, start: Floats, stop: Floats) -> Bools:
    """The rows at whose end another row of the same subject starts. They are in order of `stop`."""
    order = ordering.group_order(subjects, int(subjects.max(initial=0)) + 1)[0]
    subjects = ordering.gather(subjects, order)
    start, stop = ordering.gather(start, order), ordering.gather(stop, order)
    found = np.zeros(len(order), dtype=bool)
    found[order[:-1]] = (subjects[1:] == subjects[:-1]) & (start[1:] == stop[:-1])
    return found
