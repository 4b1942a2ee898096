"""Time shared-frailty fits, as multiples of a Cox fit to the same table.

Run from the repository root: python -m benchmarks.frailty
"""

from __future__ import annotations

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import survformula as sf
from benchmarks.followup import seconds
from benchmarks.workloads import terms

COVARIATES, SITE = 10, 20


def sites(rows: int) -> pd.DataFrame:
    """Sites of 20 rows, whose gamma frailty has variance 0.5."""
    rng = np.random.default_rng(1)
    names = [f"x{j}" for j in range(COVARIATES)]
    table = pd.DataFrame(rng.standard_normal((rows, COVARIATES)), columns=names)
    frailty = rng.gamma(2, 0.5, rows // SITE).repeat(SITE)
    rate = frailty * np.exp(table @ np.linspace(0.35, -0.35, COVARIATES))
    failure, censoring = rng.exponential(1 / rate), rng.uniform(0, 2, rows)
    return table.assign(
        time=np.minimum(failure, censoring), status=failure <= censoring, site=table.index // SITE
    )


def main() -> None:
    formula = f"Surv(time, status) ~ {terms(COVARIATES)}"
    for rows in (40_000, 100_000, 1_000_000):
        table = sites(rows)
        cox = seconds(partial(sf.fit, formula, table))
        for term in ("frailty(site)", "(1 | site)"):
            job = partial(sf.fit, f"{formula} + {term}", table)
            tracemalloc.start()
            taken = seconds(job)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{rows:,} rows, {term}: {taken:.2f} s, {taken / cox:.1f} fits, {peak:.0f} MB")


if __name__ == "__main__":
    main()
