"""Constraints are read by the coefficients' names."""

import pandas as pd
import pytest

from survformula import SurvformulaError
from survformula.inference.constraints import parse_constraints, parse_contrast

NAMES = ["age", "0", "1"]
ROWS = pd.DataFrame([{"1": 3, "age": 1, "0": 2}, {"1": 0, "age": 0, "0": 1}], index=["p", "q"])


@pytest.mark.parametrize(
    "given, matrix, target",
    [
        ("age = 0", [[1, 0, 0]], [0]),
        ("`age` = 10", [[1, 0, 0]], [10]),
        ("0.5 * age = 1", [[0.5, 0, 0]], [1]),
        ("age - `0` = 1", [[1, -1, 0]], [1]),
        (["0", "1"], [[0, 1, 0], [0, 0, 1]], [0, 0]),
        (ROWS.iloc[0], [[1, 2, 3]], [0]),
        ([ROWS.iloc[0], ROWS.iloc[1]], [[1, 2, 3], [0, 1, 0]], [0, 0]),
        ((ROWS, pd.Series({"q": 7, "p": 5})), [[1, 2, 3], [0, 1, 0]], [5, 7]),
        ((ROWS.iloc[0], 4), [[1, 2, 3]], [4]),
        (pd.Series({"1": 1, "age": -1}), [[-1, 0, 1]], [0]),
        (pd.Series([1, 2, 3]), [[1, 2, 3]], [0]),
    ],
)
def test_numbers_are_numbers_and_labels_are_read(given, matrix, target):
    assert [part.tolist() for part in parse_constraints(given, NAMES)] == [matrix, target]


def test_a_contrast_reads_labels_too():
    assert parse_contrast(ROWS.iloc[0], NAMES).tolist() == [1, 2, 3]


def test_a_label_that_is_no_coefficient_is_refused():
    with pytest.raises(SurvformulaError, match=r"no coefficient 'Age'.*Did you mean 'age'"):
        parse_constraints(ROWS.rename(columns={"age": "Age"}), NAMES)


def test_a_constraint_of_numbers_alone_shows_how_the_names_are_written():
    with pytest.raises(SurvformulaError, match="'`0`', '`1`'"):
        parse_constraints("1 = 0", NAMES)
