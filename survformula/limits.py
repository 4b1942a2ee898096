"""Stated limits, set above real use and checked before memory is allocated."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from survformula.errors import SurvformulaError

MAX_FORMULA_LENGTH = 50_000
MAX_FORMULA_NESTING = 30
MAX_FORMULA_PRODUCTS = 10_000
MAX_SEQUENCE_LENGTH = 1_000_000
MAX_CAUSES = 100
MAX_CURVES = 10_000
MAX_DESIGN_COLUMNS = 2_000
MAX_REGULARIZED_COLUMNS = 50_000
MAX_DESIGN_CELLS = 1_000_000_000
MAX_COUNTED_ROWS = 20_000_000
MAX_TRANSFORMED_PAIRS = 200_000_000
MAX_EXACT_WORK = 5_000_000_000
MAX_DRAWS = 1_000_000
MAX_RESULT_CELLS = 200_000_000
# Within these, no sum or square overflows or loses its digits.
MAX_WEIGHT = 1e30
MAX_TIME = 1e100

_WIDE = ContextVar("wide", default=False)


def check_result_size(cells: int, what: str, remedy: str) -> None:
    """Refuse a result of more than `MAX_RESULT_CELLS` numbers."""
    if cells > MAX_RESULT_CELLS:
        raise SurvformulaError(
            f"{what} would hold {cells:,} numbers, past the limit of {MAX_RESULT_CELLS:,}. {remedy}"
        )


def most_counted_rows(columns: int) -> int:
    """The most rows that ``weight_type="counts"`` may make of a table."""
    return min(MAX_COUNTED_ROWS, MAX_RESULT_CELLS // max(columns, 1))


@contextmanager
def wide_designs(allowed: bool = True) -> Iterator[None]:
    """Let many terms add up to a design that only the lasso can fit."""
    token = _WIDE.set(allowed)
    try:
        yield
    finally:
        _WIDE.reset(token)


def check_design_size(rows: int, columns: int, what: str = "", *, summed: bool = False) -> None:
    """Refuse a design matrix that is too wide or too large. `what` is the widest part of it.

    `summed` says that the columns are those of many terms.
    """
    widest = f"; the widest term is {what}" if what else ""
    most = MAX_REGULARIZED_COLUMNS if summed and _WIDE.get() else MAX_DESIGN_COLUMNS
    if columns > most:
        raise SurvformulaError(
            f"The design would have {columns:,} columns, past the limit of "
            f"{most:,}{widest}. Use fewer terms or levels, or put "
            "a factor with many levels in strata() or cluster()."
        )
    if rows * columns > MAX_DESIGN_CELLS:
        raise SurvformulaError(
            f"The design would have {rows:,} rows and {columns:,} columns, past the limit of "
            f"{MAX_DESIGN_CELLS:,} numbers{widest}. Use fewer rows or terms."
        )
