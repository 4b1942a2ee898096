"""The rows as the estimating equations take them: standardised, and sorted as for censoring."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula._ext import group_sums
from survformula.arrays import Bools, Floats, Ints
from survformula.core.covariates import check_identified
from survformula.errors import AliasedError, SurvformulaError
from survformula.formula.design import Design

_ROUNDING = 64 * np.finfo(float).eps
_BLOCK_CELLS = 1 << 16
_FEWEST_ROWS = 128


def block_rows(width: int) -> int:
    """How many rows of this width keep a block's arrays in the cache."""
    return max(_BLOCK_CELLS // max(width, 1), _FEWEST_ROWS)


@dataclass(frozen=True, eq=False)
class Scaling:
    """Internal columns are the design's `columns`, varying ones first, less centre, over scale."""

    columns: Ints
    nvarying: int
    centre: Floats
    scale: Floats
    offset: float

    def apply(self, x: Floats) -> Floats:
        result = np.ascontiguousarray(x.take(self.columns, axis=1))
        result -= self.centre
        result /= self.scale
        return result


@dataclass(frozen=True, eq=False)
class Cohort:
    """The copies of the cohort's rows that have a term in the equations."""

    x: Floats
    nvarying: int
    offset: Floats
    strata: Ints
    nstrata: int
    stop: Floats
    jump: Floats
    """1 / G(T−) for a case, else zero: the response from the row's own time on."""
    weights: Floats
    owners: Ints
    """The position of each one's row in the censoring's order. They never decrease."""

    def responses(self, rows: Ints, times: Floats) -> Floats:
        return (self.stop[rows, None] <= times) * self.jump[rows, None]

    def marginal(self, times: Floats) -> Floats:
        """The mean response, times × strata."""
        cell = np.searchsorted(times, self.stop) * self.nstrata + self.strata
        sums = np.bincount(cell, self.weights * self.jump, (len(times) + 1) * self.nstrata)
        totals = np.bincount(self.strata, self.weights, self.nstrata)
        return sums.reshape(-1, self.nstrata)[:-1].cumsum(axis=0) / totals


def standardise(
    design: Design, order: Ints, sampled: Bools, uncentred: Bools
) -> tuple[Scaling, Floats]:
    """The scaling that suits the sampled rows, and the internal columns with rows in `order`.

    The masks are in the design's order. Missing values stay NaN.
    """
    columns = np.argsort(~design.varying, kind="stable")
    names = [design.columns[j] for j in columns]
    known = np.ascontiguousarray(design.x[np.ix_(sampled, columns)])
    with np.errstate(over="ignore", invalid="ignore"):
        centre, scale = known.mean(axis=0), known.std(axis=0)
    for j in np.flatnonzero(~np.isfinite(scale)):
        raise SurvformulaError(f"The term {names[j]!r} has values too large to square. Rescale it.")
    _check_identified(design, known, sampled, names, centre, scale)
    del known
    offset = 0.0 if design.offset is None else float(design.offset.mean())
    scaling = Scaling(
        columns, int(design.varying.sum()), centre * ~uncentred[columns], scale, offset
    )
    return scaling, scaling.apply(design.x[order])


def _check_identified(
    design: Design, known: Floats, sampled: Bools, names: list[str], centre: Floats, scale: Floats
) -> None:
    """Every stratum has an intercept, so what counts is the variation within strata."""
    known -= centre
    if design.strata is None:
        known -= known.mean(axis=0)
    else:
        codes, count = design.strata.codes[sampled], len(design.strata.labels)
        sizes = np.maximum(np.bincount(codes, minlength=count), 1)
        known -= (group_sums.sum_by_code(codes, known, count) / sizes[:, None])[codes]
    gram = known.T @ known / len(known)
    spread = np.sqrt(np.diag(gram))
    for j in np.flatnonzero(spread <= _ROUNDING * np.abs(centre) + 1e-9 * scale):
        where = " within each stratum" * (design.strata is not None)
        among = " among the sampled rows" * (not sampled.all())
        raise AliasedError(
            f"The term {names[j]!r} is constant{where}{among}, so its effect cannot be "
            "estimated. Remove it from the formula.",
            names[j],
        )
    check_identified(gram / spread / spread[:, None], np.ones(len(names)), names)
