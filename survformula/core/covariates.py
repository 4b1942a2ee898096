"""Covariates as the kernels take them: sorted, centred within strata, and scaled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack, solve_triangular

from survformula._ext import ordering
from survformula.arrays import Floats, Ints
from survformula.core.risksets import RiskSets
from survformula.errors import AliasedError, SurvformulaError, listing

_ROUNDING = 8 * np.finfo(float).eps
_TINY = 1e-140
# The share of a column's second moment that must be its own; close to R's `toler.chol`.
_SINGULAR = 2e-12


class Covariates:
    """Design columns and offset, given in the design's order and held in sorted order.

    A coefficient of `x` is the user's coefficient times `scale`. A `penalised` column may be
    constant, since its penalty decides its coefficient.
    """

    def __init__(
        self,
        sets: RiskSets,
        x: Floats,
        names: Sequence[str],
        offset: Floats | None = None,
        penalised: Sequence[int] = (),
    ) -> None:
        self.names = tuple(names)
        self.x, self.centre, self.scale = ordering.standardised_rows(x, sets.rank, sets.row_bounds)
        for column in penalised:
            size = np.abs(self.centre[:, column]).max()
            if self.scale[column] <= max(_TINY, _ROUNDING * size):
                self.x[:, column], self.scale[column] = 0.0, max(size, 1.0)
        check_spreads(x, self.names, self.centre, self.scale)
        self.offset: Floats | None = None
        self.offset_centre: Floats = np.zeros(sets.nstrata)
        if offset is not None:
            unit, centre, spread = ordering.standardised_rows(
                offset[:, None], sets.rank, sets.row_bounds
            )
            self.offset, self.offset_centre = unit[:, 0] * spread[0], centre[:, 0]

    def standardise(self, x: Floats, offset: Floats, strata: Ints) -> tuple[Floats, Floats]:
        """Put new subjects' covariates and offsets on the internal scale."""
        return (x - self.centre[strata]) / self.scale, offset - self.offset_centre[strata]


def check_spreads(x: Floats, names: tuple[str, ...], centre: Floats, scale: Floats) -> None:
    """Refuse a column that cannot be standardised. `centre` has a row for each stratum."""
    least = _ROUNDING * np.abs(centre).max(axis=0)
    if ((scale > least + _TINY) & (scale < np.inf)).all():
        return
    for j in np.flatnonzero(~np.isfinite(scale)):
        raise SurvformulaError(f"The term {names[j]!r} has values too large to square. Rescale it.")
    for j in np.flatnonzero(scale < _TINY):
        if 0 < np.abs(x[:, j]).max() < _TINY / _ROUNDING:
            raise SurvformulaError(
                f"The term {names[j]!r} has values too small to square. Rescale it."
            )
    for j in np.flatnonzero(scale <= least):
        where = " within each stratum" if len(centre) > 1 else ""
        raise AliasedError(
            f"The term {names[j]!r} is constant{where}, so its effect cannot be "
            "estimated. Remove it from the formula.",
            names[j],
        )


def check_identified(
    information: Floats, size: Floats, names: Sequence[str], among: str = "those at risk"
) -> None:
    """Refuse the first column that adds no information to those before it.

    `size` is the diagonal of the sum from which `information` was left by subtraction.
    """
    if not len(names) or not np.isfinite(information).all():
        return
    factor, failed = lapack.dpotrf(information)
    sound = failed - 1 if failed else len(names)
    weak = (factor.diagonal()[:sound] ** 2 <= _SINGULAR * size[:sound]).nonzero()[0]
    j = int(weak[0]) if len(weak) else sound
    if j == len(names):
        return
    if information[j, j] <= _SINGULAR * size[j]:
        raise AliasedError(
            f"The term {names[j]!r} is constant among {among} at each event time, so its effect "
            "cannot be estimated. Remove it from the formula.",
            names[j],
        )
    root = np.linalg.cholesky(information[:j, :j])
    slopes = solve_triangular(root.T, solve_triangular(root, information[:j, j], lower=True))
    shares = np.abs(slopes) * np.sqrt(np.diag(information)[:j] / information[j, j])
    partners = [name for name, share in zip(names, shares, strict=False) if share > 1e-5]
    is_product = any(sign in names[j] for sign in (":", "^", "**"))
    centre = " If a variable lies far from zero, center() it." if is_product else ""
    raise AliasedError(
        f"The term {names[j]!r} is collinear with {listing(partners)}, so their effects cannot "
        f"be told apart. Remove one of them from the formula.{centre}",
        names[j],
    )
