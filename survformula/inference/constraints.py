"""Linear constraints on named coefficients, and their Wald statistic."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing, suggestion

_RANK = 1e-11
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def parse_constraints(constraints: object, names: Sequence[str]) -> tuple[Floats, Floats]:
    """R and q of Rβ = q, from strings, a matrix, or a pair (R, q), as statsmodels takes them."""
    import patsy

    if not names:
        raise SurvformulaError("This fit has no constant coefficients to test.")
    if isinstance(constraints, str):
        constraints = [constraints]
    known, given = list(names), constraints
    if isinstance(constraints, list | tuple) and all(isinstance(c, str) for c in constraints):
        # A coefficient named like a number goes in backticks, so that "age = 0" keeps its meaning.
        known = [f"`{name}`" if _NUMBER.fullmatch(name) else name for name in names]
        given = constraints = [_as_known(text, known) for text in constraints]
    elif isinstance(constraints, tuple) and len(constraints) == 2:
        rows, target = constraints
        if isinstance(rows, pd.DataFrame) and isinstance(target, pd.Series):
            is_labelled = rows.index.is_unique and set(target.index) == set(rows.index)
            target = target.loc[rows.index] if is_labelled else target
        given = _by_label(rows, names), target
    else:
        given = _by_label(constraints, names)
    try:
        parsed = patsy.DesignInfo(known).linear_constraint(given)
    except (patsy.PatsyError, ValueError, TypeError, ZeroDivisionError) as error:
        raise SurvformulaError(
            f"Cannot read the constraint {constraints!r}: {getattr(error, 'message', error)}."
            f"{_hint(constraints, names)} The coefficients are {listing(known, 20)}."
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
                raise _no_coefficient(name, names)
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


def _by_label(rows: object, names: Sequence[str]) -> object:
    """Put labelled weights in the coefficients' order. A coefficient not named gets 0."""
    if isinstance(rows, list):
        return [_by_label(row, names) for row in rows]
    if not isinstance(rows, pd.Series | pd.DataFrame):
        return rows
    labels = [str(label) for label in rows.axes[-1]]
    unknown = [label for label in labels if label not in names]
    if unknown and labels == [str(i) for i in range(len(labels))]:
        return rows.to_numpy()
    if unknown:
        raise _no_coefficient(unknown[0], names)
    if len(set(labels)) < len(labels):
        raise SurvformulaError(f"The constraint names a coefficient twice: {listing(labels)}.")
    axis = rows.ndim - 1
    return rows.set_axis(labels, axis=axis).reindex(list(names), axis=axis, fill_value=0).to_numpy()


def _no_coefficient(name: object, names: Sequence[str]) -> SurvformulaError:
    return SurvformulaError(
        f"There is no coefficient {name!r}.{suggestion(name, names)} "
        f"The coefficients are {listing(names, 20)}."
    )


def _as_known(text: str, known: Sequence[str]) -> str:
    """Keep only the backticks that are part of a name. A name by itself needs none."""
    if f"`{text.strip()}`" in known:
        return f"`{text.strip()}`"
    return re.sub(r"`([^`]*)`", lambda m: m[0] if any(m[0] in n for n in known) else m[1], text)


def _hint(constraints: object, names: Sequence[str]) -> str:
    if not isinstance(constraints, list):
        return ""
    pieces = (p.strip() for c in constraints for p in re.split(r"[=,+*]| - ", str(c)))
    return next(filter(None, (suggestion(p, names) for p in pieces if p not in names)), "")


def wald_pvalue(
    statistic: Floats | float, df: Floats | float, denominator: Floats | float
) -> Floats:
    """Against χ² or, where the variance has finite degrees of freedom, against F."""
    with np.errstate(divide="ignore", invalid="ignore"):
        small_sample = special.fdtrc(df, denominator, np.divide(statistic, df))
    return np.where(np.isfinite(denominator), small_sample, special.chdtrc(df, statistic))
