"""Notice text that is not what it seems: numbers, dates, gaps, or one label typed two ways."""

from __future__ import annotations

import html
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence

from survformula.errors import SurvformulaError, listing
from survformula.formula.notes import note

GAP_MARKS = frozenset(
    {"", ".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "<na>"}
    | {"#n/a", "#null!", "#value!", "#div/0!", "\\n"}
)
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?")
_DRESSED = re.compile(r"""[-+−–('="$€£\s]*[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?[-%)"$€£\s]*""")
_BOUND = re.compile(r"[<>≤≥]=?\s*-?[\d.,]+")
_DECIMAL_COMMA = re.compile(r"[-+−]?[\d.]*,\d+(?:e[-+]?\d+)?")
_DATE = re.compile(r"\d{1,4}([-/.])(?:\d{1,2}|[a-z]{3})\1\d{1,4}(?:[ t].*)?")
# What copying and pasting adds to a label: markup, colour codes, and characters that do not show.
_UNSEEN = re.compile(r"</?[a-z]+ ?/?>|\x1b\[[\d;]*m|[\s\x00-\x1f\xad\u200b-\u200f\u2060\ufeff]")
_SAMPLE = 2_000
STATA_LABELS = (
    " A Stata file gives this for a measurement with a value label: read it with "
    "convert_categoricals=False."
)


def _fold(level: Hashable) -> str:
    return str(level).strip().casefold()


def is_plain_number(level: Hashable) -> bool:
    return bool(_PLAIN.fullmatch(_fold(level)))


def _is_silent(text: str) -> bool:
    return text in GAP_MARKS or bool(_BOUND.fullmatch(text))


def looks_numeric(levels: Sequence[Hashable]) -> bool:
    """Whether most distinct values are numbers. Gaps and bounds such as "<5" count for neither."""
    sample = map(_fold, levels[:: len(levels) // _SAMPLE + 1])
    telling = [text for text in sample if not _is_silent(text)]
    numeric = sum(bool(_DRESSED.fullmatch(text)) for text in telling)
    return numeric > 0 and 2 * numeric >= len(telling)


def is_partly_labelled(levels: Sequence[Hashable]) -> bool:
    """Whether some levels are text, but more are true numbers."""
    return 0 < 2 * sum(isinstance(level, str) for level in levels) < len(levels)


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


def _appearance(level: Hashable) -> str:
    """What a reader takes the label for."""
    text = _UNSEEN.sub("", unicodedata.normalize("NFKC", html.unescape(str(level))).casefold())
    return text.removeprefix("**").removesuffix("**").removesuffix(".") or text


def check_labels(name: str, levels: Sequence[Hashable], declared: bool) -> None:
    """Warn of labels that are probably one level or, unless `declared` as categories, none."""
    # Thousands of labels are identifiers made by a machine, for which the quick fold will do.
    folded = list(map(_fold, levels))
    keys = folded if len(levels) > _SAMPLE else list(map(_appearance, levels))
    if len(set(keys)) < len(keys):
        counts = Counter(keys)
        twins = sorted((key, i) for i, key in enumerate(keys) if counts[key] > 1)
        alike = [levels[i] for _, i in twins]
        if len(set(map(_fold, alike))) == len({key for key, _ in twins}):
            how, cure = "case or outer spaces", "clean the column with .str.strip().str.lower()"
        else:
            how, cure = "case, spaces, markup or the form of a character", "use .replace()"
        note(
            f"{name!r} has levels that differ only in {how}: {listing(alike)}. They are kept "
            f"apart; to merge them, {cure}."
        )
    if not declared and not GAP_MARKS.isdisjoint(folded):
        marks = [level for level in levels if _fold(level) in GAP_MARKS]
        note(
            f"{name!r} has {listing(marks)} among its values, which is kept as a level. If it "
            "means missing, replace it with NaN; if not, make the column categorical."
        )


def check_numbered_groups(name: str, levels: Sequence[Hashable]) -> None:
    """Warn of a stray word among numbers, which would make a group of its own."""
    if len(levels) > _SAMPLE or not looks_numeric(levels):
        return
    texts = {level: _appearance(level) for level in levels if not _is_silent(_fold(level))}
    words = [level for level, text in texts.items() if not _DRESSED.fullmatch(text)]
    if words:
        note(
            f"{name!r} holds numbers as text, because of {listing(words, 5)}, and each value makes "
            f"a group of its own. Correct them or, if that is meant, write C({name})."
        )
