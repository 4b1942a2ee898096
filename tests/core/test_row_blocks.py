import numpy as np
import pytest

from survformula.core.row_blocks import beside, stacked, summed


@pytest.mark.parametrize("count", [0, 5, 20_001])
def test_blocks_give_the_whole_and_the_same_bits_on_any_number_of_threads(count, monkeypatch):
    x, found = np.random.default_rng(1).standard_normal((count, 10)), []
    for threads in ("1", "3"):
        monkeypatch.setenv("SURVFORMULA_THREADS", threads)
        np.testing.assert_array_equal(stacked(lambda rows: 2 * x[rows, :3], *x.shape), 2 * x[:, :3])
        found.append(summed(lambda rows: x[rows].T @ x[rows], *x.shape))
    np.testing.assert_allclose(found[0], x.T @ x, atol=1e-9)
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("count", [0, 7, 40_000])
def test_matrices_side_by_side(count):
    rng = np.random.default_rng(0)
    matrices = [rng.normal(size=(count, 2)), np.empty((count, 0)), rng.normal(size=(3, count)).T]
    np.testing.assert_array_equal(beside(matrices), np.hstack(matrices), strict=True)
