"""Tables and summaries as Markdown, with the pipe tables that GitHub and pandoc read."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from survformula.report.sheet import Sheet

_MARKUP = re.compile(r"[\\`*_\[\]|~$#^@]")
_LIST_MARK = re.compile(r"^(\d*)([-+.)])(?=\s)")


def escape(text: str) -> str:
    """Return text that no reader takes for markup, HTML or mathematics."""
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _LIST_MARK.sub(r"\1\\\2", _MARKUP.sub(r"\\\g<0>", text.strip()))


def document(
    title: str, facts: Mapping[str, str], sheets: Sequence[Sheet], notes: Sequence[str]
) -> str:
    parts = [f"### {escape(title)}"] if title else []
    parts.append("\n".join(f"- **{escape(k)}:** {escape(v)}" for k, v in facts.items()))
    for sheet in sheets:
        parts += [f"**{escape(sheet.title)}**" if sheet.title else "", _table(sheet)]
    return "\n\n".join(filter(None, [*parts, *map(escape, notes)])) + "\n"


def _table(sheet: Sheet) -> str:
    # Markdown has one row of headings, so a spanning one goes in front of each under it.
    above = [name for name, count in sheet.spans for _ in range(count)] or [""] * len(sheet.header)
    header = [escape(f"{a}: {b}" if a else b) for a, b in zip(above, sheet.header, strict=True)]
    rule = [":---" if j < sheet.stub else "---:" for j in range(len(header))]
    rows = [[escape(cell) for cell in row] for row in sheet.rows]
    for i in sheet.indented:
        rows[i][0] = "&emsp;" + rows[i][0]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])
