"""Read new (start, stop] rows as the paths that subjects' covariates take over time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, warn
from survformula.formula.columns import name_rows
from survformula.formula.design import Subjects
from survformula.formula.expression import column_expression
from survformula.formula.histories import Histories
from survformula.formula.notes import gathering
from survformula.formula.options import read_option
from survformula.formula.parser import parse
from survformula.formula.response import read_response
from survformula.formula.scope import Scope
from survformula.formula.table import read_new_data
from survformula.formula.variables import ALL, evaluate


@dataclass(frozen=True, eq=False)
class CovariatePaths:
    """The rows are in order of subject, and then of time."""

    rows: Subjects
    start: Floats
    stop: Floats
    owner: Ints
    """Positions in `labels`."""
    labels: pd.Index
    """The subjects, as they first appear in the new data."""


def read_paths(formula: str, newdata: object, id: Any, rows: Subjects) -> CovariatePaths:
    """`rows` are `newdata`, coded. Times are named as in the response, or start and stop."""
    table, left = read_new_data(newdata), parse(formula).left
    ends = [left.start, left.stop] if left.start else map(column_expression, ("start", "stop"))
    with gathering():
        try:
            start, stop = (evaluate(each, Scope(table)) for each in ends)
        except SurvformulaError as error:
            names = f"as in {left.text}" if left.start else "in columns start and stop"
            raise SurvformulaError(
                f"With id=, the new data need each row's start and stop, {names}. {error}"
            ) from None
        subjects = read_option("id", id, table)
        for variable in (start, stop, subjects):
            if variable.gaps is not None:
                raise SurvformulaError(
                    f"{variable.name!r} is missing in {name_rows(table.index, variable.gaps)} of "
                    "the new data. A path needs the subject and the times of every row."
                )
        times = read_response(left, start, stop, None, ALL, 0)
    codes, labels = pd.factorize(subjects.column)
    histories = Histories.of(codes.astype(np.intp), list(labels), times.start, times.stop)
    histories.refuse_overlaps("Correct the times, or give each path an id of its own.")
    if (gaps := histories.gaps).any():
        warn(
            f"There is a gap between rows for {histories.name_pairs(gaps)}. The subject is not at "
            "risk during it, so the curve stays level. Close the gap if that is not meant."
        )
    order, named = histories.order, histories.labels.rename(subjects.name)
    return CovariatePaths(
        rows.take(order), histories.start[order], times.stop[order], codes[order], named
    )
