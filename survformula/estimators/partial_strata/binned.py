"""The data in order of time, and the bins in which the E-step reads a hazard.

All strata share one list of event times. Arrays by *position* have a first entry for the time
before any event, as in `inference.hazards`, so a row's position is its `sets.hi`.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from survformula._ext import group_sums
from survformula.arrays import Floats, Ints
from survformula.core.covariates import Covariates
from survformula.core.regression import Names, RegressionDesign
from survformula.core.risksets import RiskSets
from survformula.estimators.options import Options
from survformula.formula.design import UNKNOWN, Design

Method = Literal["smoothed", "npmle"]

STRATUM_MODEL = "stratum_model"
MAX_CYCLES = 500

_LIGHT_TIES = 4


@dataclass(frozen=True, kw_only=True)
class PartialStrataOptions(Options):
    method: Method = "smoothed"
    maxiter: int = MAX_CYCLES


@dataclass(frozen=True, eq=False)
class BinRun:
    """Neighbouring bins, with their positions and rows. `bounds` counts from its first position."""

    bins: slice
    positions: slice
    rows: slice
    bounds: Ints


class BinnedData:
    """A design in sorted order, with covariates centred alike in every stratum."""

    def __init__(self, design: Design, method: Method) -> None:
        assert design.strata is not None
        self._design, response = design, design.response
        self.sets = sets = RiskSets(None, response.stop, response.outcome != 0)
        self.covariates = Covariates(sets, design.x, design.columns, design.offset)
        self.weights = sets.sort(design.case_weights())
        self.strata = sets.sort(design.strata.codes)
        self.nstrata = len(design.strata.labels)
        self.unknown: Ints = np.flatnonzero(self.strata == UNKNOWN)
        self.npositions = len(sets.times) + 1
        self.ties: Ints = np.bincount(sets.hi[sets.fails] - 1)
        """The number of failures at each event time."""
        self.bounds = bin_bounds(self.ties, method)
        """Bin b holds the positions from `bounds[b]` up to `bounds[b + 1]`."""
        self.bins: Ints = np.arange(len(self.bounds) - 1).repeat(np.diff(self.bounds))

    def stratum_model(self) -> RegressionDesign:
        """A sorted copy of its design, which only EM needs."""
        design, sets = self._design, self.sets
        assert design.strata is not None
        model = design.auxiliary[STRATUM_MODEL]
        groups = model.groups
        return RegressionDesign(
            sets.sort(model.x),
            Names(
                STRATUM_MODEL,
                model.columns,
                design.strata.labels,
                groups=groups.labels if groups else (),
            ),
            weights=None if design.weights is None else self.weights,
            groups=sets.sort(groups.codes) if groups else None,
        )

    def runs(self, rows: int) -> list[BinRun]:
        """Cut the bins into runs of about so many rows, or of one bin where that has more."""
        bounds, first_rows = self.bounds, np.searchsorted(self.sets.hi, self.bounds)
        cuts = np.unique(first_rows[:-1] // rows, return_index=True)[1]
        return [
            BinRun(
                slice(a, b),
                slice(bounds[a], bounds[b]),
                slice(first_rows[a], first_rows[b]),
                bounds[a : b + 1] - bounds[a],
            )
            for a, b in pairwise([*cuts, len(bounds) - 1])
        ]

    def predictor(self, coefficients: Floats) -> Floats:
        eta = self.covariates.x @ coefficients
        return eta if self.covariates.offset is None else eta + self.covariates.offset

    def by_position(self, by_row: Floats) -> Floats:
        """Sum an array over the rows whose follow-up ends at each position."""
        flat = np.ascontiguousarray(by_row).reshape(len(by_row), -1)
        sums = group_sums.sum_by_code(self.sets.hi, flat, self.npositions)
        return sums.reshape(self.npositions, *by_row.shape[1:])

    def at_risk(self, by_row: Floats) -> Floats:
        """Sum it over the rows at risk at each position."""
        return self.by_position(by_row)[::-1].cumsum(axis=0)[::-1]

    def by_bin(self, by_position: Floats) -> Floats:
        return np.add.reduceat(by_position, self.bounds[:-1], axis=0)


def bin_bounds(ties: Ints, method: Method) -> Ints:
    """About events^(1/3) bins of equally many events; for "npmle", one for each event time.

    Weights play no part, so the bins stay fixed under the infinitesimal jackknife. Light ties
    count once, so that repeating a row and weighting it give the same bins.
    """
    ends = np.arange(len(ties))
    if method == "smoothed":
        seen = ties.cumsum() if ties.mean() > _LIGHT_TIES else ends + 1
        count = round(float(seen[-1]) ** (1 / 3))
        ends = np.unique(np.searchsorted(seen * count, seen[-1] * np.arange(1, count + 1)))
    return np.concatenate([[0], ends + 2])
