"""Place dated records among the subjects' rows, and split the rows at them.

A subject s and the rank r of a time, among K distinct times, make one integer key s·K + r. Keys
sort by subject and then by time, so every search is one `searchsorted` over all subjects.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.formula.columns import compact

PLACES = ("early", "late", "gap", "within", "boundary", "leading", "trailing")
EARLY, LATE, GAP, WITHIN, BOUNDARY, LEADING, TRAILING = range(len(PLACES))


class Timeline:
    """Rows that are in order and do not overlap, and the records' times on the same scale."""

    def __init__(self, subjects: Ints, start: Floats, stop: Floats, times: Sequence[Floats]):
        parts = [start, stop, *times]
        self._distinct, ranks = _ranked(np.concatenate(parts))
        first, last, *self._ranks = np.split(ranks, np.cumsum([len(p) for p in parts[:-1]]))
        self._size = len(self._distinct)
        self.starts, self.stops = subjects * self._size + first, subjects * self._size + last

    def keys(self, which: int, subjects: Ints) -> Ints:
        """The keys of the records whose times were `times[which]`."""
        return subjects * self._size + self._ranks[which]

    def subjects(self, keys: Ints) -> Ints:
        return keys // self._size

    def times(self, keys: Ints) -> Floats:
        return self._distinct[keys % self._size]

    def place(self, keys: Ints) -> Ints:
        """Where each record falls, as a position in `PLACES`."""
        row = self.latest(self.starts, keys)
        opens = keys == self.starts[row]
        joined = np.append(False, self.starts[1:] == self.stops[:-1])
        last = np.append(np.diff(self.subjects(self.starts)) != 0, True)
        stop = self.stops[row]
        return np.select(
            [row < 0, opens & joined[row], opens, keys < stop, keys == stop, last[row]],
            [EARLY, BOUNDARY, LEADING, WITHIN, TRAILING, LATE],
            GAP,
        )

    def split(self, cuts: Ints) -> Ints:
        """Split the rows at keys that lie within them, and return each piece's former row."""
        cuts = np.sort(cuts, kind="stable")  # It is a few sorted runs, which this merges.
        cuts = cuts[~repeats(cuts)]
        former = self.starts
        self.starts = np.sort(np.concatenate([former, cuts]), kind="stable")
        self.stops = np.sort(np.concatenate([self.stops, cuts]), kind="stable")
        return np.searchsorted(former, self.starts, side="right") - 1

    def latest(self, keys: Ints, at: Ints) -> Ints:
        """The last of the sorted `keys` that is the same subject's and not after `at`, or -1."""
        found = np.searchsorted(keys, at, side="right") - 1
        if len(keys):
            found[keys[found] < at - at % self._size] = -1
        return found


def repeats(keys: Ints) -> Bools:
    """Which of the sorted keys equal the one before."""
    same = np.zeros(len(keys), dtype=bool)
    same[1:] = keys[1:] == keys[:-1]
    return same


def _ranked(times: Floats) -> tuple[Floats, Ints]:
    low, size = times.min(), np.ptp(times) + 1
    if size < 4 * len(times) and (np.floor(times) == times).all():  # Whole days need no sort.
        ranks, present = compact((times - low).astype(np.intp), int(size))
        return present + low, ranks
    return np.unique(times, return_inverse=True)
