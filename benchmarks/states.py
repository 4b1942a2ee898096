"""Time state probabilities with their errors at every time, against R's survfit and by size.

Run from the repository root: python -m benchmarks.states [path of Rscript]
R's time grows with the square of the subjects, so it gets only the small tables.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import survformula as sf
from benchmarks.followup import seconds
from validation.states import illness_death

FORMULA, OPTIONS = "State(start, stop, to) ~ ", {"id": "id", "censored": "none"}
PEER = """
library(survival)
rows <- read.csv(commandArgs(TRUE)[1])
rows$to <- factor(rows$to, c("none", "ill", "dead"))
taken <- system.time(fit <- survfit(Surv(start, stop, to) ~ 1, rows, id = id))
at <- summary(fit, times = 1)
cat(taken[[1]] + taken[[2]], format(c(at$pstate[2], at$std.err[2]), digits = 12))
"""


def table(rows: pd.DataFrame, times: float | None = None) -> pd.DataFrame:
    return sf.survfit(FORMULA + "1", rows, **OPTIONS).summary_frame(times)


def curve_band(rows: pd.DataFrame) -> sf.Band:
    return sf.survfit(FORMULA + "1", rows, **OPTIONS).state_band(state="ill")


def model_band(rows: pd.DataFrame) -> sf.Band:
    return sf.fit(FORMULA + "x", rows, **OPTIONS).state_band({"x": 0}, "ill")


def against_r(rows: pd.DataFrame, rscript: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "peer.R"), Path(folder, "rows.csv")
        script.write_text(PEER)
        rows.to_csv(data, index=False)
        said = subprocess.check_output([rscript, script, data], text=True, timeout=120)
    theirs, *expected = map(float, said.split())
    found = table(rows, 1).set_index("state").loc["ill", ["estimate", "se"]]
    np.testing.assert_allclose(found.astype(float), expected, rtol=1e-6)
    ours = seconds(partial(table, rows))
    print(f"{len(rows):,} rows: {ours:.3f} s, R {theirs:.2f} s, {theirs / ours:.0f} times faster")


def main(rscript: str = "Rscript") -> None:
    rng = np.random.default_rng(3)
    for subjects in (1_000, 4_000, 16_000):
        against_r(pd.DataFrame(illness_death(rng, subjects)), rscript)
    for subjects in (65_000, 650_000):
        rows = pd.DataFrame(illness_death(rng, subjects))
        for job in (table, curve_band, model_band):
            tracemalloc.start()
            taken = seconds(partial(job, rows))
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{len(rows):,} rows, {job.__name__}: {taken:.2f} s, {peak:,.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
