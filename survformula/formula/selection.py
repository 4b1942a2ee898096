"""A design with only some of its columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from survformula.formula.design import Design
from survformula.formula.spec import FormulaSpec


def with_columns(design: Design, kept: Sequence[int]) -> Design:
    """A term that keeps no column goes, with its penalty."""
    place = {j: k for k, j in enumerate(kept)}
    every = [
        replace(term, columns=tuple(place[j] for j in term.columns if j in place))
        for term in design.terms
    ]
    terms = tuple(term for term in every if term.columns)
    gone = {term.name for term in every if not term.columns}
    columns, spec = tuple(design.columns[j] for j in kept), design.spec
    if isinstance(spec, FormulaSpec):
        parts = tuple(spec.layout.parts[j] for j in kept)
        spec = replace(spec, layout=replace(spec.layout, parts=parts, columns=columns, terms=terms))
    penalties = {name: each for name, each in design.penalties.items() if name not in gone}
    x = design.x[:, list(kept)]
    return replace(design, x=x, columns=columns, terms=terms, spec=spec, penalties=penalties)
