"""Simulated competing risks with a marker that is measured on a sample only."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from survformula.arrays import Floats
from survformula.inference.multipliers import Seed, generator
from survformula.limits import check_result_size
from survformula.options import check_choice, check_count, checked_options

_END = 3.0
# By correlation with the marker: P(proxy = 1) is slope × marker + floor.
_PROXIES = {0.5: (0.5, 0.3), 0.8: (0.8, 0.12), 0.9: (0.92, 0.05)}
_CERTAIN = -np.inf
# The log odds of being unsampled, for "many" and for "few" sampled: an intercept, slopes in
# proxy, time and x, and shifts for causes 1 and 2.
_UNSAMPLED: dict[str, dict[str, tuple[tuple[float, ...], ...]]] = {
    "cloglog": {
        "case-cohort": ((-2.0, 0, 0.6, 0.8, _CERTAIN, 1.0), (1.0, 0, 0.3, 0.1, _CERTAIN, 0.3)),
        "generalized": ((-1.0, 0, 0.1, 0.3, -1.0, 0.5), (1.0, 0, -0.6, -0.4, -0.6, 0.3)),
        "random": ((-1.0, 0, 0, 0.1, 0, 0), (-0.1, 0, 0, 0.3, 0, 0)),
    },
    "logit": {
        "case-cohort": ((-1.5, 0, 0.4, 0.2, _CERTAIN, 0.4), (-0.5, 0, 0.3, 0.5, _CERTAIN, 1.5)),
        "generalized": ((-1.5, 0, 0.2, 0.4, -0.5, 0.5), (0.5, 0, -0.3, -0.1, 0.1, -0.3)),
        "random": ((-1.0, 0, 0, 0.2, 0, 0), (0.3, 0, 0, -0.5, 0, 0)),
    },
    "identity": {
        "case-cohort": ((-1.5, 0.3, 0.4, 0.3, _CERTAIN, 0.5), (-1.5, 0.6, 0.6, 0.8, _CERTAIN, 2.5)),
        "generalized": ((-1.2, 0.1, 0.1, 0.1, -0.5, 0.5), (-0.5, 0.3, 0.3, 0.4, -0.5, 1.0)),
        "random": ((-0.5, -0.6, 0, 0.2, 0, 0), (-0.1, 0.5, 0, 0.5, 0, 0)),
    },
}


@checked_options
def simulate_two_phase(
    n: int,
    *,
    link: Literal["identity", "cloglog", "logit"] = "identity",
    design: Literal["case-cohort", "generalized", "random"] = "case-cohort",
    sampled: Literal["many", "few"] = "many",
    correlation: float = 0.8,
    rng: Seed = None,
) -> pd.DataFrame:
    """Simulate a two-phase study, as in sections 2.3 and 3.3 of Lee (2016).

    Times of censoring and of cause 2 are uniform on (0, 3).

    Parameters
    ----------
    n : int
        The number of subjects in phase one.
    link : {"identity", "cloglog", "logit"}
        The incidence F of cause 1, up to time 3. With "identity", F = 0.01 t + 0.03 t marker +
        0.1 t x. With "cloglog", F = 1 − exp(−0.2 t exp(−0.3 x + 0.3 marker)). With "logit",
        logit F = logit(0.01 + 0.2 √t) − 0.3 x + 0.3 marker.
    design : {"case-cohort", "generalized", "random"}
        Lee's scenarios I, II and III: all the cases and some of the rest; some of both; or a
        sample that ignores the outcome. The chance is logistic in proxy, time, x and cause.
    sampled : {"many", "few"}
        About 70% of the cohort, or 30–50%.
    correlation : {0.5, 0.8, 0.9}
        Roughly that between the marker and its proxy.
    rng : int or numpy.random.Generator, optional
        By default a fixed seed.

    Returns
    -------
    pandas.DataFrame
        ``time``; ``cause``, which is 0 if censored, 1 or 2; ``x`` and ``proxy``, 0 or 1 and known
        for all; ``marker``, 0 or 1, or NaN if unsampled; ``true_marker``, with nothing hidden;
        and ``sampling_prob``.
    """
    n = check_count("n", n)
    check_result_size(7 * n, "The simulated table", "Give a smaller n.")
    check_choice("correlation", correlation, tuple(_PROXIES))
    source = generator(rng)

    def coins(chance: Floats | float) -> Floats:
        return (source.random(n) < chance).astype(float)

    if link == "identity":
        marker = coins(0.6)
        x = coins(0.2 + 0.4 * marker)
    else:
        x = coins(0.5)
        marker = coins(0.2 + 0.5 * x)
    slope, floor = _PROXIES[correlation]
    proxy = coins(slope * marker + floor)
    first = _quantile(link, source.random(n), x, marker)
    other, censoring = source.uniform(0, _END, (2, n))
    failure = np.where(first <= _END, first, other)
    time = np.minimum(failure, censoring)
    cause = np.where(first <= _END, 1, 2) * (failure <= censoring)

    odds = _UNSAMPLED[link][design][sampled == "few"]
    shift = np.array([0.0, *odds[4:]])[cause]
    probability = expit(-(odds[0] + odds[1] * proxy + odds[2] * time + odds[3] * x + shift))
    return pd.DataFrame(
        {
            "time": time,
            "cause": cause,
            "x": x.astype(int),
            "proxy": proxy.astype(int),
            "marker": np.where(coins(probability), marker, np.nan),
            "true_marker": marker.astype(int),
            "sampling_prob": probability,
        }
    )


def _quantile(link: str, level: Floats, x: Floats, marker: Floats) -> Floats:
    """The time at which each subject's incidence of cause 1 reaches `level`."""
    if link == "identity":
        return level / (0.01 + 0.03 * marker + 0.1 * x)
    effect = 0.3 * (marker - x)
    if link == "cloglog":
        return -np.log1p(-level) / (0.2 * np.exp(effect))
    return (np.maximum(expit(logit(level) - effect) - 0.01, 0.0) / 0.2) ** 2
