"""The information about the effects of very many groups, without a groups × groups matrix.

It is H = D − M, where D is diagonal (expected events plus the penalty's curvature) and M is that
of `Curvature`, summed within groups. Systems in H are solved by conjugate gradients. Its inverse
and determinant are taken as those of a diagonal matrix plus one of low rank.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from survformula._ext import group_sums, ordering, shared_effects
from survformula.arrays import Floats, Ints
from survformula.core.curvature import Curvature, conjugate_gradients, sums_by
from survformula.core.risksets import RiskSets

RANK = 24
"""The inverse is exact for a block of up to this many groups."""

_CELLS = 1 << 20
_LEAST_COLUMNS = 4
_TOLERANCE = 1e-7


class SharedGroups:
    """The group of each sorted row, and the *blocks* of groups that some stratum links.

    The likelihood is blind to a shift in the effects of a whole block.
    """

    def __init__(self, sets: RiskSets, codes: Ints, count: int, event: Floats) -> None:
        self.sets, self.codes, self.count = sets, codes, count
        self.events, self.slot_events = self.sums(event), sets.event_sums(event)
        self.block: Ints = np.zeros(count, dtype=np.intp)
        self.stratum_block: Ints = np.zeros(sets.nstrata, dtype=np.intp)
        if sets.nstrata > 1:
            from scipy.sparse.csgraph import connected_components

            size = count + sets.nstrata
            ends = codes, count + sets.by_row(np.arange(sets.nstrata))
            links = sparse.coo_matrix((np.ones(len(codes)), ends), shape=(size, size))
            labels = connected_components(links, directed=False)[1].astype(np.intp)
            self.block, self.stratum_block = labels[:count], labels[count:]
        self.nblocks = int(max(self.block.max(), self.stratum_block.max())) + 1

    def sums(self, by_row: Floats) -> Floats:
        if by_row.ndim == 1:
            return sums_by(self.codes, by_row, self.count)
        return group_sums.sum_by_code(self.codes, by_row, self.count)

    def block_sums(self, by_group: Floats) -> Floats:
        return group_sums.sum_by_code(self.block, np.ascontiguousarray(by_group), self.nblocks)

    def block_products(self, left: Floats, right: Floats) -> Floats:
        """leftᵀ right within each block."""
        if self.nblocks == 1:
            return (left.T @ right)[None]
        return np.stack([self.block_sums(column[:, None] * right) for column in left.T], axis=1)

    def times_blocks(self, by_group: Floats, by_block: Floats) -> Floats:
        """Each group's row times its block's matrix."""
        if self.nblocks == 1:
            return np.asarray(by_group @ by_block[0])
        parts = (column[:, None] * by_block[self.block, j] for j, column in enumerate(by_group.T))
        return sum(parts, np.zeros(by_group.shape))

    @cached_property
    def passages(self) -> Ints:
        """The rows' entries, and then their exits, in order of time; failures first."""
        sets = self.sets
        moments = np.concatenate([2 * sets.lo + 1, 2 * sets.hi + ~sets.fails])
        return ordering.group_order(moments, 2 * len(sets.times) + 2)[0]


@dataclass(frozen=True, eq=False)
class GroupInverse:
    """H⁻¹ as diag(`own`) plus, within each block, `common` × `common`ᵀ."""

    own: Floats
    common: Floats
    log_determinant: float
    """That of H."""

    @property
    def diagonal(self) -> Floats:
        return self.own + np.einsum("gr,gr->g", self.common, self.common)


class GroupInformation:
    """H, where the penalty has the second derivatives `stiffness`."""

    def __init__(self, groups: SharedGroups, curvature: Curvature, stiffness: Floats) -> None:
        self.groups, self.curvature, self.stiffness = groups, curvature, stiffness
        self.expected = groups.sums(curvature.sweep.expected)
        self.diagonal: Floats = self.expected + stiffness
        self._block_stiffness = groups.block_sums(stiffness[:, None])[groups.block]

    def shared(self, v: Floats) -> Floats:
        """M v, a few columns at a time."""
        codes, curvature = self.groups.codes, self.curvature
        width = max(_CELLS // len(codes), _LEAST_COLUMNS)
        parts = (v[:, j : j + width] for j in range(0, v.shape[1], width))
        return np.hstack(
            [curvature.by_group(*curvature.group_gradient(codes, p), codes, len(v)) for p in parts]
        )

    def precondition(self, v: Floats) -> Floats:
        """D⁻¹ v, plus the exact solution along each block's shift, where H is much below D."""
        groups = self.groups
        return (
            v / self.diagonal[:, None] + groups.block_sums(v)[groups.block] / self._block_stiffness
        )

    def solve(self, target: Floats) -> Floats:
        def times(v: Floats) -> Floats:
            return self.diagonal[:, None] * v - self.shared(v)

        return conjugate_gradients(times, self.precondition, target, _TOLERANCE)

    @cached_property
    def inverse(self) -> GroupInverse:
        """By Woodbury's identity, with M ≈ FFᵀ + a diagonal remainder (Nyström's method).

        FFᵀ agrees with M on every vector that is constant within a few classes of groups. The
        classes go by length of exposure, along which the shares m_k vary most.
        """
        groups, diagonal = self.groups, self.diagonal
        sizes = np.bincount(groups.block, minlength=groups.nblocks)
        size, rank = sizes[groups.block], min(RANK, int(sizes.max()))
        risk = np.maximum(groups.sums(self.curvature.sweep.risk), np.finfo(float).tiny)
        place = np.argsort(np.lexsort((self.expected / risk, groups.block)))
        place -= (np.cumsum(sizes) - sizes)[groups.block]
        classes = np.eye(rank)[place * rank // size]
        image = self.shared(classes)
        factor = groups.times_blocks(image, _inverse_root(groups.block_products(classes, image))[0])
        scaled = factor / diagonal[:, None]
        root, logs = _inverse_root(np.eye(rank) - groups.block_products(factor, scaled))
        left = np.zeros(groups.count)
        if sizes.max() > rank:
            remainder = self._shared_diagonal() - np.einsum("gr,gr->g", factor, factor)
            left = np.where(size > rank, np.clip(remainder, 0.0, self.expected), 0.0)
        own = 1 / (diagonal - left)
        return GroupInverse(own, groups.times_blocks(scaled, root), logs - np.log(own).sum())

    def _shared_diagonal(self) -> Floats:
        """That of M: a group's total risk is a step function, whose square is summed over slots.

        Under Efron's rule it is a little too large for a group whose own failures are tied.
        """
        groups, curvature = self.groups, self.curvature
        sets, risk, order = groups.sets, curvature.sweep.risk, groups.passages
        clock = np.concatenate([[0.0], np.cumsum(curvature.variance)])
        exits = clock[sets.hi]
        excess: Floats = np.zeros(groups.count)
        if curvature.tied is not None:  # A tied failure leaves part of the way through its slot.
            tied = curvature.tied_rows
            once, twice = (each[sets.hi[tied] - 1] for each in curvature.tied)
            exits[tied] -= once
            excess = sums_by(groups.codes[tied], risk[tied] ** 2 * (once - twice), groups.count)
        risk = np.where(sets.lo < sets.hi, risk, 0.0)
        squares = shared_effects.squared_levels(
            order, groups.codes, groups.count, risk, clock[sets.lo], exits
        )
        return squares - excess


def _inverse_root(matrices: Floats) -> tuple[Floats, float]:
    """R with RRᵀ the pseudo-inverse of each matrix, and the sum of their log determinants."""
    values, vectors = np.linalg.eigh(matrices)
    kept = values > 1e-13 * np.abs(values).max(axis=1, keepdims=True)
    values = np.where(kept, values, 1.0)
    return vectors * (kept / np.sqrt(values))[:, None, :], float(np.log(values).sum())
