"""How the design's columns depend on the variables: differences of subjects, and curvature."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing, suggestion, warn
from survformula.formula.expression import compile_expression
from survformula.formula.matrix import Part
from survformula.formula.notes import gathering
from survformula.formula.recipe import Recipe
from survformula.formula.scope import Scope
from survformula.formula.spec import FormulaSpec
from survformula.formula.table import Table, read_new_data
from survformula.formula.tokens import split, tokenize
from survformula.formula.variables import ALL, evaluate, replay

_SPLINES = ("ns", "bs", "rcs", "poly", "pspline")
_RANK = 1e-8


def column_inputs(spec: FormulaSpec) -> list[list[str]]:
    """For each design column, the variables that it reads."""
    codings = spec.layout.codings
    return [_reads(codings[i].recipe for i, _, _ in parts) for parts in spec.layout.parts]


def column_effects(spec: FormulaSpec) -> list[list[str]]:
    """The same, but a column of `ridge(a, b)` has only the variables of its own argument."""
    inputs = column_inputs(spec)
    for j, parts in enumerate(spec.layout.parts):
        coding = spec.layout.codings[parts[0][0]]
        if (penalty := coding.recipe.penalty) is not None and penalty.kind == "ridge":
            given = split(tokenize(coding.recipe.expression.source)[1].inside, ",")
            columns = [each for each in given if not (len(each) > 2 and each[1].is_operator("="))]
            if len(columns) == len(coding.suffixes):
                read = {each.name for each in compile_expression(columns[parts[0][1]]).references}
                inputs[j] = [name for name in inputs[j] if name in read] or inputs[j]
    return inputs


def _reads(recipes: Iterable[Recipe]) -> list[str]:
    return list(dict.fromkeys(name for recipe in recipes for name in recipe.columns))


def _coded(spec: FormulaSpec, table: Table, columns: Iterable[tuple[Part, ...]]) -> Floats:
    """Products of parts, evaluating only the factors that they need."""
    codings, columns = spec.layout.codings, list(columns)
    needed = {i for parts in columns for i, _, _ in parts}
    values = {i: codings[i].read(replay(codings[i].recipe, table), ALL) for i in needed}
    x = np.ones((len(table), len(columns)))
    for out, parts in zip(x.T, columns, strict=True):
        for i, j, full in parts:
            out *= codings[i].column(values[i], j, full)
    return x


def difference(
    spec: FormulaSpec, a: object, b: object, others: Collection[str] = ()
) -> tuple[pd.Index, Floats, Floats]:
    """The labels of `a`'s subjects, and their columns and offsets less those of `b`.

    A column that reads no variable in which they differ is zero, so its variables may be left
    out. `others` are further names that a dict may hold, such as the fitted table's columns.
    """
    first, second = read_new_data(a), read_new_data(b)
    if not len(first) or len(second) not in (1, len(first)):
        raise SurvformulaError(
            f"The second set of subjects must have one row, or as many as the first, but they "
            f"have {len(first):,} and {len(second):,}."
        )
    inputs, offsets = column_inputs(spec), _reads(spec.offsets)
    strata = _reads(spec.strata.recipes) if spec.strata else []
    used = list(dict.fromkeys([*(name for names in inputs for name in names), *offsets, *strata]))
    for given, table in ((a, first), (b, second)):
        for name in table.names if isinstance(given, dict) else ():
            if name not in used and name not in others:
                raise SurvformulaError(
                    f"The model has no variable {name!r}.{suggestion(name, used)} Its variables "
                    f"are {listing(used, 20)}."
                )
    groups = _reads(spec.frailty.recipes) if spec.frailty else []
    if any(name in first and name in second and _differs(name, first, second) for name in groups):
        raise SurvformulaError(
            f"The subjects are in different groups of the frailty ({listing(groups)}), and a "
            "contrast is within a group. Leave that out, or compare with difference_band()."
        )
    differing = {name for name in used if _differs(name, first, second)}
    if not any(name in first for name in used):
        raise SurvformulaError(
            f"The subjects have none of the model's variables: {listing(used, 20)}."
        )
    if across := sorted(differing.intersection(strata)):
        raise SurvformulaError(
            f"The subjects differ in the stratum ({listing(across)}), whose effect is in the "
            "baseline and has no coefficient. Compare their curves with difference_band()."
        )
    moved = [j for j, names in enumerate(inputs) if differing.intersection(names)]
    shifted = [recipe for recipe in spec.offsets if differing.intersection(recipe.columns)]
    for names in (*(inputs[j] for j in moved), *(recipe.columns for recipe in shifted)):
        if absent := [name for name in names if name not in first]:
            raise SurvformulaError(
                f"The effect of {listing(sorted(differing.intersection(names)))} depends on "
                f"{listing(absent)}, so that does not cancel. Give its value too."
            )
    x, offset = np.zeros((len(first), len(inputs))), np.zeros(len(first))
    parts = [spec.layout.parts[j] for j in moved]
    with gathering() as notes:
        for sign, table in ((1, first), (-1, second)):
            x[:, moved] += sign * _coded(spec, table, parts)
            for recipe in shifted:
                offset += sign * replay(recipe, table).numbers(ALL)
    for message in dict.fromkeys(notes):
        warn(message)
    return first.index, x, offset


def _differs(name: str, first: Table, second: Table) -> bool:
    if (name in first) != (name in second):
        raise SurvformulaError(
            f"{name!r} is given for only one side of the contrast. Give it for both or, if it is "
            "the same in both, for neither."
        )
    if name not in first:
        return False
    values = [table.column(name).to_numpy(dtype=object, na_value=None) for table in (first, second)]
    return bool(np.any(values[0] != values[1]))


def curvature(spec: FormulaSpec, variable: str, values: pd.Series) -> Floats:
    """Rows C such that Cβ = 0 just where the linear predictor is straight in `variable`.

    That is judged at `values`, and on the scale of a spline's argument: `ns(log(x))` is straight
    in log x. There are no rows for a factor, or for one column such as `log(x)`.
    """
    layout, table = spec.layout, read_new_data({variable: values.to_numpy()})
    own = {i for i, coding in enumerate(layout.codings) if variable in coding.recipe.columns}
    if any(
        layout.codings[i].levels is not None or len(layout.codings[i].recipe.columns) > 1
        for i in own
    ):
        return np.empty((0, len(layout.columns)))
    # Columns that multiply the same other factors make one curve in the variable.
    curves: dict[tuple[Part, ...], list[int]] = defaultdict(list)
    for j, parts in enumerate(layout.parts):
        if any(part[0] in own for part in parts):
            curves[tuple(sorted(part for part in parts if part[0] not in own))].append(j)
    rows = [np.empty((0, len(layout.columns)))]
    for columns in (columns for columns in curves.values() if len(columns) > 1):
        factors = [tuple(part for part in layout.parts[j] if part[0] in own) for j in columns]
        recipes = [layout.codings[parts[0][0]].recipe for parts in factors]
        plainest = int(np.argmin([len(recipe.name) for recipe in recipes]))
        with gathering():
            basis = _coded(spec, table, factors)
            line = _argument(recipes[plainest], table, basis[:, plainest])
        basis -= basis.mean(axis=0)
        size, line = np.linalg.norm(basis, axis=0), (line - line.mean())[:, None]
        bent = (basis - line * (line.T @ basis) / (line.T @ line)) / size
        _, spread, directions = np.linalg.svd(bent, full_matrices=False)
        rows.append(np.zeros((np.count_nonzero(spread > _RANK), len(layout.columns))))
        rows[-1][:, columns] = directions[spread > _RANK] * size
    return np.concatenate(rows)


def _argument(recipe: Recipe, table: Table, default: Floats) -> Floats:
    """What a spline is a function of. For other terms, such as x + I(x^2), the plainest column."""
    tokens = tokenize(recipe.expression.source)
    if len(tokens) != 2 or tokens[0].text not in _SPLINES:
        return default.copy()
    first = split(tokens[1].inside, ",")[0]
    first = first[2:] if len(first) > 2 and first[1].is_operator("=") else first
    return evaluate(compile_expression(first), Scope(table)).numbers(ALL)
