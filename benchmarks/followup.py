"""Time the follow-up tables, as multiples of a Cox fit to the million rows that they make.

Run from the repository root: python -m benchmarks.followup
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import survformula as sf
from benchmarks.workloads import cohort, terms

SUBJECTS, VISITS, COVARIATES = 200_000, 800_000, 10


def seconds(job: Callable[[], Any]) -> float:
    """The least CPU time of two runs."""
    taken = []
    for _ in range(2):
        begun = time.process_time()
        job()
        taken.append(time.process_time() - begun)
    return min(taken)


def main() -> None:
    rng = np.random.default_rng(3)
    people = (
        cohort(SUBJECTS, COVARIATES).drop(columns=["cause", "masked"]).assign(id=range(SUBJECTS))
    )
    people["time"] += 0.01
    who = rng.integers(SUBJECTS, size=VISITS)
    day = people["time"].to_numpy()[who] * rng.random(VISITS)
    visits = pd.DataFrame({"id": who, "day": day, "a": rng.random(VISITS), "b": rng.random(VISITS)})
    cuts = np.arange(1, 20) / 10
    merge = partial(sf.tmerge, people, id="id", stop="time", events="status", on="day")
    rows = merge(visits)
    response = "Surv(start, stop, status)"
    jobs = {
        "survsplit": partial(sf.survsplit, "Surv(time, status)", people, cuts),
        "tmerge, shuffled records": partial(merge, visits),
        "tmerge, sorted records": partial(merge, visits.sort_values(["id", "day"])),
        "survcheck": partial(sf.survcheck, response, rows, id="id"),
        "pyears": partial(sf.pyears, f"{response} ~ I(x0 > 0)", rows, cuts),
    }
    cox = seconds(partial(sf.fit, f"{response} ~ {terms(COVARIATES)}", rows))
    print(f"Cox fit of {len(rows):,} merged rows: {cox:.2f} s")
    print(f"survsplit makes {len(jobs['survsplit']()):,} rows")
    for name, job in jobs.items():
        taken = seconds(job)
        print(f"{name}: {taken:.2f} s, {taken / cox:.2f} fits")


if __name__ == "__main__":
    main()
