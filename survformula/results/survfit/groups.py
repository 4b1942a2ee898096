"""Finding the group that a user means."""

from __future__ import annotations

import re
from collections.abc import Mapping

import pandas as pd

from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula import Groups


def find_group(groups: Groups | None, group: object) -> int:
    """The position of a group given by its label, its values, or a dict, Series or row of them."""
    if isinstance(group, pd.DataFrame) and len(group) == 1:
        group = group.to_dict("records")[0]
    elif isinstance(group, pd.Series):
        group = group.to_dict()
    if groups is None:
        if group is None or (isinstance(group, Mapping) and not group):
            return 0
        raise SurvformulaError(f"The formula has no groups, so leave out {group!r}.")
    known = f"The groups are {listing(groups.labels, 20)}."
    if group is None:
        if len(groups.labels) == 1:
            return 0
        raise SurvformulaError(f"Name one group, such as {groups.labels[0]!r}. {known}")
    if isinstance(group, str) and group in groups.labels:
        return groups.labels.index(group)
    if isinstance(group, Mapping):
        values = tuple(_value_of(name, group, known) for name in groups.names)
    else:
        values = tuple(group) if isinstance(group, tuple | list) else (group,)
    plain = all(pd.api.types.is_scalar(v) and not pd.isna(v) for v in values)
    if plain and values in groups.levels:
        return groups.levels.index(values)
    hint = suggestion(group, groups.labels) if isinstance(group, str) else ""
    raise SurvformulaError(f"There is no group {group!r}.{hint} {known}")


def _value_of(name: str, given: Mapping[object, object], known: str) -> object:
    # These wrappers keep a column's values, so the column's own name will do.
    inner = re.fullmatch(r"(?:C|factor|relevel)\(`?([^,()`]+)`?(?:,.*)?\)", name)
    for key in (name, name.strip("`"), inner[1] if inner else name):
        if key in given:
            return given[key]
    raise SurvformulaError(f"The group lacks a value for {name!r}. {known}")
