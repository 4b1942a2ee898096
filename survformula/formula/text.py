"""Notice text that is not what it seems: numbers, dates, gaps, or one label typed two ways."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

from survformula.errors import SurvformulaError, listing
from survformula.formula.notes import note

_GAP_MARKS = frozenset(
    {"", ".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "<na>"}
    | {"#n/a", "#null!", "#value!", "#div/0!", "\\n"}
)
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?")
_DRESSED = re.compile(r"""[-+−–('="$€£\s]*[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?[-%)"$€£\s]*""")
_BOUND = re.compile(r"[<>≤≥]=?\s*-?[\d.,]+")
_DECIMAL_COMMA = re.compile(r"[-+−]?[\d.]*,\d+(?:e[-+]?\d+)?")
_DATE = re.compile(r"\d{1,4}([-/.])(?:\d{1,2}|[a-z]{3})\1\d{1,4}(?:[ t].*)?")
_SAMPLE = 2_000


def _fold(level: Hashable) -> str:
    return str(level).strip().casefold()


def is_plain_number(level: Hashable) -> bool:
    return bool(_PLAIN.fullmatch(_fold(level)))


def looks_numeric(levels: Sequence[Hashable]) -> bool:
    """Whether most distinct values are numbers. Gaps and bounds such as "<5" count for neither."""
    sample = map(_fold, levels[:: len(levels) // _SAMPLE + 1])
    telling = [text for text in sample if text not in _GAP_MARKS and not _BOUND.fullmatch(text)]
    numeric = sum(bool(_DRESSED.fullmatch(text)) for text in telling)
    return numeric > 0 and 2 * numeric >= len(telling)


def not_numbers(name: str, levels: Sequence[Hashable], or_else: str = "") -> SurvformulaError:
    """The error for text where numbers are needed, showing the values at fault."""
    odd = [level for level in levels if not is_plain_number(level)]
    if odd and all(_DATE.fullmatch(_fold(level)) for level in odd[:20]):
        problem = (
            f"holds dates as text ({listing(odd, 3)}), where numbers are needed. Convert them with "
            "pd.to_datetime and subtract the date of origin."
        )
    elif not looks_numeric(levels):
        problem = f"holds text ({listing(levels, 5)}), where numbers are needed."
    elif not odd:
        problem = f"holds numbers as text ({listing(levels, 5)}). Convert it with pd.to_numeric."
    else:
        problem = f"holds numbers as text, because of {listing(odd, 5)}. {_remedy(name, odd)}"
    return SurvformulaError(f"{name!r} {problem}{or_else}")


def _remedy(name: str, odd: Sequence[Hashable]) -> str:
    if any(_fold(level) == _fold(name) for level in odd):
        return "The header seems to be repeated among the rows: remove those rows."
    if any(_DECIMAL_COMMA.fullmatch(_fold(level)) for level in odd):
        return (
            "For decimal commas, read the file with decimal=','; for commas between thousands, "
            "with thousands=','."
        )
    return "Correct those values, or read the ones that mean missing with na_values=[...]."


def check_labels(name: str, levels: Sequence[Hashable], declared: bool) -> None:
    """Warn of labels that are probably one level or, unless `declared` as categories, none."""
    distinct = set(map(_fold, levels))
    if len(distinct) == len(levels) and (declared or distinct.isdisjoint(_GAP_MARKS)):
        return
    spellings = defaultdict(list)
    for level in levels:
        spellings[_fold(level)].append(level)
    if alike := [level for group in spellings.values() if len(group) > 1 for level in group]:
        note(
            f"{name!r} has levels that differ only in case or outer spaces: {listing(alike)}. "
            "They are kept apart; to merge them, clean the column with .str.strip().str.lower()."
        )
    marks = [level for text in sorted(_GAP_MARKS & spellings.keys()) for level in spellings[text]]
    if marks and not declared:
        note(
            f"{name!r} has {listing(marks)} among its values, which is kept as a level. If it "
            "means missing, replace it with NaN; if not, make the column categorical."
        )
