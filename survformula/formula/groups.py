"""Partition the rows by one or more variables: strata, and the groups of curves."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from survformula.arrays import Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import kind_of, levels_in
from survformula.formula.design import UNKNOWN, Groups
from survformula.formula.factors import cross
from survformula.formula.recipe import Recipe
from survformula.formula.table import Table
from survformula.formula.text import check_numbered_groups
from survformula.formula.variables import ALL, Rows, Variable, keep_for_new_data, replay


def _label(names: Sequence[str], level: Sequence[Hashable]) -> str:
    return ", ".join([f"{name}={value}" for name, value in zip(names, level, strict=True)])


def _combinations(
    coded: Sequence[tuple[Ints, list[Hashable]]], rows: Rows
) -> tuple[Ints, list[tuple[Hashable, ...]]]:
    """Each row's code, and the values that each code stands for."""
    codes, combinations = cross([codes[rows] for codes, _ in coded])
    values = [
        [levels[i] for i in places]
        for (_, levels), places in zip(coded, combinations.T.tolist(), strict=True)
    ]
    return codes, list(zip(*values, strict=True))


def make_groups(variables: Sequence[Variable], rows: Rows) -> Groups | None:
    if not variables:
        return None
    names = tuple(variable.name for variable in variables)
    coded = [levels_in(variable.column) for variable in variables]
    codes, levels = _combinations(coded, rows)
    unobserved: list[str] = []
    for j, variable in enumerate(variables):
        if variable.column.dtype.kind == "f":
            variable.numbers(rows)  # Refuses log(0) and its like.
        elif kind_of(variable.column) == "text":
            check_numbered_groups(names[j], coded[j][1])
        elif kind_of(variable.column) == "category":
            seen = {level[j] for level in levels}
            unobserved += [f"{names[j]}={value}" for value in coded[j][1] if value not in seen]
    labels = tuple([_label(names, level) for level in levels])
    inputs = frozenset(name for variable in variables for name in variable.inputs)
    partly = 0
    if len(coded) > 1 and (unknown := codes == UNKNOWN).any():
        partly = int(np.any([own[rows][unknown] != UNKNOWN for own, _ in coded], axis=0).sum())
    return Groups(names, labels, tuple(levels), codes, tuple(unobserved), inputs, partly)


def check_group_count(groups: Groups | None, most: int) -> None:
    if groups is not None and len(groups.labels) > most:
        raise SurvformulaError(
            f"The values of {listing(groups.names)} make {len(groups.labels):,} groups, past the "
            f"limit of {most:,}. Group a measured variable with cut(), or use survformula.fit."
        )


def crossed(first: Groups | None, second: Groups | None) -> Groups | None:
    """The combinations that occur."""
    if first is None or second is None:
        return first or second
    width = len(second.labels)
    found, codes = np.unique(first.codes * width + second.codes, return_inverse=True)
    pairs = [divmod(int(each), width) for each in found]
    return Groups(
        first.names + second.names,
        tuple(f"{first.labels[i]}, {second.labels[j]}" for i, j in pairs),
        tuple(first.levels[i] + second.levels[j] for i, j in pairs),
        codes,
    )


@dataclass(frozen=True, eq=False)
class GroupCoder:
    """Finds the fitted group of each new row."""

    recipes: tuple[Recipe, ...]
    levels: tuple[tuple[Hashable, ...], ...]

    @classmethod
    def of(cls, variables: Sequence[Variable], groups: Groups | None) -> GroupCoder | None:
        return cls(tuple(map(keep_for_new_data, variables)), groups.levels) if groups else None

    def encode(self, table: Table, required: bool) -> Ints:
        given = all(r.row_wise and all(name in table for name in r.columns) for r in self.recipes)
        if not required and not given:
            return np.full(len(table), UNKNOWN, dtype=np.intp)
        variables = [replay(recipe, table, allow_gaps=not required) for recipe in self.recipes]
        codes, levels = _combinations([levels_in(v.column) for v in variables], ALL)
        places = {level: i for i, level in enumerate(self.levels)}
        if unseen := [level for level in levels if level not in places]:
            names = [recipe.name for recipe in self.recipes]
            known = [_label(names, level) for level in self.levels]
            mistyped = any(_label(names, level) in known for level in unseen)
            hint = " A value is text in one table and not in the other." if mistyped else ""
            raise SurvformulaError(
                f"The new data have the stratum {listing(_label(names, v) for v in unseen)}, which "
                f"the model was not fitted to. The known strata are {listing(known, 20)}.{hint}"
            )
        return np.array([*(places[level] for level in levels), UNKNOWN], dtype=np.intp)[codes]
