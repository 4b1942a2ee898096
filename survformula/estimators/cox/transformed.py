"""Cox's model with `tt()` terms, whose covariates are made anew for each risk set.

Each risk set is a stratum of its own, with a row for each subject in it (Therneau and Grambsch
2000, section 6.3). Those pairs are quadratic in number, so only one block of them is ever held.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NoReturn, cast

import numpy as np

from survformula import limits
from survformula._ext import group_sums
from survformula.arrays import Floats, Ints
from survformula.core.concordance import from_pairs, pair_counts, risk_score
from survformula.core.cox import CoxFit
from survformula.core.partial_likelihood import PartialLikelihood
from survformula.core.risksets import RiskSets
from survformula.errors import AliasedError, SurvformulaError
from survformula.estimators.cox.equations import risk_sets
from survformula.estimators.cox.fit import CoxOptions, ProportionalFit
from survformula.estimators.options import is_robust
from survformula.formula.design import Design
from survformula.formula.time_transforms import OTHER_ROUTES, no_predictions, values_at
from survformula.inference.units import Uncertainty
from survformula.missing.completed import Completed

BLOCK_CELLS = 1 << 23
# A pair costs about so many numbers besides its covariates.
_OVERHEAD = 6
_ROUNDING = 1e-13


class PairedLikelihood:
    """Stands for a `PartialLikelihood` and its `Covariates`. Rows are in the design's order."""

    def __init__(self, design: Design, options: CoxOptions) -> None:
        self.design, self.transforms, self.names = design, options.transforms, design.columns
        self.efron, self.sets = options.ties == "efron", risk_sets(design)
        sizes = self.sets.at_risk(np.ones(design.nobs))
        if (pairs := int(sizes.sum())) > limits.MAX_TRANSFORMED_PAIRS:
            raise SurvformulaError(
                f"tt() would be evaluated for {pairs:,} pairs of an event time and a row at risk, "
                f"past the limit of {limits.MAX_TRANSFORMED_PAIRS:,}. Round the times, so that "
                f"there are fewer. Otherwise, {OTHER_ROUTES}."
            )
        if not pairs:
            raise SurvformulaError("There are no events, so no model can be fitted.")
        block = (sizes.cumsum() - 1) // (BLOCK_CELLS // (len(self.names) + _OVERHEAD))
        self._edges = [0, *(np.flatnonzero(np.diff(block)) + 1), len(sizes)]
        self.scale: Floats = np.ones(len(self.names))
        self._kept: list[tuple[Ints, PartialLikelihood]] = []
        if len(self._edges) > 2:
            self._check_elementwise()
        self.scale = self._spread(pairs)
        if len(self._edges) == 2:
            self._kept = list(self.blocks())

    def _pairs(self, first: int, last: int) -> tuple[Ints, RiskSets, Floats]:
        """For the slots from `first` to `last`: each pair's row, their sets, their covariates."""
        sets = self.sets
        lo = np.maximum(sets.lo, first)
        counts = np.maximum(np.minimum(sets.hi, last) - lo, 0)
        rows: Ints = np.arange(len(counts)).repeat(counts)
        slots = np.arange(len(rows)) + (lo - counts.cumsum() + counts)[rows]
        fails = sets.fails[rows] & (sets.hi[rows] == slots + 1)
        paired = RiskSets(None, np.ones(len(rows)), fails, slots - first, last - first)
        rows, times = sets.order[paired.sort(rows)], paired.by_row(sets.times[first:last])
        return rows, paired, values_at(self.design, self.transforms, rows, times)

    def _spread(self, pairs: int) -> Floats:
        """Each column's standard deviation within risk sets."""
        within, total = np.zeros((2, len(self.names)))
        for first, last in pairwise(self._edges):
            _, paired, x = self._pairs(first, last)
            total += np.einsum("ij,ij->j", x, x)
            x = _centred(x, paired)
            within += np.einsum("ij,ij->j", x, x)
        for name, spread, size in zip(self.names, within, total, strict=True):
            if not np.isfinite(size):
                raise SurvformulaError(
                    f"The term {name!r} has values too large to square. Rescale it."
                )
            if spread <= _ROUNDING**2 * size:
                raise AliasedError(
                    f"The term {name!r} is constant among those at risk at each event time, so "
                    "its effect cannot be estimated. A tt= function must depend on x.",
                    name,
                )
        return np.sqrt(within / pairs)

    def _check_elementwise(self) -> None:
        """In blocks, a function that looks at all its values would be another one in each."""
        rows, times = probe(self.sets)
        whole = values_at(self.design, self.transforms, rows, times)
        allowed = 1e-10 * np.abs(whole).max(axis=0)
        for part in np.array_split(np.argsort(times, kind="stable"), min(4, len(times))):
            alone = values_at(self.design, self.transforms, rows[part], times[part])
            for j in np.flatnonzero(np.abs(alone - whole[part]).max(axis=0) > allowed):
                raise SurvformulaError(
                    f"The tt= function of {self.names[j]!r} depends on its other values, as a "
                    "mean, a rank or a spline's default knots do. These data are too large to give "
                    "it at once, so write such constants into the function."
                )

    def blocks(self) -> Iterator[tuple[Ints, PartialLikelihood]]:
        """The likelihood of each block, after the design's row for each of its pairs."""
        if self._kept:
            yield from self._kept
            return
        design = self.design
        for first, last in pairwise(self._edges):
            rows, paired, x = self._pairs(first, last)
            x = _centred(x, paired)
            x /= self.scale
            weights = None if design.weights is None else design.weights[rows]
            offset = None if design.offset is None else _centred(design.offset[rows], paired)
            event = paired.fails * (1.0 if weights is None else weights)
            yield rows, PartialLikelihood(paired, x, event, weights, offset, efron=self.efron)

    def release(self) -> None:
        """A fitted model keeps no pairs."""
        self._kept = []

    def evaluate(self, params: Floats) -> PairedSweep:
        return PairedSweep(self, params)

    detail = evaluate


class PairedSweep:
    """The sum of the blocks' sweeps."""

    def __init__(self, likelihood: PairedLikelihood, params: Floats) -> None:
        self._likelihood, self._params = likelihood, params
        sweeps = (block.evaluate(params) for _, block in likelihood.blocks())
        parts = [(s.loglik, s.score, s.information, s.second_moments) for s in sweeps]
        with np.errstate(over="ignore", invalid="ignore"):
            sums = [sum(part) for part in zip(*parts, strict=True)]
        self.loglik, self.score, self.information, self.second_moments = sums

    def score_residuals(self) -> Floats:
        """By row of the design: the sum over its pairs."""
        sums = np.zeros(self._likelihood.design.x.shape)
        for rows, block in self._likelihood.blocks():
            group_sums.add_by_code(sums, rows, block.evaluate(self._params).score_residuals())
        return sums


def _centred(values: Floats, paired: RiskSets) -> Floats:
    """Less each risk set's mean, in place."""
    bounds = paired.row_bounds
    values -= paired.by_row((np.add.reduceat(values, bounds[:-1]).T / np.diff(bounds)).T)
    return values


def probe(sets: RiskSets) -> tuple[Ints, Floats]:
    """Rows of the design with times: each at its first, middle and last event time at risk."""
    used = sets.lo < sets.hi
    lo, hi = sets.lo[used], sets.hi[used] - 1
    return np.tile(sets.order[used], 3), sets.times[np.concatenate([lo, (lo + hi) // 2, hi])]


class _PairedCoxFit(CoxFit):
    def __init__(self, likelihood: PairedLikelihood, options: CoxOptions) -> None:
        self.sets = likelihood.sets
        self.likelihood = self.covariates = cast(Any, likelihood)
        self._maximise(options.maxiter, options.tol)


class TransformedFit(ProportionalFit):
    """Coefficients and their tests. Whatever needs a baseline is refused."""

    def __init__(self, completed: Completed, options: CoxOptions) -> None:
        likelihood = self._paired = PairedLikelihood(completed.design, options)
        cox, robust = _PairedCoxFit(likelihood, options), is_robust(completed.cohort, options)
        units = completed.units(clustered=robust)
        found = (
            Uncertainty.robust(cox.influence(), units) if robust else Uncertainty(cox.covariance)
        )
        likelihood.release()
        super().__init__(completed, cox, units, found)

    def concordance(self) -> tuple[float, float]:
        """Harrell's C and its standard error, with each risk set ranked by its own covariates."""
        weights = self.completed.design.case_weights()
        pairs = np.zeros((len(weights), 2))
        for rows, block in self._paired.blocks():
            score = risk_score(block.x, self.cox.coefficients, block.offset)
            counts = pair_counts(block.sets, block.sets.fails, weights[rows], score)
            group_sums.add_by_code(pairs, rows, counts)
        value, influence = from_pairs(pairs, weights)
        return float(value), float(np.linalg.norm(self.units.pool(influence[:, None])))

    @property
    def baseline(self) -> NoReturn:
        no_predictions()

    def timeline(self, stratum: int, quantity: object) -> NoReturn:
        no_predictions()
