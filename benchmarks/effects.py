"""Time a standardised difference, as a multiple of a Cox fit. The target is 10.

Run from the repository root: python -m benchmarks.effects
"""

from __future__ import annotations

from functools import partial

import survformula as sf
from benchmarks.followup import seconds
from benchmarks.workloads import cohort, terms

ROWS, COVARIATES = 160_000, 10


def main() -> None:
    table = cohort(ROWS, COVARIATES)
    table["x0"] = 1 * (table["x0"] > 0)
    fit = partial(sf.fit, f"Surv(time, status) ~ {terms(COVARIATES)}", table)

    def difference() -> None:
        curves = fit().standardize("x0")
        curves.summary_frame()
        curves.difference_band(1, 0)

    cox, taken = seconds(fit), seconds(difference)
    print(f"Cox fit of {ROWS:,} rows: {cox:.2f} s")
    print(f"With both whole curves and the difference band: {taken:.2f} s, {taken / cox:.1f} fits")


if __name__ == "__main__":
    main()
