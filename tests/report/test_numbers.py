import math

import numpy as np
import pytest

from survformula.report import format_number, format_pvalue
from survformula.report.numbers import format_column


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (-0.0, "0"),
        (650.0, "650"),
        (np.int64(12), "12"),
        (0.0395612, "0.03956"),
        (-2.5, "-2.500"),
        (9.99996, "10.00"),
        (123456.7, "123457"),
        (1.23456e-9, "1.235e-09"),
        (1.23456e9, "1.235e+09"),
        (-math.inf, "-inf"),
        (math.nan, "NA"),
    ],
)
def test_numbers(value, text):
    assert format_number(value) == text


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1.0, "1.0000"),
        (0.0496, "0.0496"),
        (0.001, "0.0010"),
        (0.00042, "4.2e-04"),
        (1e-300, "<1e-16"),
        (0.0, "<1e-16"),
        (math.nan, "NA"),
    ],
)
def test_pvalues(value, text):
    assert format_pvalue(value) == text


def test_a_column_shares_its_decimals():
    assert format_column([0.03956, -2.5, 0.0]) == ["0.0396", "-2.5000", "0.0000"]
    assert format_column([310.0, 4000.0, math.nan]) == ["310", "4000", "NA"]


def test_every_cell_keeps_three_digits_whatever_its_neighbours():
    rng = np.random.default_rng(0)
    for values in rng.normal(size=(300, 4)) * 10 ** rng.uniform(-10, 10, size=(300, 4)):
        cells = format_column(values.tolist())
        np.testing.assert_allclose([float(cell) for cell in cells], values, rtol=5e-3)
        assert max(map(len, cells)) <= 9
