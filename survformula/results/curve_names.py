"""Names for predicted curves."""

from __future__ import annotations

import pandas as pd

from survformula.formula import Design
from survformula.formula.spec import FormulaSpec
from survformula.formula.table import read_new_data
from survformula.report.grid import label

Described = list[dict[str, str]]

# With more than these, no legend would hold the names.
_MOST_SUBJECTS, _MOST_VARIABLES = 24, 4


def differences(design: Design, newdata: object, subjects: pd.Index) -> Described | None:
    """The values that set each subject apart, unless they have names of their own."""
    if newdata is None or not _numbered(subjects) or not 1 < len(subjects) <= _MOST_SUBJECTS:
        return None
    read = set(design.spec.variables if isinstance(design.spec, FormulaSpec) else ())
    if design.response.kind == "State":  # Transitions may have terms of their own.
        read.update(*(part.variables for part in design.auxiliary.values()))
    table = read_new_data(newdata)
    texts = {
        name: [label(value) for value in table.column(name)] for name in table.names if name in read
    }
    differing = [name for name, values in texts.items() if len(set(values)) > 1]
    if not 0 < len(differing) <= _MOST_VARIABLES:
        return None
    return [{name: texts[name][i] for name in differing} for i in range(len(table))]


def legend_names(subjects: pd.Index, described: list[str], groups: list[str] | None) -> list[str]:
    """A different name for each subject; none for a lone one that has only a row number."""
    numbered = _numbered(subjects)
    names = described or [f"Subject {each}" if numbered else str(each) for each in subjects]
    if numbered and len(subjects) == 1:
        names = [""]
    if groups is not None:
        pairs = zip(names, groups, strict=True)
        names = [f"{name} ({group})" if name else group for name, group in pairs]
    if len(set(names)) < len(names):
        return [f"{name} (row {row})" for row, name in enumerate(names)]
    return names


def _numbered(subjects: pd.Index) -> bool:
    return pd.api.types.is_integer_dtype(subjects) and subjects.name is None
