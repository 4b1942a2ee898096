"""Read a formula's response and subjects for the tools that take one."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from survformula.errors import SurvformulaError, warn
from survformula.formula import Design, build_design, parse
from survformula.formula.columns import codes_in, name_rows
from survformula.formula.histories import Histories
from survformula.formula.notes import gathering
from survformula.formula.options import read_option
from survformula.formula.storage import check_identifiers
from survformula.formula.table import read_table
from survformula.formula.tokens import split, tokenize


def two_sided(formula: Any, right: str) -> str:
    """Supply the right-hand side of a formula that is only a response."""
    if isinstance(formula, str) and len(split(tokenize(formula), "~")) == 1:
        formula = f"{formula} ~ {right}"
    parse(formula)
    return str(formula)


def read_rows(formula: str, data: Any, **options: Any) -> Design:
    """The design, with no demands on the subjects' histories.

    So `State` is read as `Event`, whose causes are the states entered.
    """
    formula = re.sub(r"^\s*State\b", "Event", formula)
    return build_design(formula, data, require_events=False, **options)


def read_histories(design: Design, data: Any, id: Any) -> Histories:
    """The design's rows by subject."""
    with gathering() as notes:
        subjects = read_option("id", id, read_table(data))
        check_identifiers(subjects.name, subjects.column)
    for message in notes:
        warn(message)
    codes, labels = codes_in(subjects.column)
    codes = codes[design.positions]
    if (unknown := codes < 0).any():
        raise SurvformulaError(
            f"The id {subjects.name!r} is missing in {name_rows(design.index, unknown)}. Say whose "
            "rows they are, or remove them."
        )
    return Histories.of(codes, np.asarray(labels), design.response.start, design.response.stop)
