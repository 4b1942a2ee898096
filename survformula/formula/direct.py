"""A short way through `evaluate` for the commonest terms: `age` and `log(age)`.

In a small fit, making pandas Series takes longer than Newton's method. Anything that might need
a warning, an error or a dropped row goes the usual way.
"""

from __future__ import annotations

import re
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from survformula._ext import scans
from survformula.arrays import Floats
from survformula.formula.columns import Kind
from survformula.formula.expression import Expression
from survformula.formula.recipe import Recipe
from survformula.formula.scope import Binding, Builtin, Column, Scope
from survformula.formula.table import ColumnsRead, Table
from survformula.formula.variables import Rows, Variable, evaluate

_FUNCTIONS = {"log": np.log, "log2": np.log2, "log10": np.log10, "sqrt": np.sqrt, "exp": np.exp}
_CALL = re.compile(r"(\w+)\(([\w.]+)\)")


class PlainVariable(Variable):
    """Finite numbers from one column of the table, which become a Series only if asked to."""

    array: np.ndarray

    def __init__(self, recipe: Recipe, array: np.ndarray, table: Table, name: str) -> None:
        inputs = ColumnsRead(table, (name,))
        vars(self).update(recipe=recipe, array=array, gaps=None, inputs=inputs, index=table.index)

    @cached_property
    def values(self) -> pd.Series | pd.DataFrame:  # type: ignore[override]
        return self.recipe.run(dict(self.inputs), len(self.index)).values

    @property
    def several(self) -> bool:
        return False

    @property
    def kind(self) -> Kind:
        return "number"

    @property
    def dtype(self) -> Any:
        return self.array.dtype

    @property
    def columns_read(self) -> set[str]:
        return set(self.inputs)

    def numbers(self, rows: Rows, several: bool = False) -> Floats:
        return self.array[rows].astype(float, copy=False)


def evaluate_directly(expression: Expression, scope: Scope) -> Variable:
    """The same as `evaluate`."""
    return _plain(expression, scope) or evaluate(expression, scope)


@lru_cache(maxsize=1024)
def _form(source: str, is_name: bool, name: str) -> tuple[str, str, tuple[Binding, ...]] | None:
    """The function, if any, the column, and the bindings that the text would need to have."""
    if is_name:
        return "", name, (Column(name),)
    if (call := _CALL.fullmatch(source)) is None or call[1] not in _FUNCTIONS:
        return None
    return call[1], call[2], (Builtin(call[1]), Column(call[2]))


def _plain(expression: Expression, scope: Scope) -> PlainVariable | None:
    if (form := _form(expression.source, expression.code is None, expression.name)) is None:
        return None
    function, name, bindings = form
    if function:
        if scope.bind(expression) != bindings:
            return None
    elif expression.references[0].name != name:
        return None
    if (array := scope.table.plain(name)) is None:
        return None
    if function:
        with np.errstate(all="ignore"):
            array = _FUNCTIONS[function](array.astype(float, copy=False))
        if not scans.is_ordinary(array, np.nan):
            return None
    recipe = Recipe(expression, bindings, dtypes={name: "number"})
    return PlainVariable(recipe, array, scope.table, name)
