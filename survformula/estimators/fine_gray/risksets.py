"""Subdistribution risk sets, which keep those who failed of another cause.

Such a row stays with the weight G(t−)/G(T−), its chance of still being under observation
(Fine and Gray 1999). G is the Kaplan–Meier curve of censoring in the row's group.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula._ext import ordering, subdistribution_sums
from survformula.arrays import Floats, Ints
from survformula.core.chunks import Chunk
from survformula.core.risksets import RiskSets
from survformula.limits import check_result_size
from survformula.missing.censoring import OPTION, fit_censoring
from survformula.missing.completed import Completed


@dataclass(frozen=True, eq=False)
class Carried:
    """The kept rows and their weights.

    A *cell* is a censoring group within a stratum, if it has rows to keep; it has an *entry*
    for each slot of the stratum. Cells are ordered by group and then stratum, and within a cell
    the entries and rows are ordered by time.
    """

    keys: Ints
    """By cell: group × the number of strata + stratum."""
    bounds: Ints
    """Each cell's range of entries."""
    slots: Ints
    """By entry: its slot."""
    survival: Floats
    """By entry: G(t−)."""
    rows: Ints
    """The kept rows' positions in sorted order."""
    joins: Ints
    """By kept row: the first entry after its failure."""
    inverse: Floats
    """By kept row: 1/G(T−)."""


class SubdistributionSets(RiskSets):
    """Slots are the failure times of one cause.

    `censoring` is estimated on the whole cohort, and `owners` gives each sorted row's row of it.
    """

    def __init__(self, completed: Completed, cause: int) -> None:
        cohort, design = completed.cohort, completed.design
        response, nstrata = design.response, len(design.strata.labels) if design.strata else 1
        fails = response.outcome == cause + 1
        super().__init__(None, response.stop, fails, design.strata_codes, nstrata)
        self.owners = self.sort(completed.owners)
        self.censoring = fit_censoring(cohort, failures_first=False)
        groups = cohort.auxiliary[OPTION].groups if OPTION in cohort.auxiliary else None
        self.groups = groups.codes[self.owners] if groups else None
        competing = self.sort(response.outcome != 0) & ~self.fails
        outlived = self.hi < self.by_row(self.slot_bounds[1:])
        self.kept = self._lay_out(np.flatnonzero(competing & outlived))

    @property
    def chunks(self) -> list[Chunk]:
        """A kept row reaches every later slot, so the sets cannot be cut."""
        return [self.whole]

    def carried(self, weights: Floats, x: Floats) -> tuple[Floats, Floats]:
        return subdistribution_sums.carried_sums(self.kept, weights, x, len(self.times))

    def exposure(self, by_slot: Floats) -> Floats:
        sums = super().exposure(by_slot)
        values, out = (a[:, None] if a.ndim == 1 else a for a in (by_slot, sums))
        subdistribution_sums.add_exposure(self.kept, np.ascontiguousarray(values), out)
        return sums

    def keys(self, rows: Ints) -> Ints:
        """The key of each row's cell."""
        strata = np.searchsorted(self.row_bounds, rows, side="right") - 1
        return strata if self.groups is None else self.groups[rows] * self.nstrata + strata

    def group_entries(self, keys: Ints, bounds: Ints) -> list[tuple[int, slice]]:
        """Each group that has cells, with its range of entries."""
        groups, first = np.unique(keys // self.nstrata, return_index=True)
        ends = np.append(bounds[first], bounds[-1])
        return [(int(group), slice(ends[i], ends[i + 1])) for i, group in enumerate(groups)]

    def _lay_out(self, rows: Ints) -> Carried:
        censoring = self.censoring
        if self.groups is not None:
            rows = rows[ordering.group_order(self.groups[rows], censoring.sets.nstrata)[0]]
        keys, counts = np.unique(self.keys(rows), return_counts=True)
        strata = keys % self.nstrata
        sizes = np.diff(self.slot_bounds)[strata]
        check_result_size(
            3 * int(sizes.sum()), "The censoring weights", f"Give {OPTION} fewer groups."
        )
        bounds = np.concatenate([np.zeros(1, dtype=np.intp), sizes.cumsum()])
        shift = bounds[:-1] - self.slot_bounds[strata]
        slots = np.arange(bounds[-1]) - shift.repeat(sizes)
        survival = np.empty(len(slots))
        for group, entries in self.group_entries(keys, bounds):
            times = self.times[slots[entries]]
            # As in cmprsk, nobody is under observation past the end of their group's follow-up.
            end = censoring.sets.stop[censoring.sets.rows(group).stop - 1]
            survival[entries] = censoring.before(times, group) * (times <= end)
        joins = self.hi[rows] + shift.repeat(counts)
        return Carried(
            keys, bounds, slots, survival, rows, joins, 1 / censoring.own[self.owners[rows]]
        )
