"""The one-pass searches and sums give exactly what NumPy's do."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from survformula._ext import scans
from survformula.core.search import search
from survformula.inference.hazards import cumulate

RNG = np.random.default_rng(0)
TIED = np.sort(RNG.integers(0, 900, 3_000)).astype(float)
VALUES = {
    "increasing": np.sort(RNG.integers(-10, 1_900, 2_000)) / 2,
    "the same": TIED,
    "strided": TIED[::2],
    "infinite": np.r_[-np.inf, TIED, np.inf],
    "shuffled": RNG.permutation(TIED),
    "falling at the end": np.r_[TIED, 5.0],
    "with NaN": np.r_[TIED, np.nan],
    "whole": np.arange(2_000),
    "few": TIED[:5],
    "one": 7.0,
}


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("name", VALUES)
@pytest.mark.parametrize("ordered", [TIED, TIED[:0]], ids=["tied", "empty"])
def test_search(ordered, name, side):
    values = VALUES[name]
    assert_array_equal(search(ordered, values, side), np.searchsorted(ordered, values, side))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(50,), (50, 3), (50, 1), (0, 3), (4, 0), (5, 2, 3)])
def test_running_sums(shape, order):
    values = np.asarray(np.random.default_rng(1).normal(size=shape), order=order)
    expected = np.concatenate([np.zeros((1, *shape[1:])), values.cumsum(axis=0)])
    assert_array_equal(cumulate(values), expected, strict=True)


def test_an_output_of_the_wrong_size_is_refused():
    with pytest.raises(ValueError, match="a place for each"):
        scans.merge_positions(TIED, TIED, True, np.empty(3, dtype=np.intp))
    with pytest.raises(ValueError, match="one row more"):
        scans.running_sums(np.ones((3, 2)), np.empty((3, 2)))
