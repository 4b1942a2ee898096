import re

import pytest

from survformula import datasets
from survformula.errors import SurvformulaError

# Rows, columns and events, as R's survival package reports them.
SIZES = {
    "cgd": (203, 16, "status == 1", 76),
    "colon": (1858, 16, "status == 1", 920),
    "gbsg": (686, 11, "status == 1", 299),
    "heart": (172, 8, "event == 1", 75),
    "kidney": (76, 7, "status == 1", 58),
    "lung": (228, 10, "status == 2", 165),
    "mgus2": (1384, 11, "pstat == 1", 115),
    "myeloid": (646, 8, "death == 1", 320),
    "nwtco": (4028, 9, "rel == 1", 571),
    "pbc": (418, 20, "status == 2", 161),
    "pbcseq": (1945, 19, "status == 2", 725),
    "rotterdam": (2982, 15, "death == 1", 1272),
    "stanford2": (184, 5, "status == 1", 113),
    "veteran": (137, 8, "status == 1", 128),
}


@pytest.mark.parametrize("name", datasets.names())
def test_sizes_are_those_in_r(name):
    rows, columns, event, events = SIZES[name]
    table = datasets.load(name)
    assert table.shape == (rows, columns)
    assert len(table.query(event)) == events


@pytest.mark.parametrize("name", datasets.names())
def test_description_covers_every_column_and_gives_credit(name):
    text = datasets.describe(name)
    columns, credit = text.split("\nColumns\n")[1].split("\nCredit\n")
    assert re.findall(r"^  (\S+)", columns, re.MULTILINE) == list(datasets.load(name))
    assert re.search(r"\(\d{4}\)", credit)
    assert "LGPL" in credit
    assert max(map(len, repr(text).splitlines())) <= 80


def test_types_and_gaps(lung, nwtco, pbc):
    assert lung["meal.cal"].isna().sum() == 47
    assert nwtco["in.subcohort"].dtype == bool
    assert set(pbc["sex"]) == {"f", "m"}


def test_each_load_is_a_new_table():
    first = datasets.load("lung")
    first.loc[0, "time"] = -1
    assert datasets.load("lung").loc[0, "time"] == 306


@pytest.mark.parametrize("attempt", [1, 2])
def test_fixtures_do_not_carry_changes_between_tests(lung, attempt):
    assert lung.loc[0, "time"] == 306
    lung.loc[0, "time"] = attempt


@pytest.mark.parametrize("function", [datasets.load, datasets.describe])
def test_unknown_name(function):
    with pytest.raises(SurvformulaError, match="Did you mean 'pbc'"):
        function("PBC")
    with pytest.raises(SurvformulaError, match=r"Choose from 'cgd'.*'veteran'"):
        function("data/pbc")
