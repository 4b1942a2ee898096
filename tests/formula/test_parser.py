"""What a formula's text means, and what is said when it means nothing."""

import pytest

from survformula import SurvformulaError
from survformula.formula import parse
from survformula.formula.parser import parse_auxiliary


def terms(right):
    return parse(f"Surv(t, d) ~ {right}").right.terms


@pytest.mark.parametrize(
    "left, expected",
    [
        ("Surv(t)", (None, "t", None)),
        ("Surv(t / 365.25, d == 2)", (None, "t / 365.25", "d == 2")),
        ("Surv(a, b, d)", ("a", "b", "d")),
        ("Surv(event = d, time = t)", (None, "t", "d")),
        ("Surv(event = d, a, b)", ("a", "b", "d")),
        ("Surv(time = a, time2 = b, event = d, type = 'counting')", ("a", "b", "d")),
        ("survival::Surv(\n  fu.time,  # days\n  `is dead`\n)", (None, "fu.time", "is dead")),
        ("Event(a, b, cause = k)", ("a", "b", "k")),
    ],
)
def test_response_arguments_are_matched_as_in_r(left, expected):
    side = parse(f"{left} ~ 1").left
    assert tuple(e and e.name for e in (side.start, side.stop, side.outcome)) == expected


@pytest.mark.parametrize(
    "right, expected",
    [
        ("a:b + c", "c a:b"),
        ("a + a + b:c + c:b", "a b:c"),
        ("log(a + 1) + log(a+1) - `b` + c - c", "log(a + 1)"),
        ("tv(a + b)", "~a ~b"),
        ("tv(a * b) + c", "~a ~b c ~a:b"),
        ("tv(C(g)) + tv(a):b", "~C(g) ~a:b"),
        ("tv(I(a + b))", "~I(a + b)"),
        ("a + strata(s) + cluster(id) + offset(o) | u", "a"),
        ("a + -1", "a"),
        ("1", ""),
    ],
)
def test_terms_in_order_with_a_tilde_for_varying(right, expected):
    assert " ".join("~" * p.varying + p.name for p in terms(right).products) == expected


@pytest.mark.parametrize("right", ["x | a + b", "x + strata(a, b)", "strata(a) + x | b", "x | a:b"])
def test_spellings_of_strata(right):
    assert [e.name for e in terms(right).strata] == ["a", "b"]


@pytest.mark.parametrize(
    "right, message",
    [
        ("x + (x | id)", r"only random effect is an intercept"),
        ("", "no terms"),
        ("x +", "missing at the end"),
        ("x y", "backticks"),
        ("x, y", "joined with '\\+'"),
        ("x + -y", "two signs"),
        ("x - -y", "two signs"),
        ("x^2", r"Write I\(x\^2\)"),
        ("x / 10", r"inside I\(\)"),
        ("x > 5", r"inside I\(\)"),
        ("log(x", "never closed"),
        ("x)", "no opening bracket"),
        ("C(x, ‘a’)", "plain quotes"),
        ("'x'", "bare or in backticks"),
        ("x | a | b", "more than one '\\|'"),
        ("x |", "no strata"),
        ("x | tv(a)", "Only strata"),
        ("x + tv(x)", r"keep only tv\(x\)"),
        ("tv(tv(x))", "inside tv"),
        ("tv(strata(s))", "inside tv"),
        ("tv()", "needs a term"),
        ("x:offset(o)", "interaction"),
        ("cluster(a) + cluster(b)", "more than one cluster"),
        ("strata(a + b)", "commas"),
        ("I(x > quantile(x)[2])", "R counts from 1"),
    ],
)
def test_a_bad_right_side_is_explained(right, message):
    with pytest.raises(SurvformulaError, match=message):
        terms(right)


@pytest.mark.parametrize(
    "formula, message",
    [
        (None, "must be text"),
        ("Surv(t, d)", "exactly one '~'"),
        ("t ~ x", "left side"),
        ("surv(t, d) ~ x", "Did you mean 'Surv'"),
        ("Event(t) ~ x", r"Event\(time, cause\)"),
        ("Surv(a, b, c, d) ~ x", r"Surv\(start, stop, status\)"),
        ("Surv(t, status = 2) ~ x", "status == 2"),
        ("Surv(t, evnt = d) ~ x", "Did you mean 'event'"),
        ("Surv(a, type = 'interval2') ~ x", r"write Surv\(lo, hi, type='interval2'\)"),
        ("Event(t, d, type = 'left') ~ x", "need a Surv response"),
        ("Surv(t, d, type = 'mstate') ~ x", r"Event\(time, cause\)"),
    ],
)
def test_a_bad_left_side_is_explained(formula, message):
    with pytest.raises(SurvformulaError, match=message):
        parse(formula)


@pytest.mark.parametrize("formula", ["x", "d ~ x", "~ .", "~ tv(x)", "~ offset(x)", 3])
def test_a_bad_auxiliary_formula_names_its_option(formula):
    with pytest.raises(SurvformulaError, match="event_model"):
        parse_auxiliary(formula, "event_model")
