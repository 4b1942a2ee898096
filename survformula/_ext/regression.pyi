from survformula.arrays import Floats

def logit_sums(
    z: Floats, y: Floats, weights: Floats | None, coefficients: Floats, first: int, last: int
) -> tuple[float, Floats, Floats]: ...
