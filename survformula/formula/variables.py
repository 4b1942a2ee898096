"""Evaluate an expression on a whole table, and account for the rows where it is missing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import Kind, gaps_in, kind_of, levels_in, name_rows, numbers_in
from survformula.formula.expression import Expression
from survformula.formula.factors import unseen_levels
from survformula.formula.notes import gathering
from survformula.formula.recipe import Outcome, Recipe, take
from survformula.formula.scope import Column, Scope, Value
from survformula.formula.snapshot import snapshot
from survformula.formula.table import Table
from survformula.formula.text import GAP_MARKS, check_labels

Rows = Ints | slice
"""The positions of the rows kept, or `ALL`, which selects without copying."""
ALL = slice(None)
_MOST_LABELS = 100_000


@dataclass(frozen=True, eq=False)
class Variable:
    """An expression's values in every row of the table."""

    recipe: Recipe
    values: pd.Series | pd.DataFrame
    gaps: Bools | None
    inputs: Mapping[str, Any]
    index: pd.Index
    contrasts: Any = None

    @property
    def name(self) -> str:
        return self.recipe.name

    @property
    def several(self) -> bool:
        """Whether the values are a frame, as a spline's are."""
        return isinstance(self.values, pd.DataFrame)

    @property
    def kind(self) -> Kind:
        return kind_of(self.column)

    @property
    def dtype(self) -> Any:
        return self.column.dtype

    @property
    def columns_read(self) -> set[str]:
        """Of `inputs`. The table in `lung$age` is not one."""
        return {name for name, values in self.inputs.items() if isinstance(values, pd.Series)}

    @property
    def column(self) -> pd.Series:
        """The values, where just one column will do."""
        if not isinstance(self.values, pd.DataFrame):
            return self.values
        if self.values.shape[1] != 1:
            raise SurvformulaError(f"{self.name} gives several columns, where one is needed.")
        return self.values.iloc[:, 0]

    def blame(self) -> Iterator[tuple[str, Bools]]:
        """Share out the missing rows among the columns read, and last the expression itself."""
        if self.gaps is None:
            return
        left = self.gaps
        for name, values in self.inputs.items():
            gaps = gaps_in(values) if isinstance(values, pd.Series) else None
            if gaps is not None and (left & gaps).any():
                yield name, left & gaps
                left = left & ~gaps
        if left.any():
            yield self.name, left

    def numbers(self, rows: Rows, several: bool = False) -> Floats:
        """The values in `rows` as floats, which are finite wherever they are not missing."""
        if several and isinstance(self.values, pd.DataFrame):
            values = self.values.to_numpy()[rows]
        else:
            values = numbers_in(self.column, self.name)[rows]
        finite = np.isfinite(values)
        if finite.all():
            return values
        bad = ~finite.reshape(len(values), -1).all(axis=1)
        if self.gaps is not None:
            bad &= ~self.gaps[rows]
        if bad.any():
            raise SurvformulaError(
                f"{self.name!r} is not finite in {name_rows(self.index[rows], bad)}"
                f"{self.example(np.arange(len(self.index))[rows][bad][0])}. Correct or remove "
                "those rows, or use another transformation."
            )
        return values

    def example(self, position: int) -> str:
        """Say what the columns read hold in one row."""
        shown = [
            f"{name} is {listing([values.iloc[position]])}"
            for name, values in self.inputs.items()
            if isinstance(values, pd.Series)
        ]
        return f" (in the first, {' and '.join(shown)})" if shown else ""


def _variable(
    recipe: Recipe, outcome: Outcome, inputs: Mapping[str, Any], table: Table
) -> Variable:
    values = outcome.values
    gaps = gaps_in(values)
    numeric = isinstance(values, pd.DataFrame) or kind_of(values) == "number"
    if gaps is not None and outcome.invalid and numeric:
        sources = [v.isna().to_numpy() for v in inputs.values() if isinstance(v, pd.Series)]
        sources += [] if outcome.blanked is None else [outcome.blanked]
        gaps = gaps & np.logical_or.reduce(sources, initial=False)
        gaps = gaps if gaps.any() else None
    return Variable(recipe, values, gaps, inputs, table.index, outcome.contrasts)


def evaluate(expression: Expression, scope: Scope) -> Variable:
    """Evaluate on the table being fitted, noting text that looks mistyped."""
    recipe = Recipe(expression, scope.bind(expression))
    inputs = {name: scope.column(name) for name in recipe.columns}
    outcome = recipe.run(inputs, len(scope.table), learn=True)
    recipe.borrowed = tuple(name for name in inputs if name not in scope.table)
    for name, values in inputs.items():
        if not isinstance(values, pd.Series):
            continue
        kind = kind_of(values)
        recipe.dtypes[name] = values.dtype if kind == "category" else kind
        # Other people's code may be there to clean the labels, so only its result is judged.
        if not recipe.is_opaque and name not in scope.checked:
            scope.checked.add(name)
            look_over_labels(name, values)
    if recipe.is_opaque and isinstance(outcome.values, pd.Series):
        look_over_labels(recipe.name, outcome.values)
    return _variable(recipe, outcome, inputs, scope.table)


def look_over_labels(name: str, values: pd.Series) -> None:
    kind = kind_of(values)
    if kind in ("text", "category"):
        distinct = pd.Series(values.dropna().unique())
        if len(distinct) > _MOST_LABELS:  # Identifiers: to fold each would take seconds.
            distinct = distinct[distinct.isin(GAP_MARKS)]
        check_labels(name, distinct.tolist(), declared=kind == "category")


def keep_for_new_data(variable: Variable) -> Recipe:
    """The variable's recipe, cut loose from the caller's variables, which may change later."""
    recipe = variable.recipe
    bare = recipe.bindings[0] if recipe.expression.code is None and recipe.bindings else None
    if isinstance(bare, Column) and not bare.attributes:
        return recipe
    if recipe.may_mix_rows and not _is_row_wise(variable):
        return Recipe(recipe.expression, (), row_wise=False)
    if not any(isinstance(binding, Value) for binding in recipe.bindings):
        return recipe
    bindings = (Value(snapshot(b.value)) if isinstance(b, Value) else b for b in recipe.bindings)
    return replace(recipe, bindings=tuple(bindings))


def _is_row_wise(variable: Variable) -> bool:
    """Whether a few rows, taken alone, get the values that they had in the whole table.

    That fails for ranks, lags and home-made standardising. The rows with the least and greatest
    values are tried singly, because they are the ones that trimming and splitting change.
    """
    values = variable.values
    known = np.arange(len(values)) if variable.gaps is None else np.flatnonzero(~variable.gaps)
    if not len(known):
        return True
    first = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values
    ranks = (numbers_in(first) if kind_of(first) == "number" else levels_in(first)[0])[known]
    spread = known[:: max(2, len(known) // 32)][::-1]
    for rows in (known[[ranks.argmin()]], known[[ranks.argmax()]], spread):
        inputs = {name: take(column, rows) for name, column in variable.inputs.items()}
        try:
            with gathering():
                alone = variable.recipe.run(inputs, len(rows)).values
        except SurvformulaError:
            return False
        if not _agree(alone, take(values, rows)):
            return False
    return True


def _agree(left: Any, right: Any) -> bool:
    if left.shape != right.shape:
        return False
    if isinstance(left, pd.Series) and {kind_of(left), kind_of(right)} != {"number"}:
        return bool(left.tolist() == right.tolist())
    left, right = left.to_numpy(dtype=float), right.to_numpy(dtype=float)
    slack = 1e-9 * np.abs(right[np.isfinite(right)]).max(initial=0)
    return np.allclose(left, right, rtol=1e-6, atol=slack, equal_nan=True)


def replay(recipe: Recipe, table: Table, allow_gaps: bool = False) -> Variable:
    """Evaluate on new data."""
    if not recipe.row_wise:
        raise SurvformulaError(
            f"{recipe.name} cannot be computed for new data, because its value in one row depends "
            "on the other rows or on a vector outside the table. Use center(), scale() or cut(), "
            "which remember the fitted data, or make it a column before fitting."
        )
    if absent := [name for name in recipe.borrowed if name not in table]:
        raise SurvformulaError(
            f"{recipe.name} read {absent[0]!r} from your variables, with a value for each fitted "
            f"row, and the new data have no column {absent[0]!r}. Make it a column of both tables."
        )
    inputs = {n: _as_fitted(table.column(n), recipe.dtypes.get(n)) for n in recipe.columns}
    variable = _variable(recipe, recipe.run(inputs, len(table)), inputs, table)
    if not allow_gaps:
        for name, gaps in variable.blame():
            example = "" if name in inputs else variable.example(int(gaps.argmax()))
            raise SurvformulaError(
                f"{name!r} is missing in {name_rows(table.index, gaps)} of the new data{example}. "
                "Give it a value, or leave those rows out."
            )
    return variable


def _as_fitted(column: pd.Series, fitted: Any) -> pd.Series:
    """Give a new column the kind that it had in the fit, on which its meaning may depend."""
    if not isinstance(fitted, pd.CategoricalDtype):
        if kind_of(column) != "category":
            return column
        if fitted in ("number", "flag"):
            return pd.Series(numbers_in(column), name=column.name)
        return column.astype(object)
    codes, levels = levels_in(column)
    known = levels_in(pd.Series([], dtype=fitted))[1]
    return pd.Series(
        pd.Categorical.from_codes(recode(str(column.name), codes, levels, known), dtype=fitted),
        name=column.name,
    )


def recode(name: str, codes: Ints, levels: list[Any], known: Any) -> Ints:
    """Turn positions in `levels` into positions in `known`, refusing a level that is not there."""
    places = {level: i for i, level in enumerate(known)}
    recoded = np.array([*(places.get(level, -2) for level in levels), -1], dtype=np.intp)[codes]
    if (recoded == -2).any():
        raise unseen_levels(name, [levels[i] for i in np.unique(codes[recoded == -2])], known)
    return recoded
