"""Expand `a*b - c` and its kin into terms, with formulaic's parser.

It is given a skeleton in which every variable is `v0`, `v1`, ..., so it never has to read
an R spelling, and formulas of one shape share one cached answer.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from survformula import limits
from survformula.errors import SurvformulaError

_PLAIN_SUM = re.compile(r"v\d+|\( v\d+(?: \+ v\d+)* \)")
_NO_TERMS = "Cannot parse the right-hand side of the formula: its operators do not make terms."


@lru_cache(maxsize=256)
def expand(skeleton: str) -> tuple[bool, tuple[tuple[int, ...], ...]]:
    """Return whether there is an intercept, and each term's variables, main effects first.

    Summands are expanded one by one, because the parser's time is quadratic in a sum's length.
    """
    intercept, count = True, 0
    steps = []
    for adds, summand in _summands(skeleton):
        if summand in ("0", "1"):
            intercept = adds == (summand == "1")
            continue
        tree = None if _PLAIN_SUM.fullmatch(summand) else _parse(summand)
        # A plain sum forms no products, and the design's width limits it.
        count += 0 if tree is None else _count_products(tree)
        _check_count(count)
        steps.append((adds, summand, tree))
    terms: dict[frozenset[int], tuple[int, ...]] = {}
    for adds, summand, tree in steps:
        if tree is None:
            products = [[name] for name in re.findall(r"v\d+", summand)]
        else:
            products = [[factor.expr for factor in term.factors] for term in _terms(tree)]
        for names in products:
            term = tuple(int(name[1:]) for name in names)
            if adds:
                terms.setdefault(frozenset(term), term)
            else:
                terms.pop(frozenset(term), None)
    return intercept, tuple(sorted(terms.values(), key=len))


def _summands(skeleton: str) -> Iterator[tuple[bool, str]]:
    """The parts between the outermost signs, each with whether it is added."""
    adds, depth = True, 0
    pieces: list[str] = []
    for piece in skeleton.split():
        depth += (piece == "(") - (piece == ")")
        if depth or piece not in ("+", "-"):
            pieces.append(piece)
            continue
        if pieces:
            yield adds, " ".join(pieces)
            adds, pieces = True, []
        adds ^= piece == "-"
    yield adds, " ".join(pieces)


def _parse(summand: str) -> Any:
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if summand.count("v") > limits.MAX_DESIGN_COLUMNS:
        _check_count(limits.MAX_FORMULA_PRODUCTS + 1)
    try:
        return DefaultFormulaParser(include_intercept=False).get_ast(summand)
    except FormulaicError as error:
        raise SurvformulaError(_NO_TERMS) from error


def _terms(tree: Any) -> Any:
    from formulaic.errors import FormulaicError

    try:
        return tree.to_terms()
    except (FormulaicError, TypeError) as error:  # TypeError: nesting within no term at all.
        raise SurvformulaError(_NO_TERMS) from error


def _check_count(products: int) -> None:
    if products > limits.MAX_FORMULA_PRODUCTS:
        raise SurvformulaError(
            "The formula expands past the limit on its size: "
            f"{limits.MAX_FORMULA_PRODUCTS:,} products of terms, for a design of at most "
            f"{limits.MAX_DESIGN_COLUMNS:,} columns. Write fewer terms or interactions."
        )


def _count_products(node: Any) -> int:
    """Bound the number of products that expansion would form, and refuse too many."""
    chain = []
    while len(getattr(node, "args", ())) == 2:  # A long sum leans left: loop, do not recurse.
        chain.append((node.operator.symbol, node.args[1]))
        node = node.args[0]
    count = _count_products(node.args[0]) if hasattr(node, "args") else 1
    for symbol, right in reversed(chain):
        if symbol in ("^", "**"):
            count = max(count, 2) ** min(int(right.token), 64)
        elif symbol == "*":
            count = (count + 1) * (_count_products(right) + 1) - 1
        elif symbol == ":":
            count *= _count_products(right)
        else:
            count += _count_products(right)
        _check_count(count)
    return count
