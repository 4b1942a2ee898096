from typing import Protocol

from survformula.arrays import Floats, Ints

class _Sets(Protocol):
    times: Floats
    lo: Ints
    hi: Ints
    entering: Ints
    row_bounds: Ints
    slot_bounds: Ints

def at_risk_sums(sets: _Sets, weight: Floats, x: Floats) -> tuple[Floats, Floats]: ...
def sweep_events(
    sets: _Sets,
    x: Floats,
    risk: Floats,
    event: Floats,
    efron: bool,
    carried: tuple[Floats, Floats] | None,
    detail: bool,
) -> tuple[float, Floats, Floats, dict[str, Floats]]: ...
def weighted_gram(x: Floats, weight: Floats) -> Floats: ...
def exposure_sums(sets: _Sets, values: Floats) -> Floats: ...
def finish_score_residuals(
    out: Floats, x: Floats, risk: Floats, event: Floats, expected: Floats, hi: Ints, mean: Floats
) -> None: ...
