"""Gaussian multiplier draws of an influence process, and the suprema that bands and tests need.

Given the data, Σ_u G_u φ_u(t) with standard normal G_u is Gaussian with covariance
Σ_u φ_u(s) φ_u(t). Drawing from that law is the multiplier method, at a cost per draw that
does not depend on the number of units.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import blas, lapack
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError
from survformula.inference.influence import Process
from survformula.inference.jackknife import Jackknifed, pooled_satterthwaite
from survformula.limits import MAX_DRAWS
from survformula.options import check_count

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

DRAWS = 2_000
GRID_POINTS = 200

_DEFAULT_SEED = 19_720_308
_BLOCK_DRAWS = 4_096
_JITTER = 1e-9
_DF_POINTS = 6
# With more units than this, a t process is as rough as a Gaussian one.
_T_PROCESS_UP_TO = 100
# −ζ(1/2)/√(2π): how far, in units of a step's sd, Brownian motion's maximum lies above that
# of its values on a grid (Siegmund's correction).
_OVERSHOOT = 0.5826
# A compensated count's maximum lies this far below Brownian motion's: the 1/(6√n) by which
# Kolmogorov's statistic falls short of its limit.
_SHORTFALL = 1 / 6


def generator(rng: Seed) -> np.random.Generator:
    """The user's generator or seed; by default a fixed seed, so that reports repeat."""
    try:
        return np.random.default_rng(_DEFAULT_SEED if rng is None else rng)
    except (TypeError, ValueError):
        raise SurvformulaError(
            f"rng must be a whole number of zero or more, or a NumPy Generator, not {rng!r}."
        ) from None


def gaussian_draws(covariance: Floats, draws: int, rng: Seed) -> Iterator[Floats]:
    """Blocks of draws × times from a normal law whose covariance may be singular."""
    draws = check_count("draws", draws, least=2, most=MAX_DRAWS)
    source = generator(rng)
    sd = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    over = np.divide(1, sd, out=np.zeros(len(sd)), where=sd > 0)
    correlation = covariance * over * over[:, None]
    root, failed = lapack.dpotrf(correlation + _JITTER * np.eye(len(sd)))
    if failed:
        values, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    root *= sd
    for done in range(0, draws, _BLOCK_DRAWS):
        normals = source.standard_normal((min(_BLOCK_DRAWS, draws - done), len(sd)))
        # A Cholesky factor is triangular, which halves the product's cost.
        yield (
            normals @ root
            if failed
            else blas.dtrmm(1.0, root, normals.T, trans_a=1, overwrite_b=1).T
        )


def process_suprema(
    process: Process, draws: int, rng: Seed, untied: float = 0.0, weight: Floats | None = None
) -> Floats:
    """Draws of sup |weight × process|.

    A long process is drawn on a thinned grid, with an allowance for the times in between.
    """
    grid = thinned(process.ntimes)
    on_grid = process.take(grid)
    covariance = (on_grid if weight is None else on_grid.scaled(weight[grid])).covariance()
    allowance = overshoot(covariance, grid, untied)
    return sup_draws(covariance, draws, rng, allowance=allowance, df=t_process_df(process))[0]


def thinned(ntimes: int, most: int = GRID_POINTS) -> Ints:
    """At most `most` positions, from the first to the last."""
    if ntimes <= most:
        return np.arange(ntimes)
    # Standardised processes change fastest where few events have been seen.
    return np.unique(np.rint((ntimes - 1) * np.linspace(0, 1, most) ** 1.5).astype(np.intp))


def overshoot(covariance: Floats, grid: Ints, untied: float = 0.0) -> Floats:
    """What to add to |process| at each point of a thinned grid for the times left out.

    With `untied` at one, those include the times between events, when a step estimate stands
    still and the true curve moves on.
    """
    variance = np.diag(covariance)
    step = np.sqrt(np.maximum(variance[1:] + variance[:-1] - 2 * np.diag(covariance, 1), 0.0))
    short_by = _OVERSHOOT + untied * (_SHORTFALL - _OVERSHOOT)
    by_gap = step * (_OVERSHOOT - short_by / np.sqrt(np.diff(grid)))
    return np.concatenate([[0.0], by_gap])


def sup_draws(
    covariance: Floats,
    draws: int,
    rng: Seed,
    *,
    allowance: Floats | float = 0.0,
    keep: int = 0,
    df: int | None = None,
) -> tuple[Floats, Floats]:
    """Each draw's sup |process|, and the first `keep` paths.

    With `df` it is that of a t process, moved to the normal's scale: `studentised` moves it back.
    """
    source, sd = generator(rng), np.sqrt(np.maximum(np.diag(covariance), 0.0))
    errors = None if df is None else _DrawnErrors(covariance, df, source)
    suprema, paths = [], np.empty((0, len(covariance)))
    for block in gaussian_draws(covariance, draws, source):
        if len(paths) < keep:
            paths = np.concatenate([paths, block[: keep - len(paths)]])
        factor = None if errors is None else errors.shortfall(block, sd)
        np.abs(block, out=block)
        block += allowance
        if factor is not None:
            block *= factor
        suprema.append(block.max(axis=1))
    found = np.concatenate(suprema)
    if df is not None and (largest := sd.max()) > 0:
        found = -largest * ndtri(stdtr(df, -found / largest))
    return found, paths


class _DrawnErrors:
    """The denominator of a t process: at each time, the root mean square of `df` other paths.

    A standard error from few units rises and falls along the curve, and the supremum finds its
    dips. Each draw borrows the paths drawn just before it, so no more are needed.
    """

    def __init__(self, covariance: Floats, df: int, source: np.random.Generator) -> None:
        self._earlier = next(gaussian_draws(covariance, df + 1, source))[1:] ** 2

    def shortfall(self, block: Floats, sd: Floats) -> Floats:
        """The true standard deviation over each draw's estimate of it."""
        df, squares = len(self._earlier), np.concatenate([self._earlier, block**2])
        self._earlier = squares[-df:]
        drawn = np.sqrt(sliding_window_view(squares[:-1], df, axis=0).mean(axis=2))
        return np.divide(sd, drawn, out=np.ones(drawn.shape), where=drawn > 0)


def t_process_df(process: Process) -> int | None:
    """Under the jackknife with few units: those that have a part in the process, less one."""
    if not isinstance(process, Jackknifed):
        return None
    count = pooled_satterthwaite(_squares(process))[1]
    return count - 1 if 1 < count <= _T_PROCESS_UP_TO else None


def degrees_of_freedom(process: Process) -> float:
    """How well a sandwich variance is known: Satterthwaite's 2V²/var(V), with V = Σ φ².

    It is the harmonic mean over a few times, and at most the number of units less one. The
    jackknife has its own estimate, which is less biased where the units are few.
    """
    squares = _squares(process)
    if isinstance(process, Jackknifed):
        return pooled_satterthwaite(squares)[0]
    spreads = [((c / c.sum() - 1 / process.size) ** 2).sum() for c in squares.T if c.any()]
    spread = sum(spreads) / max(len(spreads), 1)
    return float(2 / max(spread, 2 / max(process.size - 1, 1)))


def _squares(process: Process) -> Floats:
    return process.take(thinned(process.ntimes, _DF_POINTS)).dense() ** 2


def studentised(z: float, df: float) -> float:
    """The point that Student's t exceeds as often as the normal exceeds `z`."""
    return float(-stdtrit(df, ndtr(-z)))


def sup_pvalue(observed: float, suprema: Floats) -> float:
    """The Monte Carlo p-value, which counts the observed value among the draws."""
    return float((1 + np.count_nonzero(suprema >= observed)) / (1 + len(suprema)))


def sup_quantile(suprema: Floats, alpha: float) -> float:
    if alpha * len(suprema) < 1:
        raise SurvformulaError(
            f"{len(suprema)} draws are too few for alpha={alpha:g}. "
            f"Use at least draws={int(np.ceil(10 / alpha))}."
        )
    return float(np.quantile(suprema, 1 - alpha, method="weibull"))
