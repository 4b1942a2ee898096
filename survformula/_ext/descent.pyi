from survformula.arrays import Floats

def descend(
    curvature: Floats, threshold: Floats, slope: Floats, params: Floats, tol: float, sweeps: int
) -> bool: ...
def settle(
    curvature: Floats, threshold: Floats, slope: Floats, params: Floats, tol: float, entries: int
) -> bool: ...
