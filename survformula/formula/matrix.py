"""Lay terms out as columns, in R's order and by R's rule for contrasts, and fill the matrix."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from survformula import limits
from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing
from survformula.formula.coding import Coding, learn_coding
from survformula.formula.design import Term
from survformula.formula.direct import evaluate_directly
from survformula.formula.expression import Expression
from survformula.formula.scope import Scope
from survformula.formula.terms import Terms
from survformula.formula.variables import Rows, Variable

Part = tuple[int, int, bool]
"""A factor of one column: its coding, which column of that, and whether coded in full."""


@dataclass(frozen=True, eq=False)
class Layout:
    codings: tuple[Coding, ...]
    parts: tuple[tuple[Part, ...], ...]
    """For each column, what is multiplied to make it. Nothing, for the intercept."""
    columns: tuple[str, ...]
    terms: tuple[Term, ...]

    def fill(self, values: Callable[[int], Any], rows: int) -> Floats:
        """Make the matrix. `values(i)` is what coding i reads."""
        with limits.wide_designs():  # The width was checked when the layout was made.
            limits.check_design_size(rows, len(self.columns), _widest(self.terms), summed=True)
        x = np.empty((rows, len(self.columns)), order="F")
        for name, parts, out in zip(self.columns, self.parts, x.T, strict=True):
            factors = (self.codings[i].column(values(i), j, full) for i, j, full in parts)
            out[:] = next(factors, 1.0)
            for factor in factors:
                with np.errstate(over="ignore", invalid="ignore"):
                    out *= factor
                if np.isinf(out).any():
                    raise SurvformulaError(
                        f"The product {name!r} is not finite. Rescale its parts."
                    )
        return x


def _widest(terms: Sequence[Term]) -> str:
    return repr(max(terms, key=lambda term: len(term.columns)).name) if terms else "the intercept"


def evaluate_terms(terms: Terms, scope: Scope) -> dict[Expression, Variable]:
    """Evaluate the factors and strata, stopping as soon as the design is sure to be too large."""
    rows = len(scope.table)
    columns = max(len(terms.products), len(terms.factors))
    limits.check_design_size(rows, columns, summed=True)
    variables = {}
    for expression in dict.fromkeys(terms.factors + terms.strata):
        variable = variables[expression] = evaluate_directly(expression, scope)
        if variable.several:
            columns += variable.values.shape[1] - 1
            limits.check_design_size(rows, columns, repr(variable.name), summed=True)
    return variables


def build_matrix(
    terms: Terms, variables: Mapping[Expression, Variable], rows: Rows, count: int, baseline: bool
) -> tuple[Layout, Floats]:
    """Code `count` rows. With `baseline`, a hazard stands for the intercept, even after `0 +`."""
    learnt = [learn_coding(variables[factor], rows) for factor in terms.factors]
    codings = [coding for coding, _ in learnt]
    if baseline and _is_one_column_each(terms, codings):
        return _main_effects(terms, codings, variables, rows, count)
    layout = _lay_out(terms, codings, count, baseline)

    def values(i: int) -> Any:
        # Plain numbers are read as they are needed, so that no second copy of them all is held.
        read = learnt[i][1]
        return variables[terms.factors[i]].numbers(rows) if read is None else read

    return layout, layout.fill(values, count)


def _is_one_column_each(terms: Terms, codings: list[Coding]) -> bool:
    """Whether each term is one numeric variable with a name of its own."""
    return (
        [term.factors for term in terms.products] == [(factor,) for factor in terms.factors]
        and all(coding.levels is None and coding.suffixes == ("",) for coding in codings)
        and len({factor.name for factor in terms.factors}) == len(codings)
    )


def _main_effects(
    terms: Terms,
    codings: list[Coding],
    variables: Mapping[Expression, Variable],
    rows: Rows,
    count: int,
) -> tuple[Layout, Floats]:
    """What `_lay_out` and `fill` give for such terms, in a fraction of the time."""
    names = tuple([factor.name for factor in terms.factors])
    limits.check_design_size(count, len(names), repr(names[0]) if names else "", summed=True)
    x = np.empty((count, len(names)), order="F")
    for j, factor in enumerate(terms.factors):
        x[:, j] = variables[factor].numbers(rows)
    parts = tuple([((j, 0, False),) for j in range(len(names))])
    laid_out = [Term(term.name, (j,), term.varying) for j, term in enumerate(terms.products)]
    return Layout(tuple(codings), parts, names, tuple(laid_out)), x


def _lay_out(terms: Terms, codings: list[Coding], rows: int, baseline: bool) -> Layout:
    place = {factor: i for i, factor in enumerate(terms.factors)}
    members = [[place[factor] for factor in term.factors] for term in terms.products]
    absorbed = {place[factor] for factor in terms.absorbed if factor in place}
    has_constant = baseline or terms.intercept
    fulls = _full_codings(members, codings, absorbed, has_constant)
    labels = [{i: codings[i].names(full[i]) for i in sorted(full)} for full in fulls]
    widths = [prod(map(len, names.values())) for names in labels]
    if widths:
        widest = terms.products[widths.index(max(widths))]
        limits.check_design_size(rows, sum(widths), repr(widest.name), summed=True)
        limits.check_design_size(rows, max(widths), repr(widest.name))

    columns = ["Intercept"] if has_constant and not baseline else []
    parts: list[tuple[Part, ...]] = [()] * len(columns)
    laid_out = []
    for term, written, full, names in zip(terms.products, members, fulls, labels, strict=True):
        # As in R, the variable that comes first in the formula varies fastest.
        order = list(names)[::-1]
        choices = list(product(*(range(len(names[i])) for i in order)))
        if all(full[i] or codings[i].sums_to_one for i in written):
            # The columns add up to a constant. R reports NA for the last; we leave it out.
            choices = choices[:-1] if has_constant else choices
            has_constant = True
        first = len(columns)
        for choice in choices:
            chosen = dict(zip(order, choice, strict=True))
            parts.append(tuple((i, chosen[i], full[i]) for i in written))
            columns.append(":".join([names[i][chosen[i]] for i in written]))
        laid_out.append(Term(term.name, tuple(range(first, len(columns))), term.varying))
    if len(set(columns)) < len(columns):
        repeated = [name for name, times in Counter(columns).items() if times > 1]
        raise SurvformulaError(
            f"Two coefficients would both be named {listing(repeated)}. Rename a column or level."
        )
    return Layout(tuple(codings), tuple(parts), tuple(columns), tuple(laid_out))


def _full_codings(
    members: list[list[int]], codings: list[Coding], absorbed: set[int], has_constant: bool
) -> list[dict[int, bool]]:
    """For each term, which of its factors need an indicator for every level.

    Contrasts suffice where the rest of the term lies within an earlier term (Chambers and Hastie,
    Statistical Models in S, chapter 2). Strata count as an earlier term.
    """
    earlier = [absorbed]
    fulls = []
    for written in members:
        term = set(written)
        full = {
            i: codings[i].levels is not None and not any(term - {i} <= other for other in earlier)
            for i in written
        }
        factors = sorted(i for i in written if codings[i].levels is not None)
        if factors and not has_constant:
            full[factors[0]] = has_constant = True
        fulls.append(full)
        earlier.append(term)
    return fulls
