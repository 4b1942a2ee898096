"""The functions that a saved model may call. The list may grow, but never shrink."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from survformula.errors import SurvformulaError
from survformula.formula.expression import Expression
from survformula.formula.functions import CONSTANTS
from survformula.formula.scope import is_callers

_OURS = """
    I log log2 log10 log1p exp expm1 sqrt abs sign floor ceiling trunc round sin cos tan tanh plogis
    qlogis pnorm qnorm pmin pmax mean median min max sd var IQR quantile range c seq ifelse is.na
    as.numeric as.integer as.character C factor as.factor relevel cut interaction strata bs ns rcs
    poly scale center standardize ridge pspline sum findInterval addNA droplevels
"""
_NUMPY = """
    log log2 log10 log1p exp expm1 sqrt abs square power minimum maximum floor sin cos where clip
"""
CONTRASTS = ("contr.treatment", "contr.sum", "contr.helmert", "contr.poly")
"""These alone may be named without a call, as in `C(x, contr.sum)`."""
OTHERS = (*(f"np.{name}" for name in _NUMPY.split()), "Treatment", "Sum")
FUNCTIONS = (*_OURS.split(), *OTHERS, *CONTRASTS)


def other_function(name: str) -> Any:
    """One of `OTHERS` or `CONTRASTS`, which are NumPy's and formulaic's."""
    if name.startswith("np."):
        return getattr(np, name.removeprefix("np."))
    from formulaic.transforms import TRANSFORMS

    first, _, attribute = name.partition(".")
    return getattr(TRANSFORMS[first], attribute) if attribute else TRANSFORMS[first]


def stored_columns(response: Iterable[Expression | None]) -> frozenset[str]:
    """The columns in a file's response, which must not reach the caller's code or variables."""
    names: set[str] = set()
    for expression in filter(None, response):
        called = {each.name for each in expression.references if each.called}
        ours = called <= set(FUNCTIONS) - set(OTHERS) and not any(map(is_callers, called))
        if expression.indirect or not ours:
            raise SurvformulaError(
                f"A loaded model does not evaluate {expression.name}: it uses a method, or a "
                "function that is not on a file's list. Compute it as a column, and fit again."
            )
        names |= {each.name for each in expression.references if not each.called}
    return frozenset(names - (CONSTANTS.keys() - {"np", "pd"}))
