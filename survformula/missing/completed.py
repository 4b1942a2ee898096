"""The rows that an estimator fits: weighted copies of the cohort's, with nothing missing.

An unknown outcome is one copy for each value it may have, with weight w·p. A row of a two-phase
sample is one copy with weight w/π, and an unsampled row has none. An estimator treats the copies
as it treats any weighted rows, and pools their influence through `Completed.units`, which allows
for p and π being estimates.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from survformula._ext import group_sums
from survformula.arrays import Floats, Ints, take_rows
from survformula.core.row_blocks import beside
from survformula.formula.design import Design
from survformula.inference.band_rules import HEAVY, Evidence
from survformula.inference.units import Deferred, Units


class Mechanism:
    """A fitted way of handling incomplete data, and what a summary says about it."""

    def facts(self) -> dict[str, str]:
        return {}

    def notes(self) -> list[str]:
        return []

    def problems(self) -> list[str]:
        """What the user must be told before reading the estimates."""
        return []


_Mechanism = TypeVar("_Mechanism", bound=Mechanism)


@dataclass(frozen=True, eq=False)
class Completed:
    """Arrays have a row for each copy, except `theta`. None stands for "as in the cohort"."""

    cohort: Design
    """The data as given. Reported counts, resamples and the censoring estimate come from it."""
    design: Design
    """The copies, with weights: case weight × share × inverse probability."""
    owner: Ints | None = None
    """The copy's row of the cohort."""
    shares: Floats | None = None
    """The part of that row that the copy is."""
    inverse_probabilities: Floats | None = None
    slopes: Floats | None = None
    """∂ log(weight)/∂θ, for the parameters θ of every mechanism, end to end."""
    theta: Floats | None = None
    """Each cohort row's influence on θ."""
    mechanisms: tuple[Mechanism, ...] = ()

    @classmethod
    def of(cls, cohort: Design) -> Completed:
        """Before any mechanism."""
        return cls(cohort, cohort)

    def find(self, kind: type[_Mechanism]) -> _Mechanism | None:
        return next((each for each in self.mechanisms if isinstance(each, kind)), None)

    def problems(self) -> list[str]:
        return [problem for each in self.mechanisms for problem in each.problems()]

    @property
    def owners(self) -> Ints:
        return np.arange(self.cohort.nobs) if self.owner is None else self.owner

    @property
    def measured(self) -> Design:
        """The cohort's rows that have every covariate, with their outcomes as given."""
        return self.cohort.measured

    def counts(self, order: Ints, *, robust: bool = True) -> Floats:
        """The subjects that each copy counts for. A model-based variance counts the weights."""
        counts = self.shares if robust else self.design.weights
        return np.ones(len(order)) if counts is None else counts[order]

    def merged(self, by_copy: Floats) -> Floats:
        """Sum a copies × m matrix within each row of `measured`."""
        if self.shares is None:
            return by_copy
        sums = group_sums.sum_by_code(self.owners, np.ascontiguousarray(by_copy), self.cohort.nobs)
        return sums if self.cohort.incomplete is None else sums[~self.cohort.incomplete]

    def units(self, order: Ints | None = None, *, clustered: bool = True) -> Units:
        """The independent units of the copies taken in `order`, with the chain rule through θ."""
        clusters, theta = self.cohort.clusters if clustered else None, self.theta
        if self.owner is None:
            units = Units.of(self.cohort.nobs, clusters, order)
        else:
            owners = _take(self.owner, order)
            count = self.cohort.nobs if clusters is None else self.cohort.nclusters
            units = Units(owners if clusters is None else clusters[owners], count, pooled=True)
        if theta is None:
            return units
        if clusters is None:
            auxiliary = Deferred(_take(theta, units.order))
        else:
            auxiliary = Deferred(Units.of(len(theta), clusters).pool(theta))
        slopes = None if self.slopes is None else np.ascontiguousarray(_take(self.slopes, order))
        return replace(units, slopes=slopes, auxiliary=auxiliary)

    def unsplit(self) -> Completed:
        """The cohort's own rows, whose weights are not estimated, still with the influence on θ."""
        return Completed(self.cohort, self.cohort, theta=self.theta)

    def cohort_units(self, like: Units) -> Units:
        """The same units as `like`, for the cohort's rows, whose own weights are not estimated."""
        if like.order is None:
            return Units.of(self.cohort.nobs, self.cohort.clusters)
        codes = np.empty_like(like.order)
        codes[like.order] = np.arange(len(codes))
        return Units(codes, like.count, pooled=True)

    def evidence(self, *, robust: bool = True) -> Evidence:
        cohort, inverse = self.cohort, self.inverse_probabilities
        if not robust:
            return Evidence(subjects=None if cohort.weights is None else cohort.weights.sum())
        uneven = weighted = cohort.unequally_weighted
        if inverse is not None:
            uneven = bool(np.ptp(cohort.case_weights()[self.owners] * inverse) > 0)
        heavy = inverse is not None and bool(inverse.max() > HEAVY)
        return Evidence(cohort.dependent, weighted, uneven, heavy)

    def take(self, copies: Ints) -> Completed:
        """Keep `copies`, which may repeat."""
        return replace(
            self,
            design=self.design.take(copies),
            owner=self.owners[copies],
            shares=_take_any(self.shares, copies),
            inverse_probabilities=_take_any(self.inverse_probabilities, copies),
            slopes=_take_any(self.slopes, copies),
        )

    def without(self, option: str) -> Completed:
        """Once an option's model is fitted, its columns need not be copied with the rows."""
        others = {name: part for name, part in self.design.auxiliary.items() if name != option}
        return replace(self, design=replace(self.design, auxiliary=others))

    def weighted(self, inverse_probabilities: Floats) -> Completed:
        """With each copy standing for so many."""
        product = _product(self.inverse_probabilities, inverse_probabilities)
        design = replace(self.design, weights=_product(self.design.weights, inverse_probabilities))
        return replace(self, design=design, inverse_probabilities=product)

    def shared(self, outcome: Ints, shares: Floats) -> Completed:
        """With each copy given an outcome, which it has with the probability in `shares`."""
        design = self.design
        response = replace(design.response, outcome=outcome)
        design = replace(design, response=response, weights=_product(design.weights, shares))
        return replace(self, design=design, shares=_product(self.shares, shares))

    def estimated_by(
        self, mechanism: Mechanism, theta: Floats | None = None, slopes: Floats | None = None
    ) -> Completed:
        """Record a mechanism, with the influence on its parameters and the slopes in them."""
        recorded = replace(self, mechanisms=(*self.mechanisms, mechanism))
        if theta is None or not theta.size:
            return recorded
        return replace(
            recorded, theta=_beside(self.theta, theta), slopes=_beside(self.slopes, slopes)
        )


def _take(values: np.ndarray, rows: Ints | None) -> np.ndarray:
    return values if rows is None else take_rows(values, rows)


def _take_any(values: Floats | None, rows: Ints) -> Floats | None:
    return None if values is None else take_rows(values, rows)


def _product(values: Floats | None, factor: Floats) -> Floats:
    return factor if values is None else values * factor


def _beside(earlier: Floats | None, later: Floats | None) -> Floats | None:
    return later if earlier is None or later is None else beside([earlier, later])
