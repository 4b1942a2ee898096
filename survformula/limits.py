"""Stated limits, set above real use and checked before memory is allocated."""

from __future__ import annotations

from survformula.errors import SurvformulaError

MAX_FORMULA_LENGTH = 50_000
MAX_FORMULA_NESTING = 30
MAX_DESIGN_COLUMNS = 2_000
MAX_DESIGN_CELLS = 1_000_000_000
MAX_DRAWS = 1_000_000
MAX_RESULT_CELLS = 200_000_000


def check_result_size(cells: int, what: str, remedy: str) -> None:
    """Refuse a result of more than `MAX_RESULT_CELLS` numbers."""
    if cells > MAX_RESULT_CELLS:
        raise SurvformulaError(
            f"{what} would hold {cells:,} numbers, past the limit of {MAX_RESULT_CELLS:,}. {remedy}"
        )
