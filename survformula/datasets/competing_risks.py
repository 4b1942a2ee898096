"""Simulated competing risks in which some causes of failure are unknown."""

from __future__ import annotations

import math
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from survformula.errors import SurvformulaError
from survformula.inference.multipliers import Seed, generator
from survformula.limits import check_result_size
from survformula.options import check_count, checked_options

_WEIBULL_SHAPES = {2: 0.5, 3: 2.0, 4: 0.1}


@checked_options
def simulate_competing_risks(
    n: int, *, scenario: Literal[1, 2, 3, 4] = 1, theta: float = 0.7, rng: Seed = None
) -> pd.DataFrame:
    """Simulate two competing causes, some of them unknown.

    Cause 1 has the hazard exp(−0.5 z1). Censoring has the rate 0.4, and follow-up ends at
    time 2. The design reproduces the missing rates and standard errors in the supplement to
    "Semiparametric regression and risk prediction with competing risks data under missing
    cause of failure".

    Parameters
    ----------
    n : int
        The number of subjects.
    scenario : {1, 2, 3, 4}
        In scenario 1, cause 2 has the hazard exp(−0.5 (z2 + 1) + 0.2 t), and
        ``cause_model="~ time + z1 + z2"`` is correct. In the others its cumulative hazard is
        (t / 2)^η exp(−0.5 z2) with η = 0.5, 2 and 0.1; the correct model then has ``log(time)``.
    theta : float
        A failure's cause is known with probability expit(theta + time − z1 + z2). The values
        0.7, −0.2 and −0.8 hide about 25%, 44% and 56% of the causes.
    rng : int or numpy.random.Generator, optional
        By default a fixed seed.

    Returns
    -------
    pandas.DataFrame
        ``time``; ``cause``, which is 0 if censored, 1, 2, or NaN if unknown; ``z1``, uniform on
        (0, 1); ``z2``, 0 or 1; and ``true_cause``, with nothing hidden.
    """
    n = check_count("n", n)
    check_result_size(5 * n, "The simulated table", "Give a smaller n.")
    if not (isinstance(theta, Real) and math.isfinite(theta)):
        raise SurvformulaError(f"theta must be a finite number, not {theta!r}.")
    source = generator(rng)
    z1, z2 = source.random(n), source.integers(2, size=n)
    first = source.exponential(size=n) * np.exp(0.5 * z1)
    baseline_cumhaz = source.exponential(size=n) * np.exp(0.5 * z2)
    if scenario == 1:
        second = np.log1p(0.2 * np.exp(0.5) * baseline_cumhaz) / 0.2
    else:
        second = 2 * baseline_cumhaz ** (1 / _WEIBULL_SHAPES[scenario])
    times = np.array([np.minimum(source.exponential(1 / 0.4, n), 2.0), first, second])
    time, cause = times.min(axis=0), times.argmin(axis=0)
    known = (source.random(n) < expit(theta + time - z1 + z2)) | (cause == 0)
    masked = np.where(known, cause, np.nan)
    return pd.DataFrame({"time": time, "cause": masked, "z1": z1, "z2": z2, "true_cause": cause})
