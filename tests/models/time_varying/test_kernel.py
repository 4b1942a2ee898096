"""The kernels run without bounds checks, so they must refuse arrays that do not match."""

from dataclasses import replace

import numpy as np
import pytest

from survformula.core.risksets import RiskSets
from survformula.models.time_varying.windows import Rows, Windows

SETS = RiskSets(None, np.arange(1.0, 5), np.ones(4, dtype=bool))
ROWS = Rows.of(SETS, np.arange(8.0).reshape(4, 2), np.ones(4), 0.0)
HATS, ZEROS = Windows.hats(np.array([1.0, 3.0])), np.zeros((2, 1))


@pytest.mark.parametrize("kernel", [Rows.sums, Rows.tables])
@pytest.mark.parametrize(
    "arguments",
    [
        (ROWS, HATS, np.zeros((3, 1))),
        (ROWS, HATS, np.zeros((2, 3))),
        (ROWS, replace(HATS, upper=np.ones(1)), ZEROS),
        (ROWS, replace(HATS, lower=np.full(2, np.nan)), ZEROS),
        (replace(ROWS, base=np.ones(3)), HATS, ZEROS),
        (replace(ROWS, slot_x=np.ones((4, 1))), HATS, ZEROS),
    ],
)
def test_wrong_shapes_are_refused(kernel, arguments):
    with pytest.raises(ValueError, match=r"differ in|outside"):
        kernel(*arguments)


@pytest.mark.parametrize("row", [-1, 4])
def test_unknown_rows_are_refused(row):
    with pytest.raises(ValueError, match="outside"):
        ROWS.tables(HATS, ZEROS).scores(np.array([row]))
