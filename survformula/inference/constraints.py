"""Linear constraints on named coefficients, and their Wald statistic."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing, suggestion

_RANK = 1e-11


def parse_constraints(constraints: object, names: Sequence[str]) -> tuple[Floats, Floats]:
    """R and q of Rβ = q, from strings, a matrix, or a pair (R, q), as statsmodels takes them."""
    import patsy

    if not names:
        raise SurvformulaError("This fit has no constant coefficients to test.")
    if isinstance(constraints, str):
        constraints = [constraints]
    if isinstance(constraints, list | tuple) and all(isinstance(c, str) for c in constraints):
        constraints = [_without_backticks(text, names) for text in constraints]
    elif hasattr(constraints, "columns") and set(constraints.columns) == set(names):
        constraints = constraints[list(names)]  # type: ignore[index]
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(constraints)
    except (patsy.PatsyError, ValueError, TypeError, ZeroDivisionError) as error:
        raise SurvformulaError(
            f"Cannot read the constraint {constraints!r}: {getattr(error, 'message', error)}."
            f"{_hint(constraints, names)} The coefficients are {listing(names, 20)}."
        ) from None
    matrix, target = parsed.coefs, parsed.constants[:, 0]
    if not (np.isfinite(matrix).all() and np.isfinite(target).all() and matrix.any(axis=1).all()):
        raise SurvformulaError(
            f"The constraint {constraints!r} must be finite, with a coefficient in each row."
        )
    return matrix, target


def parse_contrast(contrast: str | Mapping[str, float], names: Sequence[str]) -> Floats:
    """Weights on the coefficients, from one name, an expression such as "a - b", or a mapping."""
    if isinstance(contrast, Mapping):
        for name in contrast:
            if name not in names:
                raise SurvformulaError(
                    f"There is no coefficient {name!r}.{suggestion(name, names)} "
                    f"The coefficients are {listing(names, 20)}."
                )
        matrix, target = parse_constraints([[contrast.get(name, 0) for name in names]], names)
    else:
        matrix, target = parse_constraints(contrast, names)
    if len(matrix) != 1 or target.any():
        raise SurvformulaError(
            f"{contrast!r} is not one weighted sum of coefficients, such as 'a' or 'a - 2 * b'."
        )
    return matrix[0]


def wald_statistic(effect: Floats, covariance: Floats) -> tuple[float, int]:
    """The χ² statistic and its degrees of freedom, whatever the units of the effects."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    if not len(sd) or not sd.all():
        return np.nan, len(sd)
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    kept = values > _RANK * values[-1]
    return float(np.sum(((effect / sd) @ vectors[:, kept]) ** 2 / values[kept])), int(kept.sum())


def _without_backticks(text: str, names: Sequence[str]) -> str:
    return text if any("`" in name for name in names) else text.replace("`", "")


def _hint(constraints: object, names: Sequence[str]) -> str:
    if not isinstance(constraints, list):
        return ""
    pieces = (p.strip() for c in constraints for p in re.split(r"[=,+*]| - ", str(c)))
    return next(filter(None, (suggestion(p, names) for p in pieces if p not in names)), "")
