from survformula.arrays import Floats, Ints

def backward(
    steps: Floats, bounds: Ints, state: Floats, sources: Floats, out: Floats | None
) -> None: ...
def forward(
    steps: Floats, bounds: Ints, state: Floats, loads: Floats | None, out: Floats | None
) -> None: ...
