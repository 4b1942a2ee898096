"""Tables for the tests of the competing-risks models."""

import numpy as np
import pandas as pd

import survformula as sf

TERMS = "age + male + hgb + mspike"


def mgus():
    """As tests/reference/competing_risks.R builds it."""
    d = sf.datasets.load("mgus2").dropna(subset=["hgb", "mspike"])
    row, cause = np.arange(len(d)), np.where(d["pstat"] == 1, 1, 2 * d["death"])
    return d.assign(
        cause=cause,
        masked=np.where((cause > 0) & (row % 10 < 3), np.nan, cause),
        male=(d["sex"] == "M").astype(float),
        years=np.ceil(d["ptime"] / 12),
        untied=d["ptime"] + row / 2000,
        entry=d["age"],
        exit=d["age"] + d["ptime"] / 12,
        w=0.5 + row % 7 / 4,
        family=row // 3,
        old=d["age"] > 75,
        era=d["dxyr"] // 10,
    )


def small(n=150, seed=3, tied=True):
    """Three causes, with strata s, groups g, and twelve clusters that cut across both."""
    rng = np.random.default_rng(seed)
    x, z, g = rng.standard_normal(n), rng.integers(2, size=n), rng.integers(3, size=n)
    rates = np.array([0.3 + 0.4 * g, np.exp(0.5 * x), np.exp(-0.5 * z), np.full(n, 0.6)])
    times = rng.exponential(1 / rates)
    time, cause = times.min(axis=0), times.argmin(axis=0)
    time = np.ceil(time * 20) / 20 if tied else time
    return pd.DataFrame(
        {
            "entry": np.where(rng.random(n) < 0.3, time * rng.random(n), 0),
            "time": time,
            "cause": cause,
            "masked": np.where((cause > 0) & (rng.random(n) < 0.25), np.nan, cause),
            "x": x,
            "z": z,
            "o": rng.normal(0, 0.2, n),
            "s": rng.integers(2, size=n),
            "g": g,
            "id": rng.integers(12, size=n),
            "w": rng.uniform(0.5, 2, n),
        }
    )
