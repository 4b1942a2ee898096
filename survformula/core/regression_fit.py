"""A fitted binary or multinomial regression, and what other estimators need from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from survformula._ext import ordering
from survformula.arrays import Floats, Ints
from survformula.core import links, newton
from survformula.core.links import Link
from survformula.core.regression_checks import Names
from survformula.core.regression_solver import LogLikelihood, StandardisedRows
from survformula.limits import check_result_size

_BLOCK_CELLS, _FEWEST_ROWS = 1 << 16, 256


def split_by_group(codes: Ints, count: int) -> list[Ints]:
    """The positions of each code, in order."""
    order, bounds = ordering.group_order(np.ascontiguousarray(codes, dtype=np.intp), count)
    return np.split(order, bounds[1:-1])


@dataclass(frozen=True, eq=False)
class GroupFit:
    """One group's fit, on the standardised scale."""

    sample: StandardisedRows
    y: Floats
    params: Floats
    likelihood: LogLikelihood

    @property
    def coefficients(self) -> Floats:
        """Levels after the first by columns, in the original units."""
        return self.params.reshape(len(self.y) - 1, -1) @ self.sample.unscale.T

    @property
    def unscale(self) -> Floats:
        return np.kron(np.eye(len(self.y) - 1), self.sample.unscale)

    @property
    def response_to_score(self) -> Floats:
        """How far a standardised score moves the parameters, in the original units."""
        return self.unscale @ newton.invert(self.likelihood.information)

    def expected_inverse(self, link: Link) -> Floats:
        """The inverse of Fisher's information."""
        information, sample = self.likelihood.information, self.sample
        if link != "logit":
            eta = self.params @ sample.z
            rise, fall = (links.binary_terms(link, eta, np.full(len(eta), y))[1] for y in (1, 0))
            bend = -rise * fall * (1 if sample.weights is None else sample.weights)
            information = (sample.z * bend) @ sample.z.T
        return newton.invert(information)


@dataclass(frozen=True, eq=False)
class Regression:
    """Parameters are in the original units, ordered by group, then level, then column.

    An estimator whose equations hold Σ_i a_i·P_ik gains, in each row's term of those
    equations, `influence() @ contract(a, k)`.
    """

    names: Names
    link: Link
    x: Floats
    """All rows, fitted or not."""
    groups: Ints | None
    parts: Mapping[int, GroupFit]
    """By group code. A group that is certain of the last level has no entry."""
    zero_groups: tuple[int, ...] = ()
    """The groups that are certain of the reference level. They have no entry either."""

    @cached_property
    def params(self) -> Floats:
        return np.ravel([part.coefficients for part in self.parts.values()])

    @cached_property
    def cov(self) -> Floats:
        """The model-based covariance: the inverse of the observed information."""
        return _blocks([part.response_to_score @ part.unscale.T for part in self.parts.values()])

    def expected_root(self) -> Floats:
        """R such that RR' is the inverse of the expected information: for the logit, `cov`.

        Forming RR' would square the cancellation that a column far from zero brings.
        """
        parts, link = self.parts.values(), self.link
        return _blocks([p.unscale @ np.linalg.cholesky(p.expected_inverse(link)) for p in parts])

    @property
    def loglik(self) -> float:
        return float(sum(part.likelihood.loglik for part in self.parts.values()))

    @property
    def aic(self) -> float:
        return 2 * (len(self.params) - self.loglik)

    @property
    def nobs(self) -> int:
        """The rows that inform the parameters."""
        return sum(len(part.sample.rows) for part in self.parts.values())

    @property
    def labels(self) -> tuple[str, ...]:
        """Such as "age"; "relapse:age" with over two levels; "sex=f:age" with groups."""
        names = self.names
        levels = [f"{level}:" for level in names.levels[1:]] if len(names.levels) > 2 else [""]
        groups = [f"{names.groups[group]}:" if names.groups else "" for group in self.parts]
        return tuple(g + level + c for g in groups for level in levels for c in names.columns)

    @property
    def certain_groups(self) -> tuple[int, ...]:
        """The groups with probability 1 and no parameters."""
        groups = range(max(len(self.names.groups), 1))
        return tuple(g for g in groups if g not in self.parts and g not in self.zero_groups)

    def probabilities(self, x: Floats | None = None, groups: Ints | None = None) -> Floats:
        """Rows by levels, for all the model's rows or for new ones."""
        x, groups = self._rows_or_own(x, groups)
        result = np.zeros((len(self.names.levels), len(x)))
        result[-1] = 1.0
        if groups is not None and self.zero_groups:
            result[:, np.isin(groups, self.zero_groups)] = np.eye(len(result), 1)
        for part, rows, _ in self._chunks(groups):
            result[:, rows] = links.probabilities(self.link, part.coefficients @ x[rows].T)
        return result.T

    def gradient(
        self,
        level: int,
        x: Floats | None = None,
        groups: Ints | None = None,
        factors: Floats | None = None,
    ) -> Floats:
        """The derivative of each row's probability of `level`, times any factor for the row."""
        x, groups = self._rows_or_own(x, groups)
        result = self._rows_by_parameters(len(x))
        for part, rows, span in self._chunks(groups):
            columns = x[rows].T
            slopes = links.slopes(self.link, part.coefficients @ columns, level)
            if factors is not None:
                slopes *= factors[rows]
            result[rows, span] = (slopes[:, None] * columns).reshape(len(part.params), -1).T
        return result

    def contract(self, a: Floats, level: int) -> Floats:
        """Σ_i a_i·dP_i,level/dθ over all rows: parameters by the columns of `a`, if any."""
        result = np.zeros((len(self.params), *a.shape[1:]))
        for part, rows, span in self._chunks(self.groups):
            columns, own = self.x[rows].T, a[rows]
            slopes = links.slopes(self.link, part.coefficients @ columns, level)
            result[span] = np.concatenate([(columns * slope) @ own for slope in slopes])
        return result

    def influence(self) -> Floats:
        """The derivative of `params` in each row's log weight: zero where it is not fitted."""
        return self._by_row(self.influence_blocks())

    def influence_blocks(self) -> Iterator[tuple[Ints | slice, Floats]]:
        """The same, for some of the fitted rows at a time."""
        self._check_size(len(self.x))
        return self._mapped_scores([part.response_to_score for part in self.parts.values()])

    def expected_influence(self) -> Floats:
        """`influence` if the model is true: with the expected information. The same for a logit."""
        parts = self.parts.values()
        maps: list[Floats] = [part.unscale @ part.expected_inverse(self.link) for part in parts]
        return self._by_row(self._mapped_scores(maps))

    def _mapped_scores(self, maps: list[Floats]) -> Iterator[tuple[Ints | slice, Floats]]:
        for part, span, matrix in zip(self.parts.values(), self._spans(), maps, strict=True):
            rows, step = part.sample.rows, max(_BLOCK_CELLS // len(self.params), _FEWEST_ROWS)
            for first in range(0, len(rows), step):
                block = slice(first, first + step)
                values = part.sample.scores(self.link, part.y, part.params, block).T @ matrix.T
                if len(self.parts) > 1:
                    values = np.pad(values, [(0, 0), (span.start, len(self.params) - span.stop)])
                yield block if len(rows) == len(self.x) else rows[block], values

    def _by_row(self, blocks: Iterator[tuple[Ints | slice, Floats]]) -> Floats:
        result = self._rows_by_parameters(len(self.x))
        for rows, values in blocks:
            result[rows] = values
        return result

    def _rows_by_parameters(self, rows: int) -> Floats:
        self._check_size(rows)
        return np.zeros((rows, len(self.params)))

    def _check_size(self, rows: int) -> None:
        check_result_size(
            rows * len(self.params),
            f"The derivatives of {self.names.option}",
            "Give it fewer terms or fewer groups.",
        )

    def _rows_or_own(self, x: Floats | None, groups: Ints | None) -> tuple[Floats, Ints | None]:
        if x is None:
            return self.x, self.groups
        if self.groups is None:
            return x, None
        if groups is None or (groups < 0).any():
            raise ValueError(f"{self.names.option} is fitted by group, so new rows need theirs.")
        return x, groups

    def _spans(self) -> list[slice]:
        size = (len(self.names.levels) - 1) * len(self.names.columns)
        return [slice(i * size, (i + 1) * size) for i in range(len(self.parts))]

    def _chunks(self, groups: Ints | None) -> Iterator[tuple[GroupFit, Ints | slice, slice]]:
        """Each fitted group with its rows and its parameters' positions."""
        members = None if groups is None else split_by_group(groups, len(self.names.groups))
        for (group, part), span in zip(self.parts.items(), self._spans(), strict=True):
            if members is None:
                yield part, slice(None), span
            elif len(members[group]):
                yield part, members[group], span


def _blocks(matrices: list[Floats]) -> Floats:
    return block_diag(*matrices) if matrices else np.zeros((0, 0))
