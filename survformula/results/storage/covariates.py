"""A formula's learnt state as plain values, and back.

Every name in a stored expression is bound to a column, a constant or a listed function, and
an expression with attributes, subscripts or lambdas is refused. So a file can run no other code.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from survformula.errors import SurvformulaError
from survformula.formula.coding import Coding
from survformula.formula.design import AuxiliaryDesign, Term
from survformula.formula.expression import column_expression, compile_expression
from survformula.formula.groups import GroupCoder
from survformula.formula.matrix import Layout, Part
from survformula.formula.penalty_functions import PENALTY
from survformula.formula.portable import CONTRASTS, FUNCTIONS, OTHERS, other_function
from survformula.formula.recipe import Recipe
from survformula.formula.scope import Binding, Builtin, Column, Value
from survformula.formula.spec import FormulaSpec
from survformula.formula.tokens import tokenize
from survformula.formula.transitions import OwnSpec
from survformula.results.storage.document import Node, numbers
from survformula.results.storage.values import read_levels, read_value, write_value

_REMEDY = "Compute it as a column, and fit again."


def _write_name(binding: Binding, called: bool) -> dict[str, Any]:
    if isinstance(binding, Column) and not binding.attributes:
        return {"column": binding.name}
    if isinstance(binding, Builtin) and binding.name in FUNCTIONS:
        return {"function": binding.name}
    if isinstance(binding, Value):
        if not callable(binding.value):
            return {"value": write_value(binding.value)}
        for name in OTHERS if called else CONTRASTS:
            if binding.value is other_function(name):
                return {"function": name}
    raise SurvformulaError("It uses a function or method that is not on a file's fixed list.")


def _read_name(node: Node, called: bool) -> Binding:
    if called:
        name = node["function"].choice(FUNCTIONS)
        return Value(other_function(name)) if name in OTHERS else Builtin(name)
    if "column" in node.of(dict):
        return Column(node["column"].of(str))
    if "function" in node.value:
        return Value(other_function(node["function"].choice(CONTRASTS)))
    return Value(read_value(node["value"]))


def _write_type(dtype: Any) -> Any:
    if isinstance(dtype, pd.CategoricalDtype):
        return {"categories": write_value(dtype.categories.tolist()), "ordered": dtype.ordered}
    return str(dtype)


def _read_type(node: Node) -> Any:
    if isinstance(node.value, str):
        return node.value
    return pd.CategoricalDtype(list(read_levels(node["categories"])), node["ordered"].of(bool))


def _check_storable(recipe: Recipe) -> None:
    if not recipe.row_wise or recipe.borrowed:
        raise SurvformulaError("It depends on other rows, or on values from outside the table.")
    if recipe.expression.indirect:
        raise SurvformulaError("It uses a method, a subscript or a lambda.")
    for reference, binding in zip(recipe.expression.references, recipe.bindings, strict=True):
        callees = [recipe.bindings[i] for i in reference.within[-1:] if i is not None]
        if isinstance(binding, Column) and callees == [Builtin("c")]:
            raise SurvformulaError("Its c() of a column would put rows in the file.")


def _unused(recipe: Recipe) -> tuple[set[int], set[int]]:
    """The names, and the numbers of the calls, inside any call whose result is a constant.

    They are never evaluated again, and in `mean(log(ages))` they may be whole columns.
    """
    names = recipe.expression.references

    def closing(callee: int) -> tuple[int, int]:
        inside = (i for i, name in enumerate(names) if callee in name.within)
        return max(inside, default=callee), -len(names[callee].within)

    callees = sorted((i for i, name in enumerate(names) if name.called), key=closing)
    calls = dict(enumerate(callees, 1))
    constant = {calls[call] for call in recipe.summaries}
    inside = {i for i, name in enumerate(names) if not constant.isdisjoint(name.within)}
    return inside, {call for call, callee in calls.items() if callee in inside}


def _write_expression(recipe: Recipe) -> dict[str, Any]:
    try:
        _check_storable(recipe)
        (unused, skipped), names = _unused(recipe), []
        for i, binding in enumerate(recipe.bindings):
            blank = i in unused and isinstance(binding, Value) and not callable(binding.value)
            called = recipe.expression.references[i].called
            names.append(_write_name(Value(None) if blank else binding, called))
        return {
            "text": None if recipe.expression.code is None else recipe.expression.source,
            "names": names,
            "types": {name: _write_type(dtype) for name, dtype in recipe.dtypes.items()},
            "learnt": {
                str(call): {
                    key: write_value(value) for key, value in state.items() if key != PENALTY
                }
                for call, state in recipe.states.items()
                if call not in skipped
            },
            "constants": {
                str(call): write_value(value)
                for call, value in recipe.summaries.items()
                if call not in skipped
            },
        }
    except SurvformulaError as error:
        remedy = "Make its levels text, and fit again." if recipe.name in recipe.dtypes else _REMEDY
        raise SurvformulaError(f"{recipe.name} cannot be stored. {error} {remedy}") from None


class _Learnt(dict[int, dict[str, Any]]):
    """A call whose state is lost must not learn another from the new data."""

    def setdefault(self, key: int, default: Any = None, /) -> dict[str, Any]:
        if key not in self:
            raise SurvformulaError("The model's file is damaged: it lacks what this term learnt.")
        return self[key]


def _read_expression(node: Node) -> Recipe:
    if (text := node["text"].optional_text()) is None:
        expression = column_expression(node["names"].each(1)[0]["column"].of(str))
    else:
        expression = compile_expression(tokenize(text))
    if expression.indirect:
        node.refuse("uses a method, a subscript or a lambda, which a file may not")
    names = zip(node["names"].each(len(expression.references)), expression.references, strict=True)
    states = {
        int(call): {key: read_value(value) for key, value in state.entries().items()}
        for call, state in node["learnt"].entries().items()
    }
    return Recipe(
        expression,
        tuple(_read_name(name, reference.called) for name, reference in names),
        _Learnt(states),
        {int(call): read_value(value) for call, value in node["constants"].entries().items()},
        {name: _read_type(dtype) for name, dtype in node["types"].entries().items()},
    )


def write_spec(spec: Any, labels: tuple[str, ...]) -> dict[str, Any]:
    """`labels` are those of the strata."""
    if isinstance(spec, OwnSpec):
        own: Any = spec.terms
        rest: Any = spec.main or own
        found = write_spec(replace(own, strata=rest.strata, offsets=rest.offsets), labels)
        return found | {"columns": found["columns"][spec.skip :]}
    layout, strata = spec.layout, spec.strata
    return {
        "variables": [
            {
                "expression": _write_expression(coding.recipe),
                "width": len(coding.suffixes),
                "levels": _write_levels(coding.levels, coding.recipe.name),
                "contrasts": None if coding.contrasts is None else numbers(coding.contrasts),
            }
            for coding in layout.codings
        ],
        "columns": [
            {
                "name": name,
                "factors": [{"variable": i, "column": j, "indicator": full} for i, j, full in part],
            }
            for name, part in zip(layout.columns, layout.parts, strict=True)
        ],
        "offsets": [_write_expression(recipe) for recipe in spec.offsets],
        "strata": strata
        and {
            "expressions": [_write_expression(recipe) for recipe in strata.recipes],
            "levels": _write_levels(strata.levels, "the strata"),
            "labels": list(labels),
        },
    }


def write_further(design: AuxiliaryDesign) -> dict[str, Any]:
    """A formula beside the main one."""
    return write_spec(design.spec, design.groups.labels if design.groups else ())


def _write_levels(levels: Any, name: str) -> Any:
    try:
        return write_value(levels)
    except SurvformulaError as error:
        raise SurvformulaError(f"{error} Make the levels of {name} text, and fit again.") from None


def _read_coding(node: Node) -> Coding:
    recipe, width = _read_expression(node["expression"]), node["width"].position(100_000)
    if node["levels"].value is None:
        return Coding(recipe, ("",) * width)
    levels = read_levels(node["levels"])
    return Coding(recipe, ("",) * width, levels, node["contrasts"].array(len(levels), width))


def _read_factor(node: Node, codings: tuple[Coding, ...]) -> Part:
    i, full = node["variable"].position(len(codings)), node["indicator"].of(bool)
    return i, node["column"].position(len(codings[i].names(full))), full


def read_spec(node: Node) -> tuple[FormulaSpec, list[str]]:
    """The spec, and the labels of its strata."""
    codings = tuple(_read_coding(each) for each in node["variables"].each())
    columns = node["columns"].each()
    parts = tuple(tuple(_read_factor(f, codings) for f in c["factors"].each()) for c in columns)
    names = tuple(column["name"].of(str) for column in columns)
    terms = tuple(Term(name, (j,)) for j, name in enumerate(names))
    coder, labels = None, []
    if (strata := node["strata"]).value is not None:
        recipes = tuple(_read_expression(each) for each in strata["expressions"].each())
        levels = tuple(read_levels(each, len(recipes)) for each in strata["levels"].each())
        if not recipes or not levels:
            strata.refuse("is empty")
        coder, labels = GroupCoder(recipes, levels), strata["labels"].texts(len(levels))
    offsets = tuple(_read_expression(each) for each in node["offsets"].each())
    return FormulaSpec(Layout(codings, parts, names, terms), coder, offsets), labels
