"""Bracket an expression's pieces where R's order of operations is not Python's.

From tightest to loosest, R's order (?Syntax) is: `^`; a sign; `:`; `%%`, `%/%` and `%in%`; `*` and
`/`; `+` and `-`; comparisons; `!`; `&`; `|`. From `*` on, Python agrees.
"""

from __future__ import annotations

from collections.abc import Mapping

WORDS = frozenset({"and", "or", "not", "in", "is", "if", "else", "for"})
"""Python's operators that are spelt as names."""

_SPECIAL = {"%%": "({} % {})", "%/%": "({} // {})", "%in%": "({} in {})"}
_LOOSER_THAN_NOT = frozenset({"and", "or", "if", "else", "for", ",", "="})
_OPERATORS = WORDS | _LOOSER_THAN_NOT | {*_SPECIAL, "lambda", ":", "!", "~", "@", "$"}
_OPERATORS |= {"==", "!=", "<", "<=", ">", ">=", "+", "-", "*", "/", "//", "%", "**"}


def bracket(pieces: list[str], ranges: bool) -> str:
    """Python source for `pieces`, each an operator or a whole operand.

    Without `ranges`, a colon is Python's: it belongs to a slice, a dict or a lambda.
    """
    pieces = list(pieces)
    stops = _LOOSER_THAN_NOT if ranges else _LOOSER_THAN_NOT | {":"}
    # R lets `!` follow any operator, and it takes all that comes before the next `&` or `|`.
    for start in reversed([i for i, piece in enumerate(pieces) if piece == "!"]):
        end = next((i for i in range(start, len(pieces)) if pieces[i] in stops), len(pieces))
        pieces[start:end] = [f"(not {_arithmetic(pieces[start + 1 : end], ranges)})"]
    return _arithmetic(pieces, ranges)


def _arithmetic(pieces: list[str], ranges: bool) -> str:
    if (ranges and ":" in pieces) or not _SPECIAL.keys().isdisjoint(pieces):
        pieces = _powers_and_signs(pieces)
        if ranges:
            pieces = _from_the_left(pieces, {":": "_range({}, {})"})
        pieces = _from_the_left(pieces, _SPECIAL)
    return " ".join(pieces)


def _powers_and_signs(pieces: list[str]) -> list[str]:
    """Both group from the right: `-a ^ -b ^ c` is `-(a ^ (-(b ^ c)))`."""
    done: list[str] = []  # In reverse.
    for position in reversed(range(len(pieces))):
        piece = pieces[position]
        if piece in _OPERATORS:
            is_sign = piece in ("+", "-") and (not position or pieces[position - 1] in _OPERATORS)
            if is_sign and done and done[-1] not in _OPERATORS:
                piece = f"({piece}{done.pop()})"
        elif len(done) > 1 and done[-1] == "**":
            piece = f"({piece} {done.pop()} {done.pop()})"
        done.append(piece)
    return done[::-1]


def _from_the_left(pieces: list[str], forms: Mapping[str, str]) -> list[str]:
    done: list[str] = []
    stream = iter(pieces)
    for piece in stream:
        if piece in forms and done:
            piece = forms[piece].format(done.pop(), next(stream, "?"))
        done.append(piece)
    return done
