"""The simulation designs of Mondal (2014), in which some statuses may be unknown."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.inference.multipliers import Seed, generator
from survformula.limits import check_result_size
from survformula.options import check_count, checked_options

Censoring = Literal["exponential", "shifted", "uniform"]
Driver = Literal["time", "time+z"]

_CENSORED_RANGE = (0.05, 0.9)
_UNKNOWN_RANGE = (0.0, 0.9)


@checked_options
def simulate_unknown_status(
    n: int,
    *,
    censoring: Censoring = "exponential",
    censored: float = 0.4,
    unknown: float = 0.3,
    unknown_by: Driver = "time+z",
    rng: Seed = None,
) -> pd.DataFrame:
    """Simulate survival times whose status may be unknown (Mondal 2014, sections 2.3 and 3.3).

    In every design z is uniform on (1, 2) and the hazard is exp(x) at all times, so the Cox
    coefficient of x is 1 and survival is exp(−t·exp(x)).

    Parameters
    ----------
    n : int
        The number of subjects.
    censoring : {"exponential", "shifted", "uniform"}
        In the first two x = z, the censoring hazard is exp(γz) or exp(γ(z − 1)), and the event
        model ``"~ z"`` with a logit link is true. In "uniform" x = log z, censoring is uniform
        on (0, γz), and no event model that is linear in time and z is true.
    censored : float
        The expected share censored, from 0.05 to 0.9. It sets γ.
    unknown : float
        The expected share of unknown statuses, from 0 to 0.9. It sets α.
    unknown_by : {"time+z", "time"}
        A status is known with probability expit(α(time + z)), or expit(α·time).
    rng : int or numpy.random.Generator, optional
        By default a fixed seed.

    Returns
    -------
    pandas.DataFrame
        Columns time; status (1 event, 0 censored, NaN unknown); x; z; true_status, with nothing
        hidden; and event_probability, the true P(event | time, z).

    Examples
    --------
    >>> import survformula as sf
    >>> sf.datasets.simulate_unknown_status(200, unknown=0.25).shape
    (200, 6)
    """
    n = check_count("n", n)
    check_result_size(6 * n, "The simulated table", "Give a smaller n.")
    gamma = _gamma(censoring, _share("censored", censored, _CENSORED_RANGE))
    unknown = _share("unknown", unknown, _UNKNOWN_RANGE)
    source = generator(rng)
    z = source.uniform(1, 2, n)
    failure, loss = _times(censoring, gamma, z, source.random(n), source.random(n))
    time, event = np.minimum(failure, loss), failure <= loss
    status = event.astype(float)
    if unknown:
        alpha = _alpha(censoring, gamma, unknown, unknown_by)
        status[source.random(n) >= _known(alpha, unknown_by, time, z)] = np.nan
    hazard = _hazard(censoring, z)
    rival = 1 / (gamma * z - time) if censoring == "uniform" else _rate(censoring, gamma, z)
    return pd.DataFrame(
        {
            "time": time,
            "status": status,
            "x": np.log(z) if censoring == "uniform" else z,
            "z": z,
            "true_status": event.astype(int),
            "event_probability": hazard / (hazard + rival),
        }
    )


def _share(name: str, value: object, limits: tuple[float, float]) -> float:
    low, high = limits
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise SurvformulaError(f"{name} must be a share from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def _hazard(censoring: Censoring, z: Floats) -> Floats:
    return z if censoring == "uniform" else np.exp(z)


def _rate(censoring: Censoring, gamma: float, z: Floats) -> Floats:
    """The censoring hazard of the two exponential designs."""
    return np.exp(gamma * (z - 1 if censoring == "shifted" else z))


def _times(
    censoring: Censoring, gamma: float, z: Floats, u: Floats, v: Floats
) -> tuple[Floats, Floats]:
    """Failure and censoring times at the quantiles `u` and `v`."""
    failure = -np.log1p(-u) / _hazard(censoring, z)
    if censoring == "uniform":
        return failure, v * gamma * z
    return failure, -np.log1p(-v) / _rate(censoring, gamma, z)


def _known(alpha: float, driver: Driver, time: Floats, z: Floats) -> Floats:
    return np.asarray(expit(alpha * (time if driver == "time" else time + z)))


@lru_cache
def _gamma(censoring: Censoring, censored: float) -> float:
    nodes, weights = _quadrature()
    z = 1 + nodes

    def share(gamma: float) -> float:
        if censoring == "uniform":
            return float(weights @ (-np.expm1(-gamma * z**2) / (gamma * z**2)))
        rate = _rate(censoring, gamma, z)
        return float(weights @ (rate / (rate + _hazard(censoring, z))))

    return _solve(share, censored, 1e-3 if censoring == "uniform" else -50.0, 50.0)


@lru_cache
def _alpha(censoring: Censoring, gamma: float, unknown: float, driver: Driver) -> float:
    nodes, weights = _quadrature()
    z, u, v = np.meshgrid(1 + nodes, nodes, nodes, sparse=True)
    time = np.minimum(*_times(censoring, gamma, z, u, v))

    def share(scaled: float) -> float:
        return 1 - float(_known(np.sinh(scaled), driver, time, z) @ weights @ weights @ weights)

    return float(np.sinh(_solve(share, unknown, -60.0, 60.0)))


def _quadrature() -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    return (nodes + 1) / 2, weights / 2


def _solve(share: Callable[[float], float], target: float, low: float, high: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(lambda value: share(value) - target, low, high))
