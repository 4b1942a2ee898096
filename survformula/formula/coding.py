"""How one variable becomes columns: as it is, or by contrasts among its levels."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survformula import limits
from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import compact, kind_of, levels_in
from survformula.formula.contrasts import contrast_matrix
from survformula.formula.recipe import Recipe
from survformula.formula.storage import check_value_labels
from survformula.formula.text import looks_numeric, not_numbers
from survformula.formula.variables import Rows, Variable, keep_for_new_data, recode

_FEW_LEVELS = 20


@dataclass(frozen=True, eq=False)
class Coding:
    """A numeric variable has no `levels`."""

    recipe: Recipe
    suffixes: tuple[str, ...]
    """One for each column: "", "[1]", "[T.m]"."""
    levels: tuple[Hashable, ...] | None = None
    contrasts: Floats | None = None
    """Levels by columns."""
    sums_to_one: bool = False
    """Whether the columns of a numeric basis add up to the intercept."""

    def names(self, full: bool) -> list[str]:
        """Column names: with `full`, of one indicator for each level."""
        suffixes = (
            [f"[{level}]" for level in self.levels] if full and self.levels else self.suffixes
        )
        return [self.recipe.name + suffix for suffix in suffixes]

    def read(self, variable: Variable, rows: Rows) -> Floats | Ints:
        """The numbers, or the positions in `levels`, that `column` works from."""
        if self.levels is None:
            return variable.numbers(rows, several=True)
        codes, levels = levels_in(variable.column)
        return recode(variable.name, codes[rows], levels, self.levels)

    def column(self, values: Any, j: int, full: bool) -> Floats:
        if self.contrasts is None:
            return values if values.ndim == 1 else values[:, j]
        scores = np.arange(len(self.contrasts)) == j if full else self.contrasts[:, j]
        return np.append(scores, np.nan)[values]


def learn_coding(variable: Variable, rows: Rows) -> tuple[Coding, Floats | Ints | None]:
    """Decide the coding from `rows`, and return them too if that took reading them."""
    recipe = keep_for_new_data(variable)
    if not variable.several and variable.kind not in ("text", "category", "flag"):
        return Coding(recipe, ("",)), None
    values = variable.values
    if isinstance(values, pd.DataFrame):
        numbers = variable.numbers(rows, several=True)
        totals = numbers.sum(axis=1)
        spans = numbers.shape[1] > 1 and not (np.abs(totals - 1) > 1e-12).any()
        spans &= variable.recipe.penalty is None  # A penalty tells such columns apart.
        return Coding(recipe, tuple(f"[{c}]" for c in values.columns), sums_to_one=spans), numbers

    kind = kind_of(values)
    codes, declared = levels_in(values)
    codes, present = compact(codes[rows], len(declared))
    levels = declared if len(present) == len(declared) else [declared[i] for i in present]
    if kind == "text":
        _check_text(variable.name, declared, len(values))
    elif recipe.expression.code is None:
        check_value_labels(variable.name, levels)
    if len(levels) < 2:
        held = (
            f"is constant: its only level is {listing(levels)}" if levels else "is always missing"
        )
        raise SurvformulaError(
            f"In the rows used, {variable.name!r} {held}, so it has no effect to estimate. "
            "Remove it from the formula."
        )
    limits.check_design_size(len(codes), len(levels) - 1, repr(variable.name))
    if variable.contrasts is not None:
        suffixes, contrasts = contrast_matrix(variable.contrasts, levels, variable.name)
    else:
        suffixes = ("",) if kind == "flag" else tuple(f"[T.{level}]" for level in levels[1:])
        contrasts = np.eye(len(levels), dtype=bool)[:, 1:]
    return Coding(recipe, suffixes, tuple(levels), contrasts), codes


def _check_text(name: str, levels: list[Hashable], rows: int) -> None:
    advice = f" If each value is meant as a category, write C({name})."
    if looks_numeric(levels):
        raise not_numbers(name, levels, advice)
    if len(levels) > max(_FEW_LEVELS, rows // 3):
        raise SurvformulaError(
            f"{name!r} is text with {len(levels):,} different values in {rows:,} rows "
            f"({listing(levels, 3)}), like an identifier, a date or a number with its unit. "
            f"Convert it or leave it out.{advice}"
        )
