"""The labels of rows and subjects in messages, spelt so that a saved file can leave them out."""

from __future__ import annotations

import re
from collections.abc import Callable

import pandas as pd

from survformula.errors import listing

_NAMED = 5
_QUOTED = r"""b?'(?:[^'\\]|\\.)*'|b?"(?:[^"\\]|\\.)*\""""
_TUPLE = rf"""\((?:{_QUOTED}|[^()'"]|\((?:{_QUOTED}|[^()'"])*\))*\)"""
_NUMBER_OR_DATE = r"[\w+-]*\d(?:[\w+-]|[.:/]\d| \d\d:)*"
_LABEL = re.compile(f"{_QUOTED}|{_TUPLE}|{_NUMBER_OR_DATE}")
LISTED = rf"(?:{_LABEL.pattern})(?:, (?:{_LABEL.pattern}))*(?: and [\d,]+ more)?"
"""A pattern for the whole of what `name_labels` puts after its noun."""


def name_labels(noun: str, labels: pd.Index, read: Callable[[object], object] = lambda v: v) -> str:
    """As in "row 3" and "rows 3, 17". A label whose end would be unclear is quoted."""
    spelt = (listing([read(label)]) for label in labels[:_NAMED].tolist())
    shown = ", ".join(text if _LABEL.fullmatch(text) else repr(text) for text in spelt)
    more = f" and {len(labels) - _NAMED:,} more" if len(labels) > _NAMED else ""
    return f"{noun}{'s' * (len(labels) > 1)} {shown}{more}"
