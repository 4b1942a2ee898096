"""The tables that the jobs are timed on."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd


def columns(p: int, first: int = 0) -> list[str]:
    return [f"x{j}" for j in range(first, p)]


def terms(p: int, first: int = 0) -> str:
    return " + ".join(columns(p, first))


def cohort(n: int, p: int) -> pd.DataFrame:
    """Normal covariates, untied times, two causes and about 30% censoring.

    `status` is failure from either cause, and `masked` is `cause` with 30% of them unknown.
    """
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.standard_normal((n, p)), columns=columns(p))
    own_hazard = np.exp(table.to_numpy() @ np.linspace(0.5, -0.5, p) / np.sqrt(p / 5))
    hazard = own_hazard + 0.5
    lifetime, follow_up = rng.exponential(1 / hazard), rng.uniform(0, 2, n)
    table["time"] = np.minimum(lifetime, follow_up)
    table["status"] = (lifetime <= follow_up).astype(int)
    table["cause"] = table["status"] * (2 - (rng.random(n) < own_hazard / hazard))
    table["masked"] = table["cause"].mask((table["status"] == 1) & (rng.random(n) < 0.3))
    return table


def registry(n: int, p: int) -> pd.DataFrame:
    """The cohort in whole days, with delayed entry, 100 sites and clusters of four."""
    table, rng = cohort(n, p), np.random.default_rng(2)
    table["start"] = rng.integers(0, 365, n)
    table["stop"] = table["start"] + np.ceil(1000 * table.pop("time")).astype(int)
    table["site"] = rng.integers(0, 100, n)
    table["id"] = np.arange(n) // 4
    return table


def incomplete(n: int, p: int) -> pd.DataFrame:
    """The cohort with a `stage` unknown for half, and a `marker` measured in a second phase."""
    table, rng = cohort(n, p), np.random.default_rng(3)
    stage = (table["x0"] + rng.logistic(size=n) > 0).astype(float)
    table["stage"] = stage.mask(rng.random(n) < 0.5)
    sampled = rng.random(n) < np.where(table["cause"] == 1, 0.8, 0.4)
    table["marker"] = table["x0"].where(sampled)
    table["proxy"] = table["x0"] + rng.standard_normal(n)
    return table


def pbc(n: int, p: int) -> pd.DataFrame:
    """The 416 complete rows of the five usual terms, whatever size is asked for."""
    path = Path(__file__).parents[1] / "survformula/datasets/data/pbc.csv"
    used = ["time", "status", "age", "albumin", "bili", "edema", "protime"]
    return pd.read_csv(path, usecols=used).dropna()


TABLES = {table.__name__: table for table in (cohort, registry, incomplete, pbc)}
PBC_FORMULA = "Surv(time, status == 2) ~ age + log(albumin) + log(bili) + edema + log(protime)"
# Shared with peers.R.
READ_AT = 0.5
GRID = np.linspace(0.05, 1.5, 50)
