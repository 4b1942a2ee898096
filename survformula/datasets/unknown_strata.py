"""Survival times in strata that are known for only some subjects."""

from __future__ import annotations

from numbers import Real

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError
from survformula.inference.multipliers import Seed, generator
from survformula.limits import check_result_size
from survformula.options import check_count, checked_options

# By stratum: the log odds' intercept and slopes in w and x; and Λ(t) = scale × t^shape.
_ODDS = np.array([[0.0, 0.0, 0.0], [-0.3, 1.0, 0.5], [-0.3, -1.0, 0.25]])
_SCALES = np.array([0.4, 1.5, 0.9])
_SHAPES = np.array([1.0, 1.5, 0.7])


@checked_options
def simulate_unknown_strata(
    n: int, *, strata: int = 2, unknown: float = 0.5, rng: Seed = None
) -> pd.DataFrame:
    """Simulate a stratified Cox model whose stratum is unknown for some subjects.

    x and the proxy w are independent and standard normal. The log odds against stratum 0 are
    −0.3 + w + 0.5x for stratum 1, and −0.3 − w + 0.25x for stratum 2. The Cox coefficient of x
    is 0.7, and the cumulative baseline hazards are 0.4t, 1.5t^1.5 and 0.9t^0.7. Censoring is
    exponential with rate 0.25, and follow-up ends at time 2.

    Parameters
    ----------
    n : int
        The number of subjects.
    strata : int
        The number of strata, 2 or 3.
    unknown : float
        Each subject's probability that the stratum is hidden, at least 0 and under 1.
    rng : int or numpy.random.Generator, optional
        By default a fixed seed.

    Returns
    -------
    pandas.DataFrame
        Columns time; status (1 event, 0 censored); x; w; stratum (NaN where unknown); and
        true_stratum, with nothing hidden.

    Examples
    --------
    >>> import survformula as sf
    >>> sf.datasets.simulate_unknown_strata(400, strata=3).shape
    (400, 6)
    """
    n, strata = check_count("n", n), check_count("strata", strata, least=2, most=len(_ODDS))
    check_result_size(6 * n, "The simulated table", "Give a smaller n.")
    if not (isinstance(unknown, Real) and 0 <= float(unknown) < 1):
        raise SurvformulaError(f"unknown must be at least 0 and under 1, not {unknown!r}.")
    source = generator(rng)
    x, w = source.standard_normal((2, n))
    # The largest of the log odds plus Gumbel noise is a multinomial-logit draw.
    utility = np.column_stack([np.ones(n), w, x]) @ _ODDS[:strata].T
    stratum = (utility + source.gumbel(size=(n, strata))).argmax(axis=1)
    scaled = source.exponential(size=n) / (_SCALES[stratum] * np.exp(0.7 * x))
    failure, loss = scaled ** (1 / _SHAPES[stratum]), np.minimum(source.exponential(4, n), 2)
    return pd.DataFrame(
        {
            "time": np.minimum(failure, loss),
            "status": (failure <= loss).astype(int),
            "x": x,
            "w": w,
            "stratum": np.where(source.random(n) < unknown, np.nan, stratum),
            "true_stratum": stratum,
        }
    )
