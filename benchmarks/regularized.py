"""Time lasso paths of 100 penalties, as multiples of a Cox fit to 160,000 rows by 100 columns.

Run from the repository root: python -m benchmarks.regularized
"""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

import survformula as sf
from benchmarks.followup import seconds


def sparse_effects(rows: int, columns: int) -> pd.DataFrame:
    """Independent normal columns, of which ten have an effect."""
    rng = np.random.default_rng(1)
    x = rng.standard_normal((rows, columns))
    failure = rng.exponential(np.exp(x[:, :10] @ np.linspace(0.5, -0.5, 10)))
    censoring = rng.uniform(0, 3, rows)
    table = pd.DataFrame(x).add_prefix("x")
    return table.assign(time=np.minimum(failure, censoring), status=failure <= censoring)


def main() -> None:
    cox = None
    for rows, columns, ratio in ((160_000, 100, 1e-4), (500, 5_000, 1e-2), (500, 20_000, 1e-2)):
        model = sf.CoxPH.from_formula("Surv(time, status) ~ .", sparse_effects(rows, columns))
        cox = cox or seconds(model.fit)
        # The default path ends at `ratio` times its first penalty.
        first = model.fit_regularized(0.15).path.index[0]
        taken = seconds(partial(model.fit_regularized, 1.001 * ratio * first))
        print(f"{rows:,} × {columns:,}: {taken:.2f} s, {taken / cox:.1f} fits")


if __name__ == "__main__":
    main()
