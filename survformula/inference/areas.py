"""The area under a curve, and its variance."""

from __future__ import annotations

import numpy as np

from survformula.arrays import Floats
from survformula.inference.flows import FlowProcess
from survformula.inference.hazards import cumulate
from survformula.inference.influence import Influence, Process, Steps
from survformula.inference.jackknife import Jackknifed, satterthwaite
from survformula.inference.multipliers import GRID_POINTS
from survformula.inference.paths import neighbours
from survformula.inference.process_sums import ProcessSum

_PANELS, _ORDER = 25, 8


def step_rule(moves: Floats, tau: float, origin: float = 0.0) -> tuple[Floats, Floats]:
    """Times and widths that integrate a step curve from `origin` to `tau`."""
    times = np.union1d(min(origin, tau), moves[(moves > origin) & (moves < tau)])
    return times, np.diff(times, append=tau)


def smooth_rule(tau: float) -> tuple[Floats, Floats]:
    """Gauss and Legendre's, on panels that shrink towards zero, where a hazard may be infinite."""
    edges = tau * np.linspace(0, 1, _PANELS + 1) ** 3
    nodes, weights = np.polynomial.legendre.leggauss(_ORDER)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def area_variance(process: Process, widths: Floats) -> float:
    """The variance of Σ widths × the curve."""
    if isinstance(process, Influence):
        return float(_summed(process, widths).variance()[0])
    if isinstance(process, ProcessSum) and isinstance(process.base, FlowProcess):
        total = ProcessSum(process.base.summed(widths), _summed(process.smooth, widths))
        return float(total.variance()[0])
    if isinstance(process, Jackknifed):
        squares, rest = _jackknifed(process, widths)
        return float(squares.sum() + rest)
    # Other kinds need a matrix of times × times, so a long one is interpolated.
    count = len(widths)
    grid = np.unique(np.rint(np.linspace(0, count - 1, GRID_POINTS)).astype(np.intp))
    left, right, share = neighbours(1.0 * grid, np.arange(count, dtype=float))
    weights = np.bincount(left, widths * (1 - share), len(grid))
    weights += np.bincount(right, widths * share, len(grid))
    return max(float(weights @ process.take(grid).covariance() @ weights), 0.0)


def area_df(process: Process, widths: Floats) -> float:
    """That variance's degrees of freedom: infinite, for the normal, unless jackknifed."""
    if not isinstance(process, Jackknifed):
        return np.inf
    squares, rest = _jackknifed(process, widths)
    return float(satterthwaite(squares[:, None], process.size, rest)[0])


def _jackknifed(process: Jackknifed, widths: Floats) -> tuple[Floats, float]:
    """The part of each refitted unit, and that of all the others."""
    rest = 0.0
    if len(process.real) < process.size:
        rest = area_variance(process.base, widths) - np.sum((process.linear @ widths) ** 2)
    return (process.real @ widths) ** 2, max(rest, 0.0)


def _summed(process: Influence, widths: Floats) -> Influence:
    size, by_unit = process.size, np.zeros(process.size)
    for term in process.steps:
        mass = widths * term.basis
        while_on = cumulate(mass) if term.until else cumulate(mass[::-1])[::-1]
        by_unit += np.bincount(
            term.units, term.values * while_on.repeat(np.diff(term.bounds)), size
        )
    steps = Steps(np.array([0, size, size]), np.arange(size), by_unit, np.ones(1))
    gradients = {key: widths[None] @ gradient for key, gradient in process.gradients.items()}
    return Influence(size, 1, (steps,), gradients)
