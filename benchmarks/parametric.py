"""Time parametric fits, as multiples of a Cox fit to the same table.

Run from the repository root: python -m benchmarks.parametric
"""

from __future__ import annotations

import tracemalloc
from functools import partial

import survformula as sf
from benchmarks.followup import seconds
from benchmarks.workloads import cohort, terms

COVARIATES = 10
JOBS = {"weibull": (100_000, 640_000, 1_000_000), "spline": (100_000, 160_000, 1_000_000)}


def main() -> None:
    formula = f"Surv(time, status) ~ {terms(COVARIATES)}"
    for dist, sizes in JOBS.items():
        for rows in sizes:
            data = cohort(rows, COVARIATES)
            fit = partial(sf.fit, formula, data, dist=dist)
            cox, taken = seconds(partial(sf.fit, formula, data)), seconds(fit)
            tracemalloc.start()
            fit()
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{dist}, {rows:,} rows: {taken:.3f} s, {taken / cox:.2f} fits, {peak:.0f} MB")


if __name__ == "__main__":
    main()
