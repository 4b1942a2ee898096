"""Decide what each name in an expression means: a column, a function or the caller's variable."""

from __future__ import annotations

import builtins
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, suggestion
from survformula.formula.callers import callers_variables
from survformula.formula.contrasts import SCHEMES
from survformula.formula.expression import Expression, Reference
from survformula.formula.functions import CONSTANTS, FROM_FORMULAIC, FUNCTIONS
from survformula.formula.storage import check_row_order, read_column
from survformula.formula.table import ColumnsRead, Table
from survformula.formula.unsupported import UNSUPPORTED

# Importing `log` or `scale` from one of these does not ask for a new meaning in formulas.
_LIBRARIES = {"numpy", "scipy", "pandas", "patsy", "formulaic", "sklearn", "statsmodels", "sympy"}
_LIBRARIES |= {"matplotlib", "polars"}
_ACCESSORS = ("dt", "str", "cat", "values", "array", "iloc", "loc", "shape", "index")
_ABSENT = object()


@dataclass(frozen=True)
class Column:
    """A value for each row, and the attributes to take from it, as in `age.clip`."""

    name: str
    attributes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Builtin:
    name: str


@dataclass(frozen=True, eq=False)
class Value:
    """Anything else, usually the caller's."""

    value: Any


Binding = Column | Builtin | Value
_C = Builtin("C")


def is_callers(name: str, variables: Mapping[str, Any] | None = None) -> bool:
    """Whether the caller has a function of this name, which then wins over ours."""
    function = (callers_variables() if variables is None else variables).get(name)
    return (
        isinstance(function, FunctionType | MethodType | partial)
        and str(function.__module__).partition(".")[0] not in _LIBRARIES
    )


class Scope:
    """The table, and behind it the variables of the code that called us."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._vectors: dict[str, Any] = {}
        self.checked: set[str] = set()
        """The columns whose labels have been looked over."""

    @cached_property
    def _caller(self) -> Mapping[str, Any]:
        return callers_variables()

    def column(self, name: str) -> Any:
        """A column of the table, or a vector or table of the caller's with as many rows."""
        return self._vectors[name] if name in self._vectors else self.table.column(name)

    def columns_read(self) -> Mapping[str, Any]:
        return ColumnsRead(self.table, self.table.names_read, self._vectors)

    def bind(self, expression: Expression) -> tuple[Binding, ...]:
        bindings: list[Binding] = []
        for reference in expression.references:
            # A function may be an argument, as in x.map(f), but `log(id)` is after a column.
            callees = [None if i is None else bindings[i] for i in reference.within[-1:]]
            in_c = callees == [_C]
            takes_anything = in_c or not (callees == [] or isinstance(callees[0], Builtin))
            binding = self._resolve(reference, takes_anything)
            if in_c and self._names_contrasts(reference, binding):
                binding = Value(reference.name)
            if binding is None:
                raise self._unknown(reference, expression)
            bindings.append(binding)
        return tuple(bindings)

    def _names_contrasts(self, reference: Reference, binding: Binding | None) -> bool:
        """Whether this is R's short form, as in `C(x, sum)` or `C(x, helmert)`."""
        if reference.called or reference.name not in SCHEMES:
            return False
        return binding is None or (isinstance(binding, Value) and callable(binding.value))

    def _resolve(self, reference: Reference, takes_anything: bool) -> Binding | None:
        name, parts = reference.name, reference.parts
        if reference.called and name in FUNCTIONS and not self._is_redefined(name):
            return Builtin(name)
        for length in range(len(parts) - reference.called, 0, -1):
            column, rest = ".".join(parts[:length]), parts[length:]
            if column in self.table and _has_attributes(rest, reference.called):
                return Column(column, rest)
        for value in self._candidates(parts[0]):
            for length in range(1, len(parts) + 1):
                rest = parts[length:]
                if self._is_vector(value) and (rest or not reference.called):
                    return self._adopt(".".join(parts[:length]), value, rest)
                if rest:
                    value = getattr(value, rest[0], _ABSENT)
            if value is _ABSENT or isinstance(value, ModuleType):
                continue
            if callable(value) if reference.called else takes_anything or not callable(value):
                return Value(self._by_position(name, value))
        return None

    def _by_position(self, name: str, value: Any) -> Any:
        """A dict's Series are read as the table's columns are."""
        if type(value) is not dict:
            return value
        value = dict(value)
        for key, item in value.items():
            if isinstance(item, pd.Series) and self._is_vector(item):
                check_row_order(f"{name}[{key!r}]", item, self.table.index)
                value[key] = item.reset_index(drop=True)
        return value

    def _candidates(self, name: str) -> list[Any]:
        found = [self._caller[name]] if name in self._caller else []
        if name in FROM_FORMULAIC and not self._is_redefined(name):
            from formulaic.transforms import TRANSFORMS

            found.insert(len(found) if found and not callable(found[0]) else 0, TRANSFORMS[name])
        return found + [space[name] for space in (CONSTANTS, vars(builtins)) if name in space]

    def _is_redefined(self, name: str) -> bool:
        return is_callers(name, self._caller)

    def _is_vector(self, value: Any) -> bool:
        if inspect.isclass(value):
            return False
        shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", None)
        return isinstance(shape, tuple) and shape[:1] == (len(self.table),)

    def _adopt(self, name: str, value: Any, attributes: tuple[str, ...]) -> Column | None:
        if isinstance(value, pd.DataFrame) and ".".join(attributes) in value:  # lung.ph.ecog
            return self._adopt(".".join((name, *attributes)), value[".".join(attributes)], ())
        if name not in self._vectors:
            check_row_order(repr(name), value, self.table.index)
            if isinstance(value, pd.DataFrame):
                value = value.reset_index(drop=True)
            elif np.ndim(value) == 1 if isinstance(value, list) else len(value.shape) == 1:
                value = read_column(value, name)
            self._vectors[name] = value
        if attributes and not hasattr(self._vectors[name], attributes[0]):
            return None
        return Column(name, attributes)

    def _unknown(self, reference: Reference, expression: Expression) -> SurvformulaError:
        name = reference.name
        if expression.name in self.table and expression.code is not None:
            return SurvformulaError(f"Put the column name in backticks: `{expression.name}`.")
        if not reference.called:
            return self.table.unknown(name)
        if name in UNSUPPORTED:
            return SurvformulaError(f"Cannot use {expression.name}. {UNSUPPORTED[name]}")
        if len(reference.parts) > 1 and hasattr(pd.Series, reference.parts[-1]):
            return self.table.unknown(".".join(reference.parts[:-1]))
        # A slip of the pen keeps the length, or nearly; `rowMax` is no slip for `max`.
        known = [f for f in (*FUNCTIONS, "tv", "cluster", "offset") if abs(len(f) - len(name)) < 2]
        hint = suggestion(name, [f for f in known if len(set(f.lower()) ^ set(name.lower())) < 3])
        hint = hint or " Define it in Python, or compute the term as a column first."
        if name in self.table:
            hint = " It is a column: is an operator missing after it?"
        return SurvformulaError(f"There is no function {name!r}, in {expression.name}.{hint}")


def _has_attributes(attributes: tuple[str, ...], called: bool) -> bool:
    # Without a call, `tumor.size` is a misspelt column rather than the length of `tumor`.
    if not attributes:
        return True
    return attributes[0] in _ACCESSORS or (called and hasattr(pd.Series, attributes[0]))


def value_of(binding: Binding, columns: Mapping[str, Any]) -> Any:
    if isinstance(binding, Column):
        return reduce(getattr, binding.attributes, columns[binding.name])
    return FUNCTIONS[binding.name] if isinstance(binding, Builtin) else binding.value
