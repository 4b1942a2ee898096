from survformula.arrays import Floats, Ints

def rank_balance(
    point_bounds: Ints,
    point_ranks: Ints,
    weights: Floats,
    query_bounds: Ints,
    query_ranks: Ints,
    size: int,
) -> Floats: ...
