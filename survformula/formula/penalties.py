"""Find the terms that carry a penalty, and take a frailty out from among the columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from survformula.arrays import Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import levels_in, numbers_in
from survformula.formula.design import UNKNOWN, Frailty
from survformula.formula.expression import Expression
from survformula.formula.groups import GroupCoder, make_groups
from survformula.formula.notes import note
from survformula.formula.penalty_functions import PENALISED, PENALTY, Penalty
from survformula.formula.scope import is_callers
from survformula.formula.table import Table
from survformula.formula.terms import Terms
from survformula.formula.tokens import tokenize
from survformula.formula.variables import Rows, Variable, keep_for_new_data, replay

FRAILTY = "frailty()"
INSTEAD = {
    FRAILTY: "cluster(id) gives robust errors for grouped rows",
    "pspline()": "ns(x, df=4) is a smooth curve that needs no penalty",
    "ridge()": "the plain terms need no penalty",
}
"""By function: the nearest route, where it is not taken."""

_UNPENALISED = re.compile(r"\bpenalty ?= ?(F|FALSE|False)\b")


def _function(name: str) -> str:
    return f"{name.partition('.')[0]}()"


def penalised_calls(expression: Expression) -> set[str]:
    """Those of `INSTEAD` that an expression calls, as far as can be told without data."""
    if _UNPENALISED.search(expression.source):
        return set()
    called = (reference.name for reference in expression.references if reference.called)
    return {_function(name) for name in called if name in PENALISED and not is_callers(name)}


def find_penalties(
    terms: Terms, variables: Mapping[Expression, Variable], taken: bool
) -> dict[Expression, Penalty]:
    """The penalised factors, each of which must be a whole term. Unless `taken`, none may be."""
    found = {
        e: p for e, variable in variables.items() if (p := variable.recipe.penalty) is not None
    }
    for expression, penalty in found.items():
        function = FRAILTY if penalty.is_frailty else f"{penalty.kind}()"
        if not taken:
            raise SurvformulaError(
                f"Cannot use {expression.name} here: only CoxPH fits penalised terms, in its main "
                f"formula. Otherwise, {INSTEAD[function]}."
            )
        tokens = tokenize(expression.source)
        calls = sum(PENALTY in state for state in variables[expression].recipe.states.values())
        products = [p for p in terms.products if expression in p.factors]
        alone = all(len(product.factors) == 1 and not product.varying for product in products)
        whole = len(tokens) == 2 and tokens[0].text in PENALISED and calls == 1
        if not (products and alone and whole) or expression in terms.strata:
            raise SurvformulaError(
                f"Cannot use {expression.name} like this: {function} must be a term by itself, "
                f"not part of an interaction or an expression. There, {INSTEAD[function]}."
            )
    frailties = [expression.name for expression, penalty in found.items() if penalty.is_frailty]
    if len(frailties) > 1:
        raise SurvformulaError(
            f"The formula has the frailties {listing(frailties)}, but only one is supported. Make "
            "the one with fewer groups a factor() or strata()."
        )
    return found


def as_if_repeated(penalty: Penalty, variable: Variable, counts: Variable) -> Penalty:
    """A ridge penalty scaled by the variances in the table whose rows are repeated."""
    if not penalty.scaled:
        return penalty
    x, weights = variable.values.to_numpy(float), numbers_in(counts.column)
    known = np.isfinite(x) & (weights > 0)[:, None]
    x, weights = np.where(known, x, 0.0), np.where(known, weights[:, None], 0.0)
    total = weights.sum(axis=0)
    x -= (weights * x).sum(axis=0) / np.maximum(total, 1)
    return replace(penalty, matrix=np.diag((weights * x**2).sum(axis=0) / np.maximum(total - 1, 1)))


def without_frailty(terms: Terms, penalties: Mapping[Expression, Penalty]) -> Terms:
    """The terms that have columns."""
    frail = {expression for expression, penalty in penalties.items() if penalty.is_frailty}
    return replace(
        terms,
        products=tuple(p for p in terms.products if frail.isdisjoint(p.factors)),
        factors=tuple(factor for factor in terms.factors if factor not in frail),
    )


def read_frailty(
    penalties: Mapping[Expression, Penalty], variables: Mapping[Expression, Variable], rows: Rows
) -> tuple[Frailty | None, FrailtyCoder | None]:
    for expression, penalty in penalties.items():
        if penalty.is_frailty:
            variable = variables[expression]
            groups = make_groups([variable], rows)
            assert groups is not None
            name = ", ".join(variable.inputs) or "group"
            # Without the fitted categories, a new group is no error.
            recipe = replace(keep_for_new_data(variable), dtypes={})
            frailty = Frailty(
                expression.name, name, tuple(v for (v,) in groups.levels), groups.codes
            )
            return frailty, FrailtyCoder((recipe,), groups.levels)
    return None, None


@dataclass(frozen=True, eq=False)
class FrailtyCoder(GroupCoder):
    """Finds the fitted group of each new row. A row without one is in a new group: `UNKNOWN`."""

    def encode(self, table: Table, required: bool = False) -> Ints:
        (recipe,) = self.recipes
        if not all(name in table for name in recipe.columns):
            return np.full(len(table), UNKNOWN, dtype=np.intp)
        codes, levels = levels_in(replay(recipe, table, allow_gaps=True).column)
        places = {level: i for i, (level,) in enumerate(self.levels)}
        used = [levels[i] for i in np.unique(codes[codes >= 0])]
        if unseen := [level for level in used if level not in places]:
            spelt = set(map(str, places))
            if mistyped := [level for level in unseen if str(level) in spelt]:
                raise SurvformulaError(
                    f"The group {listing(mistyped)} of {recipe.name} is text in one table and not "
                    "in the other. Give it the type that it had in the fit."
                )
            note(
                f"The fit has no group {listing(unseen)} of {recipe.name}, so those rows are "
                "predicted for a new group, averaged over its frailty. To ask for that, leave "
                f"out {listing(recipe.columns)}."
            )
        known = [places.get(level, UNKNOWN) for level in levels]
        return np.array([*known, UNKNOWN], dtype=np.intp)[codes]
