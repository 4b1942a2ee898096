"""A nested formula's coefficients, rewritten as those of the crossed one.

In `g + g:x` each level of g has a slope of its own. The first level's slope is the effect of x in
`g * x`, and the others' differences from it are the interaction.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from survformula.arrays import Floats
from survformula.formula.matrix import Layout, Part


def as_crossed(layout: Layout) -> Iterator[tuple[tuple[Part, ...], Floats]]:
    """The parts of each coefficient of the crossed formula, and its weights on the columns.

    A column that was left out as aliased has a coefficient of zero.
    """
    identity = np.eye(len(layout.parts))
    columns = dict(zip(layout.parts, identity, strict=True))

    def levels(part: Part) -> list[Part]:
        i, _, full = part
        known = layout.codings[i].levels
        return [(i, j, full) for j in range(len(known))] if full and known else [part]

    def against_first(part: Part) -> list[tuple[Part, int]]:
        first = levels(part)[0]
        return [(part, 1)] if part == first else [(part, 1), (first, -1)]

    cells = (cell for parts in layout.parts for cell in product(*map(levels, parts)))
    for cell in dict.fromkeys(cells):
        weights = np.zeros(len(identity))
        for corner in product(*map(against_first, cell)):
            sign = np.prod([each for _, each in corner])
            weights += sign * columns.get(tuple(part for part, _ in corner), 0.0)
        kept = tuple(part for part in cell if len(levels(part)) == 1 or part != levels(part)[0])
        if kept and weights.any():
            yield kept, weights
