"""Whom a standardised curve averages over, and the values that their exposure is set to."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, listing, suggestion, warn
from survformula.formula.columns import kind_of, levels_in, plain
from survformula.formula.design import Design, Groups
from survformula.formula.split_rows import seem_split
from survformula.formula.table import read_new_data
from survformula.limits import MAX_CURVES
from survformula.missing.completed import Completed

_FEW_VALUES = 10
_TIME_DEPENDENT = (
    "standardize() averages curves of subjects whose covariates stay fixed, and covariates that "
    "change may themselves follow from the exposure. Fit the model with the values at entry."
)


def find_exposure(design: Design, exposure: object) -> str:
    """The column meant: given by its name, or as the formula wraps it."""
    if not isinstance(exposure, str):
        raise SurvformulaError(
            f"The exposure must be the name of one column, such as 'arm', not {exposure!r}."
        )
    inner = re.fullmatch(r"(?:C|factor|strata|tv)\(`?([^,()`]+)`?\)", exposure)
    for name in (exposure, exposure.strip("`"), inner[1] if inner else exposure):
        if name in design.variables:
            return name
    used = listing(design.variables, 20) if design.variables else "no column"
    raise SurvformulaError(
        f"{exposure!r} is not in the model, so setting it would change nothing."
        f"{suggestion(exposure, design.variables)} The formula's terms and strata read {used}. "
        "Name one of those, or add the exposure to the formula."
    )


def exposure_groups(name: str, column: pd.Series, values: Any) -> Groups:
    """A group for each value. The codes mark the rows observed at it, and are -1 elsewhere.

    A measured exposure has no such rows.
    """
    codes, levels = levels_in(column)
    seen = [levels[code] for code in np.flatnonzero(np.bincount(codes + 1)[1:])]
    numeric = kind_of(column) == "number"
    measured = numeric and len(seen) > _FEW_VALUES
    if values is None and measured:
        quartiles = ", ".join(f"{each:.4g}" for each in column.quantile([0.25, 0.75]))
        raise SurvformulaError(
            f"{name!r} has {len(seen):,} different values. Choose those to compare, as with its "
            f"quartiles: values=[{quartiles}]."
        )
    if values is None:
        chosen = seen
    else:
        given = values if pd.api.types.is_list_like(values) else [values]
        chosen = list(dict.fromkeys(_checked(name, plain(v), seen, numeric) for v in given))
    if not 0 < len(chosen) <= MAX_CURVES:
        raise SurvformulaError(
            f"values= must hold from 1 to {MAX_CURVES:,} values of {name!r}, not {len(chosen):,}."
        )
    places = np.full(len(levels) + 1, -1)
    if not measured and all(value in seen for value in chosen):
        places[[levels.index(value) for value in chosen]] = np.arange(len(chosen))
    labels = tuple(f"{name}={value}" for value in chosen)
    return Groups((name,), labels, tuple((value,) for value in chosen), places[codes])


def _checked(name: str, value: Any, seen: Sequence[Any], numeric: bool) -> Hashable:
    single = pd.api.types.is_scalar(value) and not pd.isna(value)
    if single and value in seen:
        return seen[seen.index(value)]  # type: ignore[no-any-return]
    if single and numeric and len(seen) > 2 and isinstance(value, int | float):
        if seen[0] < value < seen[-1]:
            return value
        if len(seen) > _FEW_VALUES and np.isfinite(value):
            warn(
                f"{name}={value} was never seen: in the fitted rows {name!r} runs from "
                f"{seen[0]:g} to {seen[-1]:g}. Its curve rests on the model's form alone."
            )
            return value
    hint = suggestion(value, list(map(str, seen))) if isinstance(value, str) else ""
    raise SurvformulaError(
        f"The value {value!r} of {name!r} was never seen in the fitted rows.{hint} Choose from "
        f"{listing(seen, 20)}."
    )


def new_subjects(design: Design, newdata: object) -> pd.DataFrame:
    """Those columns of `newdata` that the fit read."""
    table = read_new_data(newdata)
    names = [name for name in table.names if name in design.source.read]
    return pd.DataFrame({n: table.column(n).set_axis(table.index) for n in names}, table.index)


def one_row_each(sample: Completed) -> Completed:
    """The copies of each subject's last row, having checked that the others say the same."""
    design = sample.design
    if seem_split(sample.cohort):
        raise SurvformulaError(
            "Rows start where others stop, so subjects seem to have several rows, with covariates "
            f"that change over time. {_TIME_DEPENDENT} If they do stay fixed, or each row is a "
            "subject who entered late, name the subjects with id=."
        )
    if design.ids is None or design.ids.last.all():
        return sample
    last = design.ids.last_rows
    for name, column in design.frame(design.variables).items():
        codes = levels_in(column)[0]
        if (changes := codes != codes[last]).any():
            raise SurvformulaError(
                f"{name!r} changes over time in {design.ids.name(changes)}. {_TIME_DEPENDENT}"
            )
    return sample.take(np.flatnonzero(design.ids.last))
