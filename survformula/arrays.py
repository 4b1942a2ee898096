"""Names for the array types that pass between the stages, and the range of their risks."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


class Sorting(NamedTuple):
    """A sort that need not be repeated."""

    values: Floats
    order: Ints
    ordered: Floats


# exp() of more would overflow once squared in a variance.
LARGEST_EXPONENT = 300.0
