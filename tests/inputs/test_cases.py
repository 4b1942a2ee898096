"""Small awkward tables. cases/cases.json has coxph's answer, or the words that a message needs."""

import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))
PREPARE = {
    "time_timedelta": lambda d: d.assign(time=pd.to_timedelta(d.time, unit="D")),
    "unused_level": lambda d: d.assign(g=pd.Categorical(d.g, ["none", "a", "b", "c"])),
    "duplicate_index": lambda d: d.set_axis([*range(24)] * 2),
}


def cases(*keys):
    def has_keys(case):
        part = case["expect"]
        for key in keys:
            if key not in part:
                return False
            part = part[key]
        return True

    return pytest.mark.parametrize("case", [*filter(has_keys, CASES)], ids=lambda c: c["name"])


def fit(case):
    data = pd.read_csv(FOLDER / case["csv"])
    if case["prepare"]:
        data = PREPARE[case["name"]](data)
    return sf.fit(case["formula"], data, **case["options"])


def assert_mentions(message, words):
    assert [word for word in words if word not in str(message).lower()] == [], message


def test_every_case_has_a_kind_of_answer_that_is_checked():
    kinds = {"params", "error_mentions", "warning_mentions"}
    assert [len(kinds & set(case["expect"])) for case in CASES] == [1] * 26


@cases("params")
def test_fit_equals_r(case):
    res, expected = fit(case), case["expect"]
    assert (res.nobs, res.nevents) == (expected["nobs"], expected["nevents"])
    for name in ("params", "bse", "llf"):
        assert_allclose(getattr(res, name), expected[name], rtol=1e-6)


@cases("error_mentions")
def test_error_names_the_cause(case):
    with pytest.raises(sf.SurvformulaError) as caught:
        fit(case)
    assert_mentions(caught.value, case["expect"]["error_mentions"])


@cases("warning_mentions")
def test_warning_names_the_cause_and_the_summary_repeats_it(case):
    with pytest.warns(sf.SurvformulaWarning) as caught:
        res = fit(case)
    for message in (caught[0].message, res.summary()):
        assert_mentions(message, case["expect"]["warning_mentions"])


@cases("predict", "survival")
def test_survival_equals_r(case):
    wanted = case["expect"]["predict"]
    curves = fit(case).predict_survival(pd.DataFrame(wanted["newdata"]), wanted["times"])
    assert_allclose(curves.T, wanted["survival"], rtol=1e-6)


@cases("predict", "lp_minus_first_row")
def test_prediction_after_pickling_equals_r(case):
    wanted = case["expect"]["predict"]
    scores = pickle.loads(pickle.dumps(fit(case))).predict(pd.DataFrame(wanted["newdata"]))
    assert_allclose(scores - scores[0], wanted["lp_minus_first_row"], rtol=1e-6)


@cases("predict", "error_mentions")
def test_prediction_error_names_the_cause(case):
    res, wanted = fit(case), case["expect"]["predict"]
    with pytest.raises(sf.SurvformulaError) as caught:
        res.predict(pd.DataFrame(wanted["newdata"]))
    assert_mentions(caught.value, wanted["error_mentions"])
