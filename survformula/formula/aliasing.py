"""Leave out one column of an interaction, which no formula could do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from survformula.errors import AliasedError, SurvformulaError
from survformula.formula.design import Design
from survformula.formula.spec import FormulaSpec

_Item = TypeVar("_Item")
_SINGULAR = 1e-12


def without_aliased(design: Design, error: SurvformulaError) -> Design | None:
    """The design without the column that `error` is about, and with a warning that says so.

    None if the error is of another kind, or the user can remove the whole term.
    """
    found = error if isinstance(error, AliasedError) else error.__context__
    spec = design.spec
    if not isinstance(found, AliasedError) or found.column not in design.columns:
        return None
    j = design.columns.index(found.column)
    term = next(term for term in design.terms if j in term.columns)
    if not isinstance(spec, FormulaSpec) or len(spec.layout.parts[j]) < 2 or len(term.columns) < 2:
        return None
    # An error about part of a fit, such as one cause, must not cost the rest their column.
    if found is not error and not _is_aliased_in_all_rows(design, j):
        return None

    def others(items: Sequence[_Item]) -> tuple[_Item, ...]:
        return (*items[:j], *items[j + 1 :])

    terms = tuple(
        replace(each, columns=tuple(k - (k > j) for k in each.columns if k != j))
        for each in design.terms
    )
    columns = others(design.columns)
    layout = replace(spec.layout, parts=others(spec.layout.parts), columns=columns, terms=terms)
    warning = (
        f"The column {found.column!r} is constant or collinear with others, so it is left out of "
        f"{term.name}, and predictions take its coefficient as zero. R reports it as NA."
    )
    return replace(
        design,
        x=np.delete(design.x, j, axis=1),
        columns=columns,
        terms=terms,
        spec=replace(spec, layout=layout),
        warnings=(*design.warnings, warning),
    )


def _is_aliased_in_all_rows(design: Design, j: int) -> bool:
    """Whether, within strata, column `j` is a combination of those before it."""
    known = ~np.isnan(design.x).any(axis=1)
    x = pd.DataFrame(design.x[known, : j + 1])
    centred = (x - x.groupby(design.subjects().strata[known]).transform("mean")).to_numpy()
    before, column = centred[:, :j], centred[:, j]
    before = before / np.maximum(np.abs(before).max(axis=0), np.finfo(float).tiny)
    residuals = column - before @ np.linalg.lstsq(before, column, rcond=None)[0]
    return bool(residuals @ residuals <= _SINGULAR * (column @ column))
