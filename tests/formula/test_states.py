import numpy as np
import pytest

import survformula as sf
from survformula.errors import SurvformulaError, SurvformulaWarning
from survformula.formula import build_design

ROWS = {
    "id": list("baaab"),
    "start": [3, 4, 0, 2, 0],
    "stop": [8, 9, 2, 4, 3],
    "to": ["dead", "dead", "ill", "none", "none"],
    "now": ["well", "ill", "well", "ill", "well"],
    "x": [1.0, 2, 4, 3, 7],
}


def design(changes=None, formula="State(start, stop, to) ~ x", **options):
    options = {"id": "id", "censored": "none"} | options
    return build_design(formula, ROWS | (changes or {}), **options)


def moves(response):
    states = np.array([*response.states, None])
    return list(zip(states[response.from_state], states[response.to_state], strict=True))


def test_a_state_lasts_until_the_next_transition():
    response = design().response
    assert (response.kind, response.states) == ("State", ("entry", "dead", "ill"))
    expected = [
        ("entry", "dead"),
        ("ill", "dead"),
        ("entry", "ill"),
        ("ill", None),
        ("entry", None),
    ]
    assert moves(response) == expected
    assert moves(response.take(np.array([3, 0]))) == [expected[3], expected[0]]


def test_given_states():
    fitted = design(formula="State(start, stop, to = to) ~ .", from_state="now")
    assert fitted.columns == ("x",)
    assert fitted.response.states == ("well", "dead", "ill")
    assert [state for state, _ in moves(fitted.response)] == ROWS["now"]


def test_a_dropped_row_still_moves_its_subject_on():
    fitted = design({"x": [1, 2, None, 3, 7], "id": [None, *"aaab"]})
    assert moves(fitted.response) == [("ill", "dead"), ("ill", None), ("entry", None)]
    assert fitted.dropped == {"missing id": 1, "missing x": 1}


def test_one_row_each_needs_no_id():
    response = design(formula="State(stop, to) ~ x", id=None).response
    assert {state for state, _ in moves(response)} == {"entry"}


def test_a_gap_is_reported():
    with pytest.warns(SurvformulaWarning, match=r"gap .* subject 'b': \(0, 3\] and \(5, 8\]"):
        design({"start": [5, 4, 0, 2, 0]})


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"id": None}, "needs id="),
        ({"start": [2, 4, 0, 2, 0]}, {}, "overlap in time for subject 'b'"),
        ({}, {"formula": "State(stop, to) ~ x"}, r"needs State\(start, stop, to\)"),
        ({"to": ["dead", "dead", None, "none", "none"]}, {}, "missing for subject 'a'"),
        ({"now": ["well"] * 5}, {"from_state": "now"}, "'a'.* end in 'ill' and start in 'well'"),
        ({"now": [None, *ROWS["now"][1:]]}, {"from_state": "now"}, "'now' is missing in row 0"),
        ({}, {"formula": "State(stop) ~ x"}, r"write State\(time, to\)"),
        ({}, {"formula": "Event(start, stop, to) ~ x", "from_state": "now"}, "belongs to a State"),
        ({}, {"formula": "Surv(start, stop, to) ~ x"}, r"Event\(start.*State\(start, stop, to\)"),
    ],
)
def test_bad_histories(changes, options, message):
    with pytest.raises(SurvformulaError, match=message):
        design(changes, **options)


def test_survdiff_takes_no_states():
    with pytest.raises(SurvformulaError, match="does not take a State"):
        sf.survdiff("State(stop, to) ~ id", ROWS, censored="none")
