"""Take out of a summary's notes and warnings what they quote from the rows."""

from __future__ import annotations

import re

from survformula.formula.row_labels import LISTED

_SPELL = r"\([^()\]]*\]"
# Each has the words that stay in its first group.
_QUOTING = (
    rf"\b(rows? |subjects? ){LISTED}(?:: (?:the first has )?{_SPELL} and {_SPELL})?",
    # These look over the labels of subjects, clusters and frailty groups too.
    rf"( has levels that differ only in [^:]*: ){LISTED}",
    rf"( holds numbers as text, because of ){LISTED}",
)


def without_labels(message: str) -> str:
    for pattern in _QUOTING:
        message = re.sub(pattern, r"\1[not saved]", message)
    return message
