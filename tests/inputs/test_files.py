"""Files as people save them, read by a bare `pd.read_csv`: the clean result, or the cause."""

import io
import re

import pandas as pd
import pytest

import survformula as sf
from tests.model_cases import assert_same_fit, table

DATA = table(n=40)[["time", "status", "x", "g", "z"]].replace({"a": "née", "b": "two"})
TEXT = DATA.to_csv(index=False, lineterminator="\n")
HEADER, ROWS = TEXT.split("\n", 1)


def fit(text, terms="x + g | z", **reading):
    return sf.fit(f"Surv(time, status) ~ {terms}", pd.read_csv(io.StringIO(text), **reading))


def with_cell(column, value):
    data = DATA.astype({column: object})
    data.loc[3, column] = value
    return data.to_csv(index=False)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", ",\n"),
        TEXT + "\n,,,,\n\n",
        DATA.to_csv(quoting=1),
        DATA.astype({"status": bool}).to_csv(index=False),
        DATA.astype({"status": float, "z": float}).to_csv(index=False, float_format="%e"),
    ],
    ids=["windows", "empty-column", "empty-rows", "quoted", "true-false", "exponents"],
)
def test_harmless_variants_give_the_clean_result(text):
    assert_same_fit(fit(text), fit(TEXT), tolerance=1e-12)


REFUSED = {
    "semicolons": (TEXT.replace(",", ";"), "holds the whole line.*sep=';'"),
    "tabs": (TEXT.replace(",", "\t"), r"holds the whole line.*sep='\\t'"),
    "spaces": (TEXT.replace(",", " "), "holds the whole line"),
    "european": (DATA.to_csv(index=False, sep=";", decimal=","), "sep=';'"),
    "sep-line": ("sep=,\n" + TEXT, "'sep=' line"),
    "title": ("Trial 7,,,,\n" + TEXT, "'Unnamed: 1'.*title row"),
    "bare-title": ("Trial 7\n" + TEXT, "title row"),
    "no-header": (ROWS, "no header row"),
    "header-case": (HEADER.title() + "\n" + ROWS, "'Time'.*Letter case"),
    "header-spaces": (TEXT.replace(",", ", "), "' status'.*spaces"),
    "header-again": (TEXT + TEXT, "header seems to be repeated"),
    "header-only": (HEADER, "no rows"),
    "shifted": (HEADER + "\n" + ROWS.replace("\n", ",\n"), "index_col=False"),
    "units-row": (f"{HEADER}\ndays,,mg,,\n{ROWS}", "'time' holds numbers as text.*'days'"),
    "decimal-commas": (DATA.to_csv(index=False, decimal=","), "as text.*decimal=','"),
    "thousands": (with_cell("time", "1,204"), "'1,204'.*thousands=','"),
    "dates": (DATA.assign(time="03/04/2020").to_csv(), "'time' holds dates as text"),
    **{
        f"cell {cell}": (with_cell("x", cell), f"'x' holds numbers as text.*{re.escape(cell)}")
        for cell in (".", "<0.1", "n.a.", "#DIV/0!", "1.5 mg", "12%", "−1.5")
    },
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_misread_file_is_refused_with_the_cause(name):
    text, message = REFUSED[name]
    with pytest.raises(sf.SurvformulaError, match=message):
        fit(text)


@pytest.mark.parametrize(
    "name, remedy",
    [
        ("european", {"sep": ";", "decimal": ","}),
        ("title", {"skiprows": 1}),
        ("shifted", {"index_col": False}),
        ("decimal-commas", {"decimal": ","}),
    ],
)
def test_the_remedy_works(name, remedy):
    assert_same_fit(fit(REFUSED[name][0], **remedy), fit(TEXT), tolerance=1e-12)


DOUBTFUL = {
    **{
        ascii(label): (with_cell("g", label), "'g' has levels that differ only in")
        for label in ("Two", "two ", "two.", "t\u200bwo", "<b>two</b>&nbsp;", "ne\u0301e", "ｔｗｏ")
    },
    "gap": (with_cell("g", "."), "'g' has '.' among its values"),
    "stratum": (with_cell("z", "about 1"), "'z' holds numbers as text, because of 'about 1'"),
    "totals": (TEXT + f"{DATA.time.sum()},0,0,two,1\n", "'time'.*is the sum of the others"),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_value_gives_a_warning(name):
    text, message = DOUBTFUL[name]
    with pytest.warns(sf.SurvformulaWarning, match=message):
        sf.model("Surv(time, status) ~ x + g | z", pd.read_csv(io.StringIO(text)))


def test_labels_that_only_look_close_give_no_warning():
    labels = ["A+", "A-", "A", "<5", ">5", "T1", "T1*", "1.5 mg", "15 mg", ".5 mg", "5 mg"]
    data = DATA.assign(g=(labels * 4)[:40])
    assert len(sf.model("Surv(time, status) ~ g", data).exog_names) == len(labels) - 1


def test_a_dot_warns_of_saved_row_numbers():
    with pytest.warns(sf.SurvformulaWarning, match="'Unnamed: 0'.*index_col=0"):
        fit(DATA.to_csv(), ".")
