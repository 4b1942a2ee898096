"""Survival times under a coefficient that changes with time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.inference.multipliers import Seed, generator
from survformula.limits import check_result_size
from survformula.options import check_count, check_positive, checked_options

Effect = Literal["constant", "linear", "steep"]

_EFFECTS: dict[str, Callable[[Floats], Floats]] = {
    "constant": lambda t: np.full(len(t), 0.5),
    "linear": lambda t: 1 - t / 2,
    "steep": lambda t: 2 * np.exp(-3 * t),
}
_END, _STEPS, _BLOCK_ROWS = 2.0, 200, 2_000


@checked_options
def simulate_time_varying(
    n: int,
    *,
    effect: Effect = "linear",
    exposed: float | None = None,
    cluster_size: int = 1,
    rng: Seed = None,
) -> pd.DataFrame:
    """Simulate the hazard λ · exp(β(t)·x + 0.5·z) in two strata, with λ = 0.4 and 0.7.

    x and z are standard normal. Censoring is uniform on (0, 6), and follow-up ends at 2. The
    true model is ``"Surv(time, status) ~ z + tv(x) | stratum"``, with β(t) taken at the middle
    of each step of 0.01.

    Parameters
    ----------
    n : int
        The number of subjects.
    effect : {"constant", "linear", "steep"}
        β(t) is 0.5, 1 − t/2 or 2·exp(−3t).
    exposed : float, optional
        Makes x binary: one for this share of the subjects, and otherwise zero.
    cluster_size : int
        Subjects in a cluster have correlation 0.5 in x, in z, and in the Gaussian copula of
        their failure times.
    rng : int or numpy.random.Generator, optional
        By default a fixed seed.

    Returns
    -------
    pandas.DataFrame
        Columns time, status, x, z, stratum (0 or 1) and id (the cluster).
    """
    n, size = check_count("n", n), check_count("cluster_size", cluster_size)
    check_result_size(6 * n, "The table", "Give a smaller n.")
    source, cluster = generator(rng), np.arange(n) // min(size, n)
    shared = source.standard_normal((3, cluster[-1] + 1))[:, cluster]
    x, z, latent = (shared + source.standard_normal((3, n))) / np.sqrt(2)
    if exposed is not None:
        if check_positive("exposed", exposed) >= 1:
            raise SurvformulaError(f"exposed must be a share between 0 and 1, not {exposed!r}.")
        x = (ndtr(x) < exposed) * 1.0
    stratum = source.integers(2, size=n)
    target = -np.log(ndtr(latent)) / (np.where(stratum, 0.7, 0.4) * np.exp(0.5 * z))
    step = _END / _STEPS
    beta = _EFFECTS[effect](step * (np.arange(_STEPS) + 0.5))
    failure = np.empty(n)
    for first in range(0, n, _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        jumps = step * np.exp(np.outer(x[rows], beta))
        left = target[rows, None] - (jumps.cumsum(axis=1) - jumps)
        failure[rows] = step * np.clip(left / jumps, 0, 1).sum(axis=1)
        failure[rows][left[:, -1] >= jumps[:, -1]] = np.inf
    censoring = np.minimum(source.uniform(0, 6, n), _END)
    outcome = {"time": np.minimum(failure, censoring), "status": (failure < censoring) * 1}
    return pd.DataFrame({**outcome, "x": x, "z": z, "stratum": stratum, "id": cluster})
