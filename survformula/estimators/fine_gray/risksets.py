"""Subdistribution risk sets, which keep those who failed of another cause.

Such a row stays with the weight K(t)/K(T), where K is the chance of being under observation in
the row's group. A subclass estimates K: `censored` for follow-up from time zero, and `entry` for
delayed entry.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula._ext import ordering, subdistribution_sums
from survformula.arrays import Floats, Ints
from survformula.core.chunks import Chunk
from survformula.core.partial_likelihood import DetailedSweep
from survformula.core.risksets import RiskSets
from survformula.formula.design import Design
from survformula.limits import check_result_size
from survformula.missing.censoring import OPTION
from survformula.missing.completed import Completed

_SMALL_GROUP = 10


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
    """By entry: K(t)."""
    rows: Ints
    """The kept rows' positions in sorted order."""
    joins: Ints
    """By kept row: the first entry after its failure."""
    inverse: Floats
    """By kept row: 1/K(T)."""


class SubdistributionSets(RiskSets):
    """Slots are the failure times of one cause.

    K is estimated on the whole cohort, and `owners` gives each sorted row's row of it.
    """

    def __init__(self, completed: Completed, cause: int) -> None:
        cohort, design = completed.cohort, completed.design
        response, nstrata = design.response, len(design.strata.labels) if design.strata else 1
        fails = response.outcome == cause + 1
        super().__init__(response.start, response.stop, fails, design.strata_codes, nstrata)
        self.owners = self.sort(completed.owners)
        groups = cohort.auxiliary[OPTION].groups if OPTION in cohort.auxiliary else None
        self.groups = groups.codes[self.owners] if groups else None
        codes = groups.codes if groups else np.zeros(cohort.nobs, dtype=np.intp)
        self.group_sizes = np.bincount(
            codes[cohort.last], minlength=len(groups.labels) if groups else 1
        )
        self._observe(cohort, codes)
        competing = self.sort(response.outcome != 0) & ~self.fails
        outlived = self.hi < self.by_row(self.slot_bounds[1:])
        self.kept = kept = self._lay_out(np.flatnonzero(competing & outlived))
        for group, entries, members in self.by_group():
            later, own = self._chances(group, self.times[kept.slots[entries]], kept.rows[members])
            kept.survival[entries], kept.inverse[members] = later, 1 / own

    def _observe(self, cohort: Design, groups: Ints) -> None:
        """Estimate K, given each of the cohort's rows' group."""
        raise NotImplementedError

    def _chances(self, group: int, times: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """A group's K at `times`, and at the failures of its kept `rows`."""
        raise NotImplementedError

    def weight_scores(self, sweep: DetailedSweep) -> Floats:
        """By row of the cohort: its term in the sweep's score by way of the estimate of K."""
        raise NotImplementedError

    def problems(self) -> list[str]:
        """A group's follow-up ends the stay of its kept rows: at once, in a group of one."""
        sizes = self.group_sizes
        if len(sizes) == 1 or sizes[sizes < _SMALL_GROUP].sum() <= sizes.sum() / 4:
            return []
        return [
            f"Over a quarter of the rows are in {OPTION} groups of fewer than {_SMALL_GROUP}. Such "
            "groups cannot estimate their censoring, which biases the fit towards the "
            "cause-specific hazard. Use fewer, larger groups."
        ]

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

    def by_group(self) -> list[tuple[int, slice, slice]]:
        """Each group that has cells, with its ranges of entries and of kept rows."""
        kept = self.kept
        groups, first = np.unique(kept.keys // self.nstrata, return_index=True)
        entries = np.append(kept.bounds[first], kept.bounds[-1])
        rows = np.searchsorted(kept.joins, entries)
        return [
            (int(group), slice(*entries[i : i + 2]), slice(*rows[i : i + 2]))
            for i, group in enumerate(groups)
        ]

    def _lay_out(self, rows: Ints) -> Carried:
        """With the weights still to be filled in."""
        if self.groups is not None:
            rows = rows[ordering.group_order(self.groups[rows], len(self.group_sizes))[0]]
        keys, counts = np.unique(self.keys(rows), return_counts=True)
        strata = keys % self.nstrata
        sizes = np.diff(self.slot_bounds)[strata]
        check_result_size(
            3 * int(sizes.sum()), "The censoring weights", f"Give {OPTION} fewer groups."
        )
        bounds = np.concatenate([np.zeros(1, dtype=np.intp), sizes.cumsum()])
        shift = bounds[:-1] - self.slot_bounds[strata]
        slots = np.arange(bounds[-1]) - shift.repeat(sizes)
        joins = self.hi[rows] + shift.repeat(counts)
        return Carried(keys, bounds, slots, np.empty(len(slots)), rows, joins, np.empty(len(rows)))
