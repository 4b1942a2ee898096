"""An expression that is valid in R has R's value, or is refused by name."""

import json
import operator
import pickle
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from survformula import SurvformulaError
from survformula.formula import build_design

R = json.loads((Path(__file__).parents[1] / "reference/expressions.json").read_text())
DATA = pd.DataFrame(R["data"]).assign(t=1.0, one=1.0)
DATA["g"] = pd.Categorical(DATA.g.astype(int), [10, 15, 20, 50])
ALONG_ROWS = ("rank", "rep(", "seq(8", "seq_len", "cumsum")


def design(right, data=DATA):
    return build_design(f"Surv(t) ~ {right}", data)


def columns(right):
    return design(right).x.T.tolist()


@pytest.mark.parametrize("case", R["written"], ids=lambda case: case["term"])
def test_values_are_rs_and_new_data_get_the_same(case):
    built = design(case["term"])
    assert built.positions.tolist() == case["rows"]
    assert_allclose(built.x.T, case["x"], rtol=1e-11, atol=1e-12)
    spec, rows = pickle.loads(pickle.dumps(built.spec)), [-1, 1]
    new = DATA.iloc[built.positions[rows]]
    if any(name in case["term"] for name in ALONG_ROWS):
        with pytest.raises(SurvformulaError, match=r"other rows|shape"):
            spec.encode(new)
    else:
        assert_allclose(spec.encode(new).x, built.x[rows], atol=1e-12)


# R's table of precedence (?Syntax): the higher the number, the tighter.
BINARY = {
    "|": (1, lambda x, y: (x != 0) | (y != 0)),
    "&": (2, lambda x, y: (x != 0) & (y != 0)),
    ">": (4, operator.gt),
    "==": (4, operator.eq),
    "+": (5, operator.add),
    "-": (5, operator.sub),
    "*": (6, operator.mul),
    "/": (6, operator.truediv),
    "%%": (7, operator.mod),
    "%/%": (7, operator.floordiv),
    "^": (9, np.float_power),  # With np.power, 3^a can miss a whole number in the last digit.
}
PREFIX = {"!": (3, lambda x: x == 0), "-": (8, operator.neg)}


def plain_value(tokens, above=0):
    """Evaluate by precedence climbing, using up the tokens."""
    token = tokens.pop(0)
    if token in PREFIX:
        level, operation = PREFIX[token]
        value = operation(plain_value(tokens, level)) * 1.0
    elif token == "(":
        value = plain_value(tokens)
        tokens.pop(0)
    else:
        value = np.full(len(DATA), float(token)) if token.isdigit() else DATA[token].to_numpy(float)
    while tokens and tokens[0] != ")" and BINARY[tokens[0]][0] > above:
        symbol = tokens.pop(0)
        level, operation = BINARY[symbol]
        value = operation(value, plain_value(tokens, level - (symbol == "^"))) * 1.0
    return value


def random_tokens(rng, depth=0):
    symbols = rng.choices(["+", "-", "*", "/", "%%", "%/%", "^", "*", "%%"], k=rng.randint(1, 4))
    if rng.random() < 0.3:  # R allows no chain of comparisons.
        symbols += rng.sample([rng.choice([">", "=="]), "&", "|"], rng.randint(1, 2))
    rng.shuffle(symbols)
    tokens = []
    for symbol in [*symbols, None]:
        tokens += rng.choices([[], ["-"], ["!"], ["-", "-"]], [20, 5, 1, 1])[0]
        nested = depth < 2 and rng.random() < 0.15
        tokens += ["(", *random_tokens(rng, depth + 1), ")"] if nested else [rng.choice("abk237")]
        tokens.append(symbol)
    return tokens[:-1]


def test_generated_arithmetic_follows_rs_precedence():
    rng, compared = random.Random(0), 0
    while compared < 400:
        tokens = random_tokens(rng)
        try:
            with np.errstate(all="raise"):
                expected = plain_value(list(tokens))
        except FloatingPointError:
            continue
        text = " ".join(tokens)
        assert_allclose(design(f"I(({text}) * one)").x[:, 0], expected, rtol=1e-12, err_msg=text)
        compared += 1


def test_arithmetic_generated_in_r_has_rs_values():
    assert len(R["generated"]) == 100
    for case in R["generated"]:
        assert_allclose(design(case["term"]).x.T, case["x"], atol=1e-7, err_msg=case["term"])


@pytest.mark.parametrize("numbers", ["range(10**10)", "range(0, -10**10, -1)"])
def test_a_huge_range_is_refused_before_it_is_made(numbers):
    with pytest.raises(SurvformulaError, match="sequence is past the limit"):
        design(f"I(k %in% {numbers})")


def test_pythons_spellings_keep_pythons_meaning():
    assert_array_equal(design("I(10 * a // 10 + 5 * a % 7)").x[:, 0], DATA.a + 5 * DATA.a % 7)
    assert columns("I(k %in% range(3))") == [[1, 1, 0, 1, 1, 0, 1, 0]]
    assert design("C(k + 1, contr.treatment(base=3))").x.sum(axis=0).tolist() == [2, 3]


def test_a_column_of_floats_can_be_a_subscript():
    effect = np.array([0, 0.5, -0.5])
    assert_array_equal(build_design("Surv(t) ~ I(effect[s / 1])", DATA).x[:, 0], effect[DATA.s])


@pytest.mark.parametrize(
    "term", ["np.where(b > 0, np.log(b), np.nan)", "I(log(b) if b > 0 else NA)"]
)
def test_a_written_na_is_missing_in_pythons_spellings_too(term):
    assert design(term).dropped == {f"missing {term}": 2}


def test_a_written_na_does_not_hide_a_log_of_a_negative_number():
    with pytest.raises(SurvformulaError, match="not finite in row 1 "):
        design("ifelse(b > -3, log(b), NA)")


@pytest.mark.parametrize(
    "term, message, remedy, expected",
    [
        (
            "ifelse(s == 1, g, 0)",
            r"as\.numeric\(g\)",
            "ifelse(s == 1, as.numeric(g), 0)",
            [1, 0, 0, 1, 3, 0, 1, 4],
        ),
        (
            "ifelse(s == 1, 'z', g)",
            r"as\.character\(g\)",
            "I(ifelse(s == 1, 'z', as.character(g)) == '50')",
            [0, 0, 1, 0, 0, 1, 0, 0],
        ),
        (
            "C(s, contr.treatment(1))",
            r"is 2 and not 1.*Treatment\(2\)",
            "C(s, Treatment(2))",
            [1, 0, 0, 1, 1, 0, 1, 1],
        ),
        (
            "I(k * c(1, 2))",
            r"rep\(x, length\.out = n\)",
            "I(k * rep(c(1, 2), length.out = 8))",
            [1, 4, 3, 2, 2, 6, 2, 6],
        ),
        (
            "I(if (s == 1) k else 0)",
            r"ifelse\(test, yes, no\)",
            "ifelse(s == 1, k, 0)",
            [1, 0, 0, 1, 2, 0, 2, 3],
        ),
    ],
)
def test_a_refusal_spells_a_remedy_that_works(term, message, remedy, expected):
    with pytest.raises(SurvformulaError, match=message):
        design(term)
    assert columns(remedy) == [expected]


@pytest.mark.parametrize(
    "term, message",
    [
        ("I(a - mean(a, trim = 0.1))", r"argument trim= is not supported.*na\.rm"),
        ("poly(a, 2, simple = TRUE)", "argument simple= is not supported"),
        ("seq(along.with = a)", r"argument along\.with= is not supported"),
        ("C(s, Sum(omit=1))", "argument omit= is not supported"),
        ("rank(w, na.last = TRUE)", r"na\.last=True is not valid"),
        ("C(k, base = 4)", "counts the levels, from 1 to 3"),
        ("cut(a)", "needs the argument 'breaks'"),
        ("sqrt(a, 2)", "more arguments than are supported"),
        ("sapply(a, function(x) x + 1)", r"function\(x\) is not supported"),
        ("I(a %o% b)", "operator %o% is not supported"),
        ("I(a - range(a)[1])", "R counts from 1"),
        ("poly(a, 2)[, 0]", "counts the columns from 1 to 2"),
        ("Hmisc::cut2(a, g = 4)", "no function 'cut2'.*Did you mean 'cut'"),
        ("ave(a, s)", "no function 'ave'.*as a column first"),
        ("strata(s, na.group = TRUE)", r"na\.group= is not supported"),
        ("poly(a, b, degree = 2)", "Several columns are not supported"),
        ("log(a)[-1]", "Subscripts are Python's"),
    ],
)
def test_what_is_not_supported_is_named(term, message):
    with pytest.raises(SurvformulaError, match=message) as caught:
        design(term)
    assert "TypeError" not in str(caught.value) and "backticks" not in str(caught.value)
