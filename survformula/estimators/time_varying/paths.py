"""A fit's coefficient paths in the user's units, and the process that tests their constancy."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from survformula.arrays import Floats
from survformula.estimators.time_varying.clock import EventClock
from survformula.estimators.time_varying.estimate import Estimate, durations
from survformula.estimators.time_varying.leverage import Leverage
from survformula.estimators.time_varying.options import TimeVaryingOptions
from survformula.inference.band_rules import KERNEL_PATHS
from survformula.inference.paths import Operator, Paths
from survformula.inference.timeline import default_interval

# A window that reaches further than this share of follow-up says little about its own time.
_WIDEST = 1 / 3
# Cross-validation narrows the window just when the noise is rough, which raises the quantiles of
# the suprema by these factors at any usual level. validation/_selection.py works them out.
_CHOSEN_BAND, _CHOSEN_TEST = 1.04, 1.02


@dataclass(frozen=True, eq=False)
class _PathUncertainty:
    """That of `correction` times the local estimates. `known` saves passes over the rows."""

    fit: Estimate
    scale: Floats
    correction: Floats
    known: dict[bytes, Floats] = field(default_factory=dict)

    def covariance(self, contrasts: Floats) -> Floats:
        key, matrix = contrasts.tobytes(), np.kron(np.eye(len(contrasts)), self.correction)
        if key not in self.known:
            local = self.fit.on_paths(contrasts / self.scale, np.eye(len(matrix)))
            self.known[key] = local.covariance()
        return matrix @ self.known[key] @ matrix.T

    def influence(self, contrasts: Floats, weights: Floats) -> Floats:
        on_local = weights.reshape(len(weights), len(contrasts), -1) @ self.correction
        return self.fit.on_paths(contrasts / self.scale, on_local).dense()


def coefficient_paths(fit: Estimate, options: TimeVaryingOptions) -> tuple[Paths, Paths]:
    """The paths that are reported, and those without the correction, for the constancy test."""
    sample, grid = fit.sample, fit.tuning.grid
    scale, whole = sample.covariates.scale[: sample.nvarying], (float(grid[0]), float(grid[-1]))
    reported = _PathUncertainty(fit, scale, fit.tuning.correction)
    plain = replace(reported, correction=np.eye(len(grid)))

    def paths(values: Floats, source: _PathUncertainty, interval: tuple[float, float]) -> Paths:
        size, span = sample.units.count, (sample.origin, sample.tau)
        return Paths(
            grid,
            values / scale,
            source.covariance,
            size,
            interval,
            span,
            source.influence,
            KERNEL_PATHS,
        )

    interval = whole if options.holds else _trimmed(fit, *whole)
    # Effects often change early, so the test of constancy keeps the start.
    tested = paths(fit.local[:, : len(scale)], plain, (whole[0], interval[1]))
    shown = paths(fit.path, reported, interval)
    if options.rule == "events":
        leverage = Leverage.within(fit, interval)
        return replace(shown, leverage=leverage), replace(tested, leverage=leverage)
    if not options.cross_validated:
        return shown, tested
    return replace(shown, inflation=_CHOSEN_BAND), replace(tested, inflation=_CHOSEN_TEST)


def constancy_operator(fit: Estimate, paths: Paths, times: Floats) -> Operator:
    """Γ(t) = ∫ (β − η) of section 6, with η the optimal average (5.1) over the same times.

    The paper takes each window's weight at its own estimate. With a skewed covariate the weight
    then rises with the estimate, which biases η. Event windows take it at the constant fit.
    """
    integral, inverse = paths.integral(times[0], times), fit.inverse
    if isinstance(fit.sample.clock, EventClock):
        constant = fit.sample.start(len(inverse))
        inverse = np.linalg.inv(fit.local_rows.sums(fit.tuning.windows, constant).information)
    stretches = durations(fit.sample, fit.tuning.windows) * (integral[-1] > 0)

    def operator(column: int) -> Floats:
        weights = stretches / inverse[:, column, column]
        return integral - np.outer(times - times[0], weights / (weights.sum() or 1.0))

    return operator


def _trimmed(fit: Estimate, first: float, last: float) -> tuple[float, float]:
    """Without the first and last tenth of the events, or ends where windows are very wide."""
    sets = fit.sample.rows.sets
    times, codes = np.unique(sets.stop[sets.fails], return_inverse=True)
    counts = np.bincount(codes, fit.sample.shares[sets.fails])
    begin, end = default_interval(times, counts, np.full(len(times), np.inf)) or (first, last)
    widest = max(fit.tuning.bandwidth * (1 + 1e-6), _WIDEST * fit.sample.span)
    local = fit.tuning.grid[fit.tuning.windows.widths <= widest]
    if len(local):
        # As for any band, the middle third of the events stays.
        thirds = times[np.searchsorted(counts.cumsum(), counts.sum() * np.array([1, 2]) / 3)]
        begin, end = max(begin, min(local[0], thirds[0])), min(end, max(local[-1], thirds[1]))
    begin, end = float(max(begin, first)), float(min(end, last))
    if begin >= end and isinstance(fit.sample.clock, EventClock):
        # Most events are tied at one time, and much of the grid may lie before the first.
        begin, end = max(first, float(times[0])), last
    return (begin, end) if begin < end else (first, last)
