"""The tables that the jobs are timed on."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd


def columns(p: int, first: int = 0) -> list[str]:
    return [f"x{j}" for j in range(first, p)]


def terms(p: int, first: int = 0) -> str:
    return " + ".join(columns(p, first))


def _relative_hazard(x: pd.DataFrame) -> np.ndarray:
    p = x.shape[1]
    return np.exp(x.to_numpy() @ np.linspace(0.5, -0.5, p) / np.sqrt(p / 5))


def cohort(n: int, p: int) -> pd.DataFrame:
    """Normal covariates, untied times, two causes and about 30% censoring.

    `status` is failure from either cause, and `masked` is `cause` with 30% of them unknown.
    """
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.standard_normal((n, p)), columns=columns(p))
    own_hazard = _relative_hazard(table)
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


def two_gaps(n: int, p: int) -> pd.DataFrame:
    """The cohort with x0 `measured` for about half, and a status that is `unsure` for 30%."""
    table, rng = cohort(n, p), np.random.default_rng(4)
    table["measured"] = table["x0"].where(table["x1"] + rng.logistic(size=n) > 0)
    table["unsure"] = table["status"].mask(rng.random(n) < 0.3)
    return table


def trial(n: int, p: int) -> pd.DataFrame:
    """The cohort with x0 cut into two arms."""
    table = cohort(n, p)
    table["x0"] = (table["x0"] > 0).astype(int)
    return table


def frail(n: int, p: int) -> pd.DataFrame:
    """Sites of 20 rows, which share a gamma frailty of variance 0.5."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.standard_normal((n, p)), columns=columns(p))
    site = np.arange(n) // 20
    hazard = _relative_hazard(table) * rng.gamma(2, 0.5, site[-1] + 1)[site]
    lifetime, follow_up = rng.exponential(1 / hazard), rng.uniform(0, 2, n)
    status = (lifetime <= follow_up).astype(int)
    return table.assign(time=np.minimum(lifetime, follow_up), status=status, site=site)


def scaled(n: int, p: int) -> pd.DataFrame:
    """The cohort's columns standardised, so that a penalty means the same to every package.

    The times are ranks, so that none are near enough to count as tied.
    """
    table = cohort(n, p)
    x = table[columns(p)].to_numpy()
    x = pd.DataFrame((x - x.mean(axis=0)) / x.std(axis=0), columns=columns(p))
    return x.assign(time=table["time"].rank(), status=table["status"])


def visits(n: int, p: int) -> pd.DataFrame:
    """The cohort seen at 20 visits, so that an event lies in (`lo`, `hi`]; in sets of five."""
    table = cohort(n, p)
    table["visit"] = np.ceil(10 * table["time"])
    failed = table["status"] == 1
    table["lo"], table["hi"] = table["visit"] - failed, table["visit"].where(failed)
    table["matched"] = np.arange(n) // 5
    return table


def repeated(n: int, p: int) -> pd.DataFrame:
    """Subjects of four consecutive (start, stop] rows, each of which may end in an event."""
    table = cohort(n, p)
    table["id"] = np.arange(n) // 4
    table["stop"] = (table["time"] + 0.01).groupby(table["id"]).cumsum()
    table["start"] = table["stop"].groupby(table["id"]).shift(fill_value=0.0)
    return table


def illness(n: int, p: int) -> pd.DataFrame:
    """Rows that lead `to` illness (1) or death (2), or are censored (0). The ill have two."""
    first, rng = cohort(n, p), np.random.default_rng(5)
    first = first.assign(id=np.arange(n), start=0.0, stop=first["time"] + 0.01, to=first["cause"])
    ill = first[first["to"] == 1]
    lifetime, follow_up = rng.exponential(1, len(ill)), rng.uniform(0, 2, len(ill))
    stop = ill["stop"] + np.minimum(lifetime, follow_up) + 0.01
    second = ill.assign(start=ill["stop"], stop=stop, to=2 * (lifetime <= follow_up))
    table = pd.concat([first, second]).sort_values("id", kind="stable", ignore_index=True)
    return table[[*columns(p), "id", "start", "stop", "to"]].head(n).copy()


def pbc(n: int, p: int) -> pd.DataFrame:
    """The 416 complete rows of the five usual terms, whatever size is asked for."""
    path = Path(__file__).parents[1] / "survformula/datasets/data/pbc.csv"
    used = ["time", "status", "age", "albumin", "bili", "edema", "protime"]
    return pd.read_csv(path, usecols=used).dropna()


TABLES = {
    table.__name__: table
    for table in (
        *(cohort, registry, incomplete, two_gaps, trial, frail),
        *(scaled, visits, repeated, illness, pbc),
    )
}
PBC_FORMULA = "Surv(time, status == 2) ~ age + log(albumin) + log(bili) + edema + log(protime)"
SCORE_TIMES = np.linspace(0.1, 1, 10)
# Shared with peers.R.
READ_AT = 0.5
GRID = np.linspace(0.05, 1.5, 50)
