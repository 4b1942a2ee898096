"""Expand `a*b - c` and its kin into terms, with formulaic's parser.

It is given a skeleton in which every variable is `v0`, `v1`, ..., so it never has to read
an R spelling, and formulas of one shape share one cached answer.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

from survformula import limits
from survformula.errors import SurvformulaError

_PLAIN_SUM = re.compile(r"v\d+(?: \+ v\d+)*")


@lru_cache(maxsize=256)
def expand(skeleton: str) -> tuple[bool, tuple[tuple[int, ...], ...]]:
    """Return whether there is an intercept, and each term's variables, main effects first."""
    if skeleton == "1":
        return True, ()
    if _PLAIN_SUM.fullmatch(skeleton):
        return True, tuple(dict.fromkeys((int(name[1:]),) for name in skeleton.split(" + ")))

    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser()
    try:
        _count_products(parser.get_ast(skeleton))
        terms = [[factor.expr for factor in term.factors] for term in parser.get_terms(skeleton)]
    except SurvformulaError:
        raise
    except (FormulaicError, TypeError, ValueError, RecursionError) as error:
        raise SurvformulaError(
            "Cannot parse the right-hand side of the formula: its operators do not combine into "
            "terms. Arithmetic goes inside I()."
        ) from error
    numbered = (tuple(int(name[1:]) for name in term if name[0] == "v") for term in terms)
    distinct = {frozenset(term): term for term in numbered if term}
    return ["1"] in terms, tuple(sorted(distinct.values(), key=len))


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
            added = _count_products(right)
            count += 0 if symbol == "-" else added
        if count > limits.MAX_FORMULA_PRODUCTS:
            raise SurvformulaError(
                f"The formula expands past the limit of {limits.MAX_FORMULA_PRODUCTS:,} products "
                f"of terms, and a design may have {limits.MAX_DESIGN_COLUMNS:,} columns. "
                "Write fewer interactions."
            )
    return count
