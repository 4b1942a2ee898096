"""Names, missing values and state inside expressions."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from survformula import SurvformulaError, SurvformulaWarning
from survformula.formula import build_design

NAN = np.nan
DATA = pd.DataFrame(
    {
        "t": [1, 2, 3, 4, 5],
        "a": [1, 2, NAN, 4, 9],
        "n": [1, 2, 3, 4, 5],
        "g": ["u", "v", "u", None, "w"],
    }
)


def design(right, data=DATA):
    return build_design(f"Surv(t) ~ {right}", data)


@pytest.mark.parametrize(
    "term, expected",
    [
        ("I(n^2)", [1, 4, 9, 16, 25]),
        ("I(1 + n^2 * 2)", [3, 9, 19, 33, 51]),
        ("I(a > 1)", [0, 1, NAN, 1, 1]),
        ("I(a != 1)", [0, 1, NAN, 1, 1]),
        ("I(a %in% c(1, 9))", [1, 0, NAN, 0, 1]),
        ("I(g == 'u')", [1, 0, 1, NAN, 0]),
        ("I(a > 1 | n == 3)", [0, 1, 1, 1, 1]),
        ("I(a > 1 & n != 3)", [0, 1, 0, 1, 1]),
        ("I((a > 1) == TRUE)", [0, 1, NAN, 1, 1]),
        ("center(a)", [-3, -2, NAN, 0, 5]),
        ("np.where(a > 2, 1, 0)", [0, 0, NAN, 1, 1]),
        ("a.between(2, 4)", [0, 1, NAN, 1, 0]),
        ("a.fillna(0)", [1, 2, 0, 4, 9]),
        ("ifelse(n == 3, 0, a)", [1, 2, 0, 4, 9]),
        ("{n * 2}", [2, 4, 6, 8, 10]),
    ],
)
def test_values_and_the_rows_that_stay_missing(term, expected):
    built = design(term)
    values = np.full(5, NAN)
    values[built.positions] = built.x[:, 0]
    assert_array_equal(values, expected)
    assert sum(built.dropped.values()) == np.isnan(expected).sum()


def test_state_is_learnt_before_other_columns_drop_rows():
    assert design("center(n) + g").x[:, 0].tolist() == [-2, -1, 0, 2]


@pytest.mark.parametrize("name", ["C", "I", "log", "ph.ecog", "class", "µg", "np", "T", "a.size"])
def test_awkward_column_names_need_no_quoting(name):
    built = design(f"log({name}) + C(I({name} > 2))", DATA.rename(columns={"n": name}))
    assert_allclose(built.x, np.column_stack([np.log(DATA.n), DATA.n > 2]))


@pytest.mark.parametrize("term", ["`dose (mg)`", "I(`dose (mg)` * 1)", "Q('dose (mg)')"])
def test_other_names_go_in_backticks(term):
    assert_array_equal(design(term, DATA.rename(columns={"n": "dose (mg)"})).x[:, 0], DATA.n)


@pytest.mark.parametrize(
    "right",
    ["C(sex, Treatment('m')) * age", "C(edema, Sum) + np.log(bili)", "standardize(age):C(edema)"],
)
def test_patsy_spellings_give_patsy_columns(right, pbc):
    expected = patsy.dmatrix(right, pbc.astype({"sex": object}), return_type="dataframe")
    built = build_design(f"Surv(time) ~ {right}", pbc)
    assert_allclose(np.sort(built.x, axis=1), np.sort(expected.iloc[:, 1:], axis=1), atol=1e-12)


def test_the_callers_names_are_seen_after_columns_and_are_frozen():
    cutoffs, n = [2], 100  # noqa: F841

    def above(values):
        return values > cutoffs[0]

    built = build_design("Surv(t) ~ above(n) + I(n * cutoffs[0])", DATA)
    cutoffs[0] = 50
    for spec in (built.spec, pickle.loads(pickle.dumps(built.spec))):
        assert spec.encode({"n": [1, 3]}).x.tolist() == [[0, 2], [1, 6]]


def test_a_function_that_writes_to_its_argument_does_not_change_the_data():
    def double(values):
        values *= 2
        return values

    data = {"t": np.arange(1.0, 4), "n": np.arange(3.0)}
    assert build_design("Surv(t) ~ double(n) + n", data).x.tolist() == [[0, 0], [2, 1], [4, 2]]
    assert data["n"].tolist() == [0, 1, 2]


@pytest.mark.parametrize("term", ["I(n - mean(n))", "I(n - n.mean())", "I(n - np.mean(n))"])
def test_summaries_of_the_fitted_rows_are_remembered(term):
    assert design(term).spec.encode({"n": 10}).x.tolist() == [[7]]


@pytest.mark.parametrize("term", ["n.rank()", "lag(n)", "np.cumsum(n)"])
def test_a_term_that_depends_on_other_rows_is_refused_for_new_data(term):
    with pytest.raises(SurvformulaError, match="depends on the other rows"):
        design(term).spec.encode({"n": [3, 4]})


@pytest.mark.parametrize("term", ["I(g != 'uu')", "I(g %in% c('v', 'uu'))"])
def test_comparing_with_a_label_that_never_occurs_warns_only_when_fitting(term):
    with pytest.warns(SurvformulaWarning, match="'uu', which is not among.*Did you mean 'u'"):
        spec = build_design(f"Surv(t, {term}) ~ I(h == 'v')", DATA.assign(h=DATA.g)).spec
    assert spec.encode({"h": "w"}).x.tolist() == [[0]]


def test_a_long_list_of_choices_is_read_like_a_short_one():
    assert design("I(n %in% as.character(3:40))").x[:, 0].tolist() == [0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    "term, message",
    [
        ("lgo(n)", "no function 'lgo'.*Did you mean 'log'"),
        ("log(id)", "no column 'id'"),
        ("n - nn", "no column 'nn'"),
        ("ordered(g)", r"contr\.poly"),
        ("log(g)", "'g' holds text"),
        ("log(n - 2)", "not finite in rows 0, 1"),
        ("I(g == 1)", "Compare it with text"),
        ("I(n == 'one')", "holds numbers, but is compared"),
        ("I(a == NA)", r"is\.na"),
        ("I(n == c(1, 2))", "%in%"),
        ("mean(n)", "single value"),
        ("max(n, a)", "pmax"),
        ("relevel(g, ref = 'z')", "not one of the levels 'u', 'v', 'w'"),
        ("ns(n, df = 1.5)", "whole number"),
        ("poly(n, 5)", "distinct values"),
    ],
)
def test_a_bad_expression_is_explained(term, message):
    with pytest.raises(SurvformulaError, match=message):
        design(term)
