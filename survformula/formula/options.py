"""Read options that give a value for each row: weights, clusters, sampling probabilities."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from survformula import limits
from survformula.errors import SurvformulaError
from survformula.formula.columns import gaps_in, name_rows, numbers_in
from survformula.formula.expression import column_expression
from survformula.formula.recipe import Recipe
from survformula.formula.rows import RowFilter
from survformula.formula.storage import check_row_order, read_column
from survformula.formula.table import Table
from survformula.formula.variables import Variable


def read_option(option: str, given: Any, table: Table, allow_scalar: bool = False) -> Variable:
    """Read a column name, or values that match the rows by position."""
    name = option
    if isinstance(given, str):
        if given not in table:
            raise SurvformulaError(f"In {option}={given!r}: {table.unknown(given)}")
        name, column = given, table.column(given)
    elif allow_scalar and isinstance(given, Real):
        column = pd.Series(np.full(len(table), float(given)))
    elif pd.api.types.is_list_like(given) and hasattr(given, "__len__"):
        column = read_column(given, option)
        if len(column) != len(table):
            raise SurvformulaError(
                f"{option} has {len(column):,} values, but the data have {len(table):,} rows. "
                "Give one for each row, including rows that will be dropped, or a column's name."
            )
        check_row_order(option, given, table.index)
    else:
        raise SurvformulaError(
            f"{option} must be a column's name or have a value for each row, not {given!r}."
        )
    recipe = Recipe(column_expression(name), ())
    return Variable(recipe, column, gaps_in(column), {}, table.index)


def filter_by_weight(weights: Variable, rows: RowFilter) -> None:
    """Drop the rows of weight zero, and refuse weights that are not usable numbers."""
    values = numbers_in(weights.column, weights.name)
    for wrong, what in ((~np.isfinite(values), "missing or not finite"), (values < 0, "negative")):
        if (wrong := rows.still_kept(wrong)).any():
            called = "" if weights.name == "weights" else f" {weights.name!r}"
            raise SurvformulaError(
                f"The weights{called} are {what} in {name_rows(weights.index, wrong)}. Each must "
                "be a finite number, positive or zero; zero leaves the row out."
            )
    rows.drop(values == 0, "zero weight")
    largest = values.max(where=rows.still_kept(values > 0), initial=0)
    if largest and not 1 / limits.MAX_WEIGHT <= largest <= limits.MAX_WEIGHT:
        raise SurvformulaError(
            f"The largest of the weights is {largest:g}, past the limits of "
            f"{1 / limits.MAX_WEIGHT:g} and {limits.MAX_WEIGHT:g}. Divide them by their mean."
        )
