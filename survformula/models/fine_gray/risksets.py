"""Subdistribution risk sets, which keep those who failed of another cause.

Such a row stays with the weight G(t−)/G(T−), its chance of still being under observation
(Fine and Gray 1999). G is the Kaplan–Meier curve of censoring in the row's group.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula._ext import carrying, ordering
from survformula.arrays import Floats, Ints
from survformula.core.censoring import Censoring
from survformula.core.risksets import RiskSets
from survformula.formula.design import Design
from survformula.limits import check_result_size
from survformula.models.common.censoring import OPTION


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
    """Slots are the failure times of one cause. `censoring` takes its rows in our sorted order."""

    def __init__(self, design: Design, cause: int) -> None:
        response, strata = design.response, design.strata
        nstrata = len(strata.labels) if strata else 1
        fails = response.outcome == cause + 1
        super().__init__(None, response.stop, fails, design.strata_codes, nstrata)
        groups = design.auxiliary[OPTION].groups if OPTION in design.auxiliary else None
        self.groups = self.sort(groups.codes) if groups else None
        self.weights = None if design.weights is None else self.sort(design.weights)
        censored = self.sort(response.outcome == 0)
        ngroups = len(groups.labels) if groups else 1
        self.censoring = Censoring(
            self.stop, censored, self.weights, self.groups, ngroups, failures_first=False
        )
        outlived = self.hi < self.by_row(self.slot_bounds[1:])
        self.kept = self._lay_out(np.flatnonzero(~censored & ~self.fails & outlived))

    def carried(self, weights: Floats, x: Floats) -> tuple[Floats, Floats]:
        return carrying.carried_sums(self.kept, weights, x, len(self.times))

    def exposure(self, by_slot: Floats) -> Floats:
        sums = super().exposure(by_slot)
        values, out = (a[:, None] if a.ndim == 1 else a for a in (by_slot, sums))
        carrying.add_exposure(self.kept, np.ascontiguousarray(values), out)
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
        return Carried(keys, bounds, slots, survival, rows, joins, 1 / censoring.own[rows])
