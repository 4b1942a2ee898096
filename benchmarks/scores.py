"""Time the Brier score and the AUC at ten times, as a multiple of a Cox fit. The target is 15.

Run from the repository root: python -m benchmarks.scores
"""

from __future__ import annotations

from functools import partial

import numpy as np

import survformula as sf
from benchmarks.effects import COVARIATES, ROWS
from benchmarks.followup import seconds
from benchmarks.workloads import cohort, terms


def main() -> None:
    data = cohort(ROWS, COVARIATES)
    fit = partial(sf.fit, f"Surv(time, status) ~ {terms(COVARIATES)}", data)
    times = np.quantile(data["time"], np.linspace(0.08, 0.8, 10))
    cox, taken = seconds(fit), seconds(partial(fit().score, data, times, metrics=["brier", "auc"]))
    print(f"Cox fit of {ROWS:,} rows: {cox:.2f} s")
    print(f"Both scores with their errors: {taken:.2f} s, {taken / cox:.1f} fits")


if __name__ == "__main__":
    main()
