"""Maximise a partial likelihood, and give the answer in the user's units."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from survformula.arrays import Floats
from survformula.core.covariates import Covariates, check_identified
from survformula.core.newton import MAXITER, TOL, Evaluation, Maximum, Point, invert, maximise
from survformula.core.partial_likelihood import DetailedSweep, PartialLikelihood, Sweep
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError, listing


class CoxFit:
    """A fitted Cox-type model. Arrays by row are in sorted order.

    `coefficients` and everything in `sweep` are on the scale of `covariates.x`;
    `params`, `covariance` and `influence` are in the user's units.
    """

    _last: Sweep | None = None
    """A sweep at the maximum, if one is at hand."""

    def __init__(
        self,
        sets: RiskSets,
        covariates: Covariates,
        event: Floats,
        weights: Floats | None = None,
        *,
        efron: bool = False,
        maxiter: int = MAXITER,
        tol: float = TOL,
    ) -> None:
        self.sets, self.covariates = sets, covariates
        self.likelihood = PartialLikelihood(
            sets, covariates.x, event, weights, covariates.offset, efron=efron
        )
        if not self.likelihood.event_total > 0:
            raise SurvformulaError("There are no events, so no model can be fitted.")
        self._maximise(maxiter, tol)

    def _maximise(self, maxiter: int, tol: float) -> None:
        names = self.covariates.names
        maximum = self._search(maxiter, tol)
        self.coefficients = maximum.params
        self.loglik = maximum.last.loglik
        self.inverse = invert(maximum.last.information)
        first = maximum.first
        self.start_loglik = first.loglik
        self.score_statistic = float(first.score @ invert(first.information) @ first.score)
        self.iterations, self.converged = maximum.iterations, maximum.converged
        self.infinite = [names[j] for j in maximum.infinite.nonzero()[0]]

    def _search(self, maxiter: int, tol: float) -> Maximum[Evaluation]:
        """Only the latest sweep is held, since each has a few numbers for every row."""
        latest = None

        def evaluate(params: Floats) -> Evaluation:
            nonlocal latest
            self._last, latest = None, params
            sweep = self.likelihood.evaluate(params) if np.count_nonzero(params) else self._start()
            self._last = sweep
            return Point(sweep.loglik, sweep.score, sweep.information)

        start = np.zeros(len(self.covariates.names))
        maximum = maximise(evaluate, start, maxiter=maxiter, tol=tol)
        if latest is not maximum.params:
            self._last = None
        return maximum

    def _start(self) -> Sweep:
        """The sweep at zero, which shows whether the model can be fitted."""
        sweep = self.likelihood.evaluate(np.zeros(len(self.covariates.names)))
        _check_start(sweep, self.covariates.names)
        return sweep

    @property
    def params(self) -> Floats:
        return self.coefficients / self.covariates.scale

    @property
    def covariance(self) -> Floats:
        """The inverse of the information."""
        scale = self.covariates.scale
        return self.inverse / scale / scale[:, None]

    @cached_property
    def sweep(self) -> DetailedSweep:
        self._last = None
        return self.likelihood.detail(self.coefficients)

    def influence(self, score_changes: Floats | None = None) -> Floats:
        """The change in `params` from each row of changes in the score.

        By default these are the score residuals, which gives the weighted dfbeta.
        """
        if score_changes is None:
            score_changes = self.sweep.score_residuals()
        # A fit that ran away may have overflowed, and has a warning of its own.
        with np.errstate(invalid=None if self.converged else "ignore"):
            return score_changes @ (self.inverse / self.covariates.scale)

    def influence_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """The weighted dfbeta, for some consecutive rows at a time."""
        for rows, scores in (self._last or self.sweep).score_blocks():
            yield rows, self.influence(scores)

    def problems(self) -> list[str]:
        """What the user must be told before reading the estimates."""
        if self.infinite:
            return [f"{infinite_coefficients(self.infinite)} In CoxPH, firth=True keeps it finite."]
        if not self.converged:
            return [
                f"The fit did not converge in {self.iterations} iterations, so the estimates for "
                f"{listing(self.covariates.names)} are unreliable. Raise maxiter=, or look for "
                "extreme values, or for a term that orders the events perfectly and so has an "
                "infinite coefficient."
            ]
        return []


def infinite_coefficients(names: list[str]) -> str:
    return (
        f"The coefficient of {listing(names)} appears to be infinite: the likelihood keeps rising, "
        "as when a group has no events. Its estimate, standard error and Wald test mean nothing; "
        "merge sparse levels or remove the term."
    )


def _check_start(sweep: Sweep, names: tuple[str, ...]) -> None:
    if not math.isfinite(sweep.loglik):
        raise SurvformulaError(
            "The partial likelihood overflows at the starting values. Check that the offset is "
            "on the log scale, and that the weights are of a usual size."
        )
    check_identified(sweep.information, sweep.second_moments.diagonal(), names)
