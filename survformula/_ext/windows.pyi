from typing import Any

from survformula.arrays import Floats, Ints

def window_sums(
    rows: Any, windows: Any, coefficients: Floats, pooled: bool
) -> tuple[Floats, Floats, Floats, Floats, Floats]: ...
def window_tables(
    rows: Any, windows: Any, coefficients: Floats, baseline: bool
) -> tuple[Ints, Ints, Floats, Floats]: ...
def window_residuals(
    rows: Any, tables: Any, chosen: Ints, scores: bool, summed: bool
) -> Floats: ...
