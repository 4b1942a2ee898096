"""Split formula text into tokens, with brackets nested, in R's and Python's spellings alike."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from survformula import limits
from survformula.errors import SurvformulaError

# Any letter of any script, but not the quotes, dashes and tildes that word processors put in.
_LETTER = r"[^\x00-\x40\x5b-\x5e`\x7b-\x7f\s‘’“”–—−∼˜×\u200b\ufeff\ud800-\udfff]"
_TOKEN = re.compile(
    rf"""(?P<skip>\s+|\#[^\n]*|[A-Za-z][\w.]*::(?=[A-Za-z][\w.]*\s*\()|(?:survival|stats|base)::)
    |(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>(?:{_LETTER}|\.)(?:{_LETTER}|[0-9.])*)
    |(?P<quoted>`[^`]+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<open>[(\[{{])
    |(?P<close>[)\]}}])
    |(?P<operator>%in%|%/%|%%|\*\*|//|[=!<>]=|&&|\|\||[-+*/^:~|&!<>=,%@$])""",
    re.VERBOSE,
)
CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Token:
    kind: str
    """One of "number", "name", "quoted", "string", "operator", or a group's opening bracket."""
    text: str
    spaced: bool = False
    """Whether white space comes before it."""
    inside: tuple[Token, ...] = ()

    def is_operator(self, *symbols: str) -> bool:
        return self.kind == "operator" and self.text in symbols


Tokens = Sequence[Token]


def tokenize(text: str) -> tuple[Token, ...]:
    """Return the top-level tokens; a bracketed group is one token that holds the others."""
    if len(text) > limits.MAX_FORMULA_LENGTH:
        raise SurvformulaError(
            f"The formula has {len(text):,} characters, past the limit of "
            f"{limits.MAX_FORMULA_LENGTH:,}. Select the columns first and write '.' for them."
        )
    tokens: list[Token] = []
    outer: list[tuple[str, bool, list[Token]]] = []
    position, spaced = 0, False
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise _stray_character(text, position)
        kind, piece, position = str(match.lastgroup), match.group(), match.end()
        if kind == "open":
            outer.append((piece, spaced, tokens))
            tokens = []
            if len(outer) > limits.MAX_FORMULA_NESTING:
                raise SurvformulaError(
                    f"The formula's nesting is past the limit of {limits.MAX_FORMULA_NESTING} "
                    "brackets. Compute the inner part as a column first."
                )
        elif kind == "close":
            if not outer or CLOSERS[outer[-1][0]] != piece:
                raise syntax_error(text[:position], f"its last {piece!r} has no opening bracket")
            bracket, spaced, around = outer.pop()
            around.append(Token(bracket, bracket + spell(tokens) + piece, spaced, tuple(tokens)))
            tokens = around
        elif kind != "skip":
            tokens.append(Token(kind, piece, spaced))
        spaced = kind == "skip" and (spaced or not piece.endswith("::"))
    if outer:
        raise syntax_error(text, f"a {outer[-1][0]!r} is never closed")
    return tuple(tokens)


def spell(tokens: Tokens) -> str:
    """The tokens as the user wrote them, on one line."""
    return "".join(" " + t.text if t.spaced and i else t.text for i, t in enumerate(tokens))


def one_line(formula: str) -> str:
    """A formula for display. Its comments go, since on one line they would hide later terms."""
    return " ".join((spell(tokenize(formula)) if "#" in formula else formula).split())


def fingerprint(tokens: Tokens) -> str:
    """The same for any two spellings that differ only in spacing, quoting or `^` for `**`."""
    return " ".join(
        f"{t.kind}{fingerprint(t.inside)})" if t.kind in CLOSERS else _plain(t) for t in tokens
    )


def _plain(token: Token) -> str:
    if token.kind == "string":
        return f'"{token.text[1:-1]}"'
    return "^" if token.text == "**" else token.text.strip("`")


def split(tokens: Tokens, symbol: str) -> list[Tokens]:
    """Cut at each `symbol` that lies outside all brackets."""
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.is_operator(symbol):
            parts.append([])
        else:
            parts[-1].append(token)
    return [tuple(part) for part in parts]


def operand_end(tokens: Tokens, start: int) -> int:
    """Where the operand at `start` ends, with its calls, subscripts and attributes."""
    end = start + 1
    while end < len(tokens):
        token = tokens[end]
        if token.is_operator("$") and end + 1 < len(tokens):
            end += 2
        elif token.kind in ("(", "[") or is_attribute(token):
            end += 1
        else:
            break
    return end


def is_attribute(token: Token) -> bool:
    """Whether the token can continue what precedes it, as `.abs` does in `(a - b).abs()`."""
    return token.kind == "name" and token.text[0] == "." and token.text != "." and not token.spaced


def syntax_error(text: str, problem: str) -> SurvformulaError:
    shown = text if len(text) <= 200 else f"{text[:100]} ... {text[-100:]}"
    return SurvformulaError(f"Cannot parse {shown!r} in the formula: {problem}.")


def _stray_character(text: str, position: int) -> SurvformulaError:
    character = text[position]
    if character in "\"'`":
        return syntax_error(text, f"the quote {character} is never closed")
    return syntax_error(
        text,
        f"the character {character!r} has no meaning here. Use plain quotes and signs, and put a "
        "column name that contains it in backticks",
    )
