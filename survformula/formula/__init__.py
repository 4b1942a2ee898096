"""Formula text and a table become a `Design`: arrays, their names, and a spec for new data."""

from survformula.formula.build import build_design
from survformula.formula.design import (
    UNKNOWN,
    AuxiliaryDesign,
    Design,
    Groups,
    Response,
    Spec,
    Subjects,
    Term,
)
from survformula.formula.parser import ParsedFormula, parse

__all__ = [
    "UNKNOWN",
    "AuxiliaryDesign",
    "Design",
    "Groups",
    "ParsedFormula",
    "Response",
    "Spec",
    "Subjects",
    "Term",
    "build_design",
    "parse",
]
