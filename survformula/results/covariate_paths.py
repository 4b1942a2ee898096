"""Predictions with `id=`: one curve along each subject's (start, stop] rows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.effects.covariate_paths import AlongPaths
from survformula.errors import SurvformulaError
from survformula.estimators.fit import Quantity
from survformula.formula.covariate_paths import CovariatePaths, read_paths
from survformula.formula.design import UNKNOWN
from survformula.results.base import Results


def predict_along(
    results: Results,
    newdata: object,
    id: object,
    times: object,
    quantity: Quantity,
    *,
    errors: bool,
) -> tuple[pd.Index, Floats, list[Floats]]:
    """The subjects, the times, and times × subjects of estimates and, if asked, their errors."""
    if "survival" not in getattr(results, "_curves", ()):
        raise SurvformulaError(
            f"{type(results.model).__name__} models the incidence from the covariates at time "
            "zero, so it has no curve along a path. Fit the Event response without hazard= or "
            "link=: CauseSpecificCox takes id= here."
        )
    if quantity.what == "hazard":
        raise SurvformulaError(
            "A hazard depends only on the row in force, so leave out id= and give that row."
        )
    paths = paths_of(results, newdata, id)
    along = AlongPaths(results._predictor, paths, quantity)
    wanted, distinct, repeat = along.plan(times, arrays=6 if errors else 3)
    if errors:
        results._warn_of_small_strata(paths.rows.strata)
    found = along.pointwise(distinct) if errors else (along.estimates(distinct),)
    if errors and results._jackknife:
        # A path's variance is summed row by row, so it borrows the coefficients' degrees.
        df = min(results._least_df, results._jackknife.left_out.size - 1)
        found = (*found, np.full(found[0].shape, df))  # type: ignore[assignment]
    results._fit.check_estimates(found[0], quantity)
    return paths.labels, wanted, [each[repeat] for each in found]


def paths_of(results: Results, newdata: object, id: object) -> CovariatePaths:
    if newdata is None:
        newdata = _fitted_rows(results, id)
    rows = results._subjects(newdata, require_strata=True)
    if (rows.strata == UNKNOWN).any():
        raise SurvformulaError("A curve along a path needs the stratum of every row. Give it.")
    results._fit.check_path(rows)
    return read_paths(results._design.formula, newdata, id, rows)


def _fitted_rows(results: Results, id: object) -> pd.DataFrame:
    design = results._completed.measured
    rows = design.frame()
    if isinstance(id, str) and id not in rows:
        rows[id] = design.frame([id])[id]
    # Counted rows repeat, and one of each is enough.
    return rows.iloc[np.unique(design.positions, return_index=True)[1]]
