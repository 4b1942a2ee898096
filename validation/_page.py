"""Stored results in full, as Markdown."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from validation.harness import FAULTS, rate_error, verdicts

_OPENING = """\
# Simulation studies in full

[Validation](../validation.md) sums these up, and says how they are judged.

Monte Carlo standard errors are in parentheses. SD is the standard deviation over the runs, and
SE the mean of the reported standard errors. Failed runs are counted under each table.
"""


def page(studies: list[Mapping[str, Any]]) -> str:
    """The page that is made with the manual."""
    headline, faults = [], []
    for study in studies:
        for name, cell in study["cells"].items():
            for row in _rows(name, cell):
                shown = {"Study": study["title"]} | row
                if row["Quantity"] in cell["headline"]:
                    headline.append(shown | dict.fromkeys(("Truth", "Mean", "Width"), ""))
                if row["Verdict"] in FAULTS:
                    faults.append(shown)
    parts = [_OPENING.rstrip()]
    if headline:
        parts += ["## At a glance", table(headline)]
    if faults:
        parts += ["## Shortfalls", table(faults)]
    for study in studies:
        parts += [f"## {study['title']}", study["method"], report(study["cells"])]
    return "\n\n".join(filter(None, parts)) + "\n"


def report(cells: Mapping[str, Mapping[str, Any]]) -> str:
    """One table of the cells, with their failed runs and warnings under it."""
    rows, notes = [], []
    for name, cell in cells.items():
        rows += _rows(name, cell)
        if "runs" not in cell:
            notes.append(f"- {name}: not run.")
            continue
        if cell["failed"]:
            notes.append(f"- {name}: {cell['failed']} of {cell['runs']} runs failed.")
            # One example for messages that differ only in their numbers.
            kinds = {re.sub(r"[\d.]+", "", e["message"]): e for e in cell["errors"][::-1]}
            notes += [
                f"  - As in run {e['first_run']}: `{e['message'].replace('`', '')}`"
                for e in reversed(kinds.values())
            ]
        if cell["warned"]:
            notes.append(f"- {name}: {cell['warned']} of {cell['runs']} runs gave a warning.")
        if remedy := cell.get("remedy"):
            notes.append(f"- {name}: the remedy is `{remedy}`, named in {cell['advised']} runs.")
    return "\n\n".join(filter(None, [table(rows), "\n".join(notes)]))


def _rows(name: str, cell: Mapping[str, Any]) -> list[dict[str, str]]:
    if "runs" not in cell:
        return []
    rows = []
    for quantity, verdict in verdicts(cell).items():
        figures = cell["quantities"].get(quantity, {"runs": 0})
        bias = number(figures, "bias", digits=2)
        if bias and "sd" in figures:
            bias += f" ({figures['sd'] / math.sqrt(figures['runs']):.2g})"
        paper = cell["paper"].get(quantity, {})
        rows.append(
            {
                "Design": name,
                "Quantity": quantity,
                "Runs": str(figures["runs"]),
                "Truth": number(figures, "truth"),
                "Mean": number(figures, "mean"),
                "Bias": bias,
                "SD": number(figures, "sd"),
                "SE": number(figures, "se"),
                "Coverage, %": _rate(figures, "coverage"),
                "Rejected, %": _rate(figures, "size") or _rate(figures, "power"),
                "Width": number(figures, "width"),
                "Follow-up spanned, %": percent(figures, "follow_up"),
                "Events spanned, %": percent(figures, "events"),
                "Paper": ", ".join(f"{key} {value}" for key, value in paper.items()),
                "Verdict": verdict,
            }
        )
    return rows


def number(figures: Mapping[str, float], key: str, digits: int = 3) -> str:
    if key not in figures:
        return ""
    value = round(figures[key], 12)
    return f"{value:.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:#.{digits}g}"


def percent(figures: Mapping[str, float], key: str) -> str:
    return f"{100 * figures[key]:.0f}" if key in figures else ""


def _rate(figures: Mapping[str, float], key: str) -> str:
    if key not in figures:
        return ""
    return f"{100 * figures[key]:.1f} ({100 * rate_error(figures, key):.1f})"


def table(rows: list[dict[str, str]]) -> str:
    if not rows:
        return ""
    columns = [column for column in rows[0] if any(row[column] for row in rows)]
    lines = [columns, ["---"] * len(columns)]
    lines += [[row[column].replace("|", r"\|") for column in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
