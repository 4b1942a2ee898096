"""From a design to its likelihood on the internal scale, with starting values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from survformula._ext import group_sums, ordering
from survformula.arrays import Floats, Ints
from survformula.core.covariates import check_identified, check_spreads
from survformula.errors import SurvformulaError
from survformula.estimators.parametric.families import ParametricOptions
from survformula.estimators.parametric.indices import (
    EARLIEST,
    Gompertz,
    Index,
    LocationScale,
    Rows,
)
from survformula.estimators.parametric.likelihood import THREADED_ROWS, Block, Kind, Likelihood
from survformula.estimators.parametric.splines import Basis, Spline
from survformula.formula.design import Design, Response
from survformula.formula.intervals import typical_times
from survformula.parallel import thread_map

_BLOCK_ROWS = 8_192
_FURTHEST_START = 8.0
"""No row starts more than so many scales out, where exp(z) would take many steps to undo."""


@dataclass(frozen=True, eq=False)
class Columns:
    """How the design's columns are centred and scaled."""

    centre: Floats
    scale: Floats
    intercept: bool

    @property
    def width(self) -> int:
        return len(self.scale) + self.intercept

    def rows(self, x: Floats, offset: Floats) -> Rows:
        internal, first = np.empty((self.width, len(offset))), int(self.intercept)
        internal[:first], internal[first:] = 1.0, ((x - self.centre) / self.scale).T
        return Rows(internal, offset)

    def to_user(self) -> Floats:
        """From the coefficients of the internal columns to those of the design's."""
        if not self.intercept:
            return np.diag(1 / self.scale)
        linear = np.diag(np.append(1.0, 1 / self.scale))
        linear[0, 1:] = -self.centre / self.scale
        return linear


def kinds_of(response: Response, positive: bool) -> Ints:
    """Each row's `Kind`, for a family whose times start at zero, if `positive`."""
    kinds = np.where(response.outcome > 0, int(Kind.EXACT), int(Kind.RIGHT))
    if (lower := response.lower) is not None:
        inexact = lower < response.stop
        kinds[inexact] = Kind.INTERVAL
        kinds[inexact & (lower <= (0 if positive else -np.inf))] = Kind.LEFT
    if positive:
        kinds[(response.stop == 0) & (response.outcome == 0)] = Kind.UNINFORMATIVE
    return kinds.astype(np.intp, copy=False)


def make_index(
    design: Design, options: ParametricOptions, origin: float = 0.0, unit: float = 1.0
) -> Index:
    family = options.family
    if family.accelerated:
        return LocationScale(family.positive, origin, unit, options.scale is not None)
    if family.form == "gompertz":
        return Gompertz(unit)
    varying = np.flatnonzero(design.varying)
    names = tuple(design.columns[j] for j in varying)
    return Spline(Basis(options.knots), options.tv_df, tuple((1 + varying).tolist()), names)


def lay_out(design: Design, options: ParametricOptions) -> tuple[list[str], Ints]:
    """The parameters' names, and the positions of each stratum's.

    They are those of the linear predictor, the ancillary ones, and last any shape. One that each
    stratum has for itself is there once for each.
    """
    index, columns = make_index(design, options), zip(design.columns, design.varying, strict=True)
    labels = [
        *["Intercept"] * options.intercept,
        *(f"gamma0({name})" if varying else name for name, varying in columns),
        *index.ancillary,
        *["Q"] * (options.family.distribution is None),
    ]
    strata = [""] if design.strata is None else [f"[{label}]" for label in design.strata.labels]
    own = index.own(len(design.columns) + options.intercept)
    repeats = np.ones(len(labels), dtype=np.intp)
    repeats[own] = len(strata)
    positions = np.tile(np.cumsum(repeats) - repeats, (len(strata), 1))
    positions[:, own] += np.arange(len(strata))[:, None]
    names = [
        name + each for j, name in enumerate(labels) for each in (strata if j in own else [""])
    ]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise SurvformulaError(
            f"The term {repeated[0]!r} has the name of a parameter of dist={options.dist!r}. "
            f"Rename the column, or write I({repeated[0]})."
        )
    return names, positions


class Problem:
    """Everything that Newton's method needs, and the way back to the user's units."""

    def __init__(self, design: Design, options: ParametricOptions) -> None:
        self._design, self._options, family = design, options, options.family
        self._strata = 1 if design.strata is None else len(design.strata.labels)
        groups = kinds_of(design.response, family.positive)
        if design.strata is not None:
            groups += len(Kind) * design.strata.codes
        self._order, self._bounds = ordering.group_order(groups, len(Kind) * self._strata)
        self._offset = np.zeros(design.nobs) if design.offset is None else design.offset
        self.columns, x, gram = self._standardised()
        self.index, start = self._index(x[int(options.intercept) :].T, gram)
        self.names, self.positions = lay_out(design, options)
        self.start = np.zeros(len(self.names))
        self.start[self.positions[:, : len(start)]] = start
        self.likelihood = Likelihood(list(self._blocks(x)), self.positions, family.distribution)

    def _standardised(self) -> tuple[Columns, Floats, Floats]:
        """`Rows.x` in the blocks' order, and the covariates' sums of squares and products."""
        design, first = self._design, int(self._options.intercept)
        internal = np.empty((first + len(design.columns), design.nobs))
        internal[:first], x = 1.0, internal[first:].T
        centre, scale = np.empty((2, len(design.columns)))

        def fill(j: int) -> None:
            column = np.take(design.x[:, j], self._order, out=x[:, j], mode="clip")
            centre[j], scale[j] = _standardise(column)

        list((thread_map if design.nobs > THREADED_ROWS else map)(fill, range(len(scale))))
        check_spreads(design.x, design.columns, centre[None], scale)
        if not first:
            x += centre / scale
            centre[:] = 0.0
        gram = within = x.T @ x
        if design.strata is not None and not self._options.family.accelerated:
            codes = design.strata.codes[self._order]
            sums = group_sums.sum_by_code(codes, np.ascontiguousarray(x), self._strata)
            sizes = np.bincount(codes)
            within = gram - (sums[: len(sizes)].T / np.maximum(sizes, 1)) @ sums[: len(sizes)]
        check_identified(within, np.diag(gram), design.columns, "the rows of a stratum")
        return Columns(centre, scale, self._options.intercept), internal, gram

    def _index(self, x: Floats, gram: Floats) -> tuple[Index, Floats]:
        """The index, and θ's first values: least squares, as if no row were censored."""
        options, design, family = self._options, self._design, self._options.family
        times, offset = typical_times(design.response, family.positive), self._offset[self._order]
        known = times > 0 if family.positive else np.ones(len(times), dtype=bool)
        times = (times if known.all() else np.where(known, times, times.max() or 1.0))[self._order]
        events = np.count_nonzero(design.response.outcome)
        if family.form == "gompertz":
            unit = _spread(times - times.mean())
            level = np.log(events) - special.logsumexp(offset + np.log(times / unit))
            return make_index(design, options, unit=unit), np.concatenate(
                [[level], np.zeros(x.shape[1] + 1)]
            )
        y = np.log(times) if family.positive else times
        if not family.accelerated:
            return self._spline(y, offset)
        y = y - offset
        origin = float(y.mean()) if options.intercept else 0.0
        y -= origin
        slopes = np.linalg.solve(gram, y @ x)
        y -= x @ slopes
        unit = options.scale or _spread(y)
        level = special.logsumexp(y / unit) - np.log(events) if family.proportional else 0.0
        start = np.append([level] * options.intercept, slopes / unit)
        return make_index(design, options, origin, unit), start

    def _spline(self, y: Floats, offset: Floats) -> tuple[Index, Floats]:
        """It starts as a line in log time."""
        design, index = self._design, make_index(self._design, self._options)
        mean, whitening = Basis(self._options.knots).whitening
        slope = 1 / _spread(y - y.mean())
        events = np.count_nonzero(design.response.outcome)
        start = np.zeros(self.columns.width + len(index.ancillary))
        start[0] = np.log(events) - special.logsumexp(offset + slope * (y - mean[0]))
        start[self.columns.width] = slope / whitening[0, 0]
        return index, start

    def _blocks(self, x: Floats) -> Iterator[Block]:
        response, weights = self._design.response, self._design.case_weights()
        floor = EARLIEST if self._options.family.positive else -np.inf
        for group, (first, last) in enumerate(zip(self._bounds, self._bounds[1:], strict=False)):
            stratum, kind = group // len(Kind), Kind(group % len(Kind))
            for begin in range(first, last if kind is not Kind.UNINFORMATIVE else 0, _BLOCK_ROWS):
                part = slice(begin, min(begin + _BLOCK_ROWS, last))
                copies = self._order[part]
                rows = Rows(x[:, part], self._offset[copies])
                times = [np.maximum(response.stop[copies], floor)]
                if kind is Kind.INTERVAL and response.lower is not None:
                    times.insert(0, response.lower[copies])
                own = weights[copies]
                yield Block(kind, stratum, copies, own, rows, tuple(times), self.index)
                if response.start is not None and (late := response.start[copies] > floor).any():
                    entries = (response.start[copies],)
                    yield Block(Kind.RIGHT, stratum, copies, -own, rows, entries, self.index).take(
                        late
                    )

    def to_user(self) -> tuple[Floats, Floats]:
        """A and b such that Aθ + b is `params`."""
        local, local_shift = self.index.to_user(self.columns.to_user())
        matrix, shift = np.eye(len(self.names)), np.zeros(len(self.names))
        for at in self.positions[:, : len(local)]:
            matrix[at[:, None], at], shift[at] = local, local_shift
        return matrix, shift


def _standardise(column: Floats) -> tuple[float, float]:
    """In place. Returns the mean and the standard deviation."""
    with np.errstate(all="ignore"):
        # From its first value, so that a constant column becomes exactly zero.
        column -= (origin := column[0])
        column -= (mean := column.mean())
        scale = np.sqrt(column @ column / len(column))
        column *= 1 / scale
    return float(origin + mean), float(scale)


def _spread(residuals: Floats) -> float:
    spread = np.sqrt(residuals @ residuals / len(residuals))
    spread = max(spread, np.abs(residuals).max() / _FURTHEST_START)
    return float(spread) if spread > 1e-12 else 1.0
