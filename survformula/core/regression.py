"""Binary and multinomial regression, for the event, cause, stratum and sampling models.

A response is either codes (0 is the reference; a negative code is unknown, and its row is
not fitted) or a matrix of rows by levels whose rows add to one. Parameters are in the
original units, ordered by group, then level, then column.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survformula.arrays import Bools, Floats, Ints
from survformula.core import links
from survformula.core import regression_checks as checks
from survformula.core.links import LINKS, Link
from survformula.core.regression_checks import Names
from survformula.core.regression_fit import GroupFit, Regression, split_by_group
from survformula.core.regression_solver import RegressionSolution, StandardisedRows
from survformula.errors import SurvformulaError, listing, suggestion

__all__ = ["Names", "Regression", "RegressionDesign", "fit_regression"]


def fit_regression(
    x: Floats,
    y: Ints | Bools,
    names: Names,
    *,
    rows: Bools | None = None,
    weights: Floats | None = None,
    groups: Ints | None = None,
    link: str = "logit",
    allow_certain: bool = False,
    zero_groups: tuple[int, ...] = (),
) -> Regression:
    """Fit codes `y` where they are known and `rows` is true. Every array covers all rows.

    `link="auto"` takes the link of lowest AIC, the same for all groups. With
    `allow_certain`, a group whose rows all have the last level gets probability 1 and no
    parameters. `zero_groups` have none either, and are certain of the reference level.
    """
    known = y >= 0 if rows is None else (y >= 0) & rows
    design = RegressionDesign(x, names, rows=known, weights=weights, groups=groups)
    return design.fit(y, link=link, allow_certain=allow_certain, zero_groups=zero_groups)


@dataclass(frozen=True, eq=False)
class RegressionDesign:
    """Covariates standardised once, for the many responses of an EM algorithm."""

    x: Floats
    names: Names
    rows: Bools | None = None
    """The rows to fit on; all by default."""
    weights: Floats | None = None
    groups: Ints | None = None

    def fit(
        self,
        y: NDArray[Any],
        *,
        link: str = "logit",
        start: Floats | None = None,
        allow_certain: bool = False,
        zero_groups: tuple[int, ...] = (),
    ) -> Regression:
        """Maximise the likelihood. `start` holds the parameters of an earlier logit fit."""
        candidates = self._links(link, y)
        starts = None if start is None else self._standardised(start)
        logits: dict[int, tuple[Floats, RegressionSolution]] = {}
        for group, (sample, response) in enumerate(self._responses(y)):
            counts = response.sum(axis=1)
            if group in zero_groups or (allow_certain and not counts[:-1].any()):
                continue
            checks.check_levels(self.names, group, counts)
            checks.check_columns(self.names, group, sample)
            # Separation does not depend on the link, and the logit shows it most clearly.
            solution = sample.solve(
                "logit", response, warm=None if starts is None else starts[group]
            )
            checks.check_solution(self.names, group, solution, allow_certain=allow_certain)
            logits[group] = response, solution

        fits = []
        for candidate in candidates:
            solutions = {
                group: self._relink(candidate, group, response, logit)
                for group, (response, logit) in logits.items()
            }
            if link != "auto":
                for group, solution in solutions.items():
                    checks.check_solution(self.names, group, solution, allow_certain=False)
            if all(solution.converged for solution in solutions.values()):
                parts = {
                    group: GroupFit(self._samples[group], logits[group][0], s.params, s.likelihood)
                    for group, s in solutions.items()
                }
                fits.append(
                    Regression(self.names, candidate, self.x, self.groups, parts, zero_groups)
                )
        # In a saturated model the links tie, and rounding must not choose among them.
        lowest = min(fit.aic for fit in fits)
        return next(fit for fit in fits if fit.aic <= lowest + 1e-10 * abs(lowest))

    def step(self, y: NDArray[Any], params: Floats) -> Floats:
        """One Newton step of the logit that never lowers the likelihood. It checks nothing."""
        moved = [
            sample.step(response, start).reshape(len(response) - 1, -1) @ sample.unscale.T
            for (sample, response), start in zip(
                self._responses(y), self._standardised(params), strict=True
            )
        ]
        return np.ravel(moved)

    def log_probabilities(self, params: Floats) -> Floats:
        """All rows by levels, under the logit with these parameters."""
        coefficients = self._by_group(params)
        if self.groups is None:
            eta = coefficients[0] @ self.x.T
        else:
            eta = np.array(
                [np.einsum("ij,ij->i", c[self.groups], self.x) for c in coefficients.swapaxes(0, 1)]
            )
        return links.log_probabilities("logit", eta).T

    @cached_property
    def _samples(self) -> list[StandardisedRows]:
        if not self.names.columns:
            raise SurvformulaError(f"{self.names.option} has no terms. '~ 1' fits an intercept.")
        checks.check_finite(self.names, self.x)
        used = np.ones(len(self.x), dtype=bool) if self.rows is None else self.rows
        if self.weights is not None:
            used = used & (self.weights > 0)
        rows = np.flatnonzero(used)
        if len(rows) == 0:
            raise checks.no_rows(self.names, None)
        if self.groups is None:
            return [StandardisedRows.take(self.x, rows, self.weights)]
        samples = []
        for group, members in enumerate(split_by_group(self.groups[rows], len(self.names.groups))):
            if len(members) == 0:
                raise checks.no_rows(self.names, group)
            samples.append(StandardisedRows.take(self.x, rows[members], self.weights))
        return samples

    def _responses(self, y: NDArray[Any]) -> Iterator[tuple[StandardisedRows, Floats]]:
        """Each group's sample with its response, levels by rows."""
        for sample in self._samples:
            own = y if len(sample.rows) == len(y) else y[sample.rows]
            by_level = own.T if y.ndim == 2 else own == np.arange(len(self.names.levels))[:, None]
            yield sample, np.array(by_level, dtype=float, order="C")

    def _by_group(self, params: Floats) -> Floats:
        return params.reshape(len(self._samples), len(self.names.levels) - 1, self.x.shape[1])

    def _standardised(self, params: Floats) -> list[Floats]:
        return [
            (coefficients @ sample.rescale.T).ravel()
            for sample, coefficients in zip(self._samples, self._by_group(params), strict=True)
        ]

    def _links(self, link: str, y: NDArray[Any]) -> tuple[Link, ...]:
        if len(self.names.levels) < 2:
            raise SurvformulaError(
                f"{self.names.option} needs at least two outcomes among the {self.names.rows}, "
                f"which hold {listing(self.names.levels) or 'none'}. Check how the outcome is "
                f"coded, or remove {self.names.option}."
            )
        valid = (*LINKS, "auto") if len(self.names.levels) == 2 and y.ndim == 1 else ("logit",)
        if link not in valid:
            raise SurvformulaError(
                f"{link!r} is not a link for {self.names.option}. Use one of {listing(valid)}."
                f"{suggestion(link, valid)}"
            )
        return tuple(known for known in LINKS if link in (known, "auto"))

    def _relink(
        self, link: Link, group: int, response: Floats, logit: RegressionSolution
    ) -> RegressionSolution:
        if link == "logit":
            return logit
        # The concave likelihoods start safely from zero. The Cauchy's may have several peaks.
        safe = logit.params if link == "cauchy" else None
        return self._samples[group].solve(link, response, safe=safe)
