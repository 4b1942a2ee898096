from survformula.arrays import Floats, Ints
from survformula.core.risksets import RiskSets

def subset_sums(
    sets: RiskSets, x: Floats, eta: Floats, sizes: Ints, depths: Ints, nested: bool
) -> tuple[float, Floats, Floats]: ...
