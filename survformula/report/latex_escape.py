"""Any text as ASCII that pdflatex typesets literally, whatever the font encoding."""

from __future__ import annotations

import unicodedata

_TEXT = {
    **{character: "\\" + character for character in "#$%&_{}"},
    # After a row's closing \\, LaTeX would read these as its arguments.
    "[": "{[}",
    "*": "{*}",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\ensuremath{\sim}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "–": "--{}",
    "—": "---{}",
    "‘": "{`}",
    "’": "{'}",
    "“": "{``}",
    "”": "{''}",
    "¡": "!`",
    "¿": "?`",
}
_LETTERS = "ss ae AE oe OE o O l L i S dag ldots"
_TEXT |= {
    character: rf"\{name}{{}}"
    for character, name in zip("ßæÆœŒøØłŁı§†…", _LETTERS.split(), strict=True)
}

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma "
    "sigma tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SYMBOLS = "leq geq neq approx pm times div cdot infty rightarrow leftarrow in surd"
_MATH = {
    **{
        character: "\\" + name
        for characters, names in [
            ("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK),
            ("≤≥≠≈±×÷·∞→←∈√", _SYMBOLS),
        ]
        for character, name in zip(characters, names.split(), strict=True)
    },
    # TeX has no command for a Greek letter that looks like a Latin one.
    **{
        greek: rf"\mathrm{{{latin}}}"
        for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)
    },
    **{character: f"^{digit}" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{character: f"_{digit}" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    "−": "-",
    "⁄": "/",
    "°": r"^\circ",
}

_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)


def escape(text: str) -> str:
    """Escape one line of text. A character that pdflatex lacks is shown by its code point."""
    pieces: list[str] = []
    for character in text:
        known = character in _TEXT or character in _MATH
        parts = character if known else unicodedata.normalize("NFKD", character)
        if not all(map(_is_typeset, parts)):
            parts = character
        for part in parts:
            if part in _ACCENTS:
                base = pieces.pop() if pieces else ""
                pieces.append(f"\\{_ACCENTS[part]}{{{base}}}")
            elif part in "-'," and pieces[-1:] == [part]:
                pieces.append("{}" + part)  # Doubled, these would join into one sign.
            else:
                pieces.append(_plain(part))
    return "".join(pieces)


def _is_typeset(character: str) -> bool:
    return character.isascii() or character in _TEXT or character in _MATH or character in _ACCENTS


def _plain(character: str) -> str:
    if character in _MATH:
        return rf"\ensuremath{{{_MATH[character]}}}"
    if character in _TEXT:
        return _TEXT[character]
    return character if character.isascii() else f"{{[U+{ord(character):04X}]}}"
