"""A loaded model's curves along each subject's (start, stop] rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from survformula.effects.covariate_paths import AlongPaths
from survformula.errors import SurvformulaError, listing
from survformula.estimators.fit import Quantity
from survformula.formula import parse
from survformula.formula.covariate_paths import CovariatePaths, read_paths
from survformula.formula.design import UNKNOWN, Subjects
from survformula.formula.portable import stored_columns
from survformula.formula.table import read_new_data
from survformula.results.storage.predictors.as_fit import OWN_CAUSE, as_fit
from survformula.results.storage.predictors.base import Stored


def stored_paths(formula: str, newdata: object, id: object, rows: Subjects) -> CovariatePaths:
    """The times are read by the file's response, from the new data alone."""
    if (rows.strata == UNKNOWN).any():
        raise SurvformulaError("A curve along a path needs the stratum of every row. Give it.")
    left, table = parse(formula).left, read_new_data(newdata)
    names = stored_columns([left.start, left.stop]) if left.start else ("start", "stop")
    if absent := sorted(name for name in names if name not in table):
        raise SurvformulaError(
            f"With id=, the new data need each row's start and stop, but lack {listing(absent)}."
        )
    return read_paths(formula, newdata, id, rows)


def follow(
    whole: Stored, own: Stored, paths: CovariatePaths, times: object, what: Any
) -> pd.DataFrame:
    """Times × subjects. `whole` is for all causes together, and `own` for the curve asked for."""
    whole.check_path()
    along = AlongPaths(as_fit(whole, own), paths, Quantity(what, OWN_CAUSE))
    wanted, distinct, repeat = along.plan(times, arrays=3)
    with np.errstate(all="ignore"):
        values = along.estimates(distinct)[repeat]
    return pd.DataFrame(values, pd.Index(wanted, name="time"), paths.labels)
