"""Statuses and causes that would be read wrongly, and the advice that is given on them."""

import numpy as np
import pandas as pd
import pytest

import survformula as sf
from survformula.formula import build_design
from tests.inputs.messages import advised, error, warning

TIMES = {"entry": [0, 1, 1, 2, 0, 3], "t": [12, 23, 34, 45, 56, 67]}


def design(response, values, name="d", **options):
    return build_design(f"{response} ~ 1", {**TIMES, name: values}, **options)


def outcome(*args, **options):
    return design(*args, **options).response.outcome.tolist()


def test_advice_keeps_the_users_own_times_and_quoting():
    values, name = [0, 1, 2, 0, 2, 1], "first event"
    said = error(design, "Surv(entry / 2, t / 2, `first event`)", values, name, match="0/1")
    assert advised(said) == "Surv(entry / 2, t / 2, `first event` == 2)"
    assert outcome(advised(said), values, name) == [0, 0, 1, 0, 1, 0]
    competing = design(advised(said, "Event"), values, name).response
    assert (competing.start.tolist(), competing.causes) == ([0, 0.5, 0.5, 1, 0, 1.5], (1, 2))


@pytest.mark.parametrize(
    "values",
    [
        ["censored", "Dead", "Dead", "censored", "censored", "lost"],
        ["alive", "dead", "dead", "alive", "transplant", "alive"],
        [0, 1, 1, 0, 9, 0],
        [0, 1, 1, 0, -1, 99],
    ],
)
def test_no_code_for_censoring_or_unknown_is_offered_as_the_event(values):
    said = error(design, "Surv(t, d)", values, match="Say which is the event")
    assert outcome(advised(said), values) == [0, 1, 1, 0, 0, 0]


def test_advice_on_labelled_causes_names_the_censoring_code():
    values = ["alive", "dead", "dead", "alive", "transplant", "alive"]
    said = error(design, "Surv(t, d)", values, match=r"Event\(t, d\) with censored='alive'")
    assert outcome(advised(said, "Event"), values, censored="alive") == [0, 1, 1, 0, 2, 0]


def test_a_refusal_of_an_option_keeps_the_users_own_times_too():
    data = {**TIMES, "status": [0, 1, 2] * 2}
    formula = "Surv(entry, t, status) ~ 1"
    said = error(sf.survfit, formula, data, censored=1, match="censored= belongs")
    assert sf.survfit(f"{advised(said)} ~ 1", data).nevents == 2
    assert advised(said) == "Surv(entry, t, status == 2)"
    error(sf.fit, formula, data, cause_model="~ t", match=r"Event\(entry, t, cause\)")
    error(sf.FineGray.from_formula, formula, data, cause=1, match=r"Event\(entry, t, cause\)")


def test_a_subset_is_read_by_its_declared_levels():
    failures = pd.Categorical([1, 2, 1, 2, 2, 1], [0, 1, 2])
    said = error(design, "Surv(t, d)", failures, match="levels 0, 1, 2")
    assert outcome(advised(said, "Event"), failures) == [1, 2, 1, 2, 2, 1]
    error(design, "Surv(t, d)", pd.Categorical([1] * 6, [1, 2]), match="no events.*1 = censored")
    assert outcome("Surv(t, d)", pd.Categorical([1] * 6, [0, 1])) == [1] * 6
    assert outcome("Surv(t, d)", pd.Categorical([1, 0] * 3, [0, 1, 2, 9])) == [1, 0] * 3
    assert outcome("Surv(t, d)", pd.Categorical([2, 1] * 3, [1, 2, 9])) == [1, 0] * 3


@pytest.mark.parametrize(
    "name", ["CNSR", "os_cnsr", "censored", "isCensored", "pfs.censor", "heatmap_cnsr"]
)
@pytest.mark.parametrize("values", [[0, 0, 1] * 2, [False, False, True] * 2, [1, 1, 2] * 2])
def test_a_censoring_flag_as_the_status_warns(name, values):
    _, said = warning(design, f"Surv(entry, t, {name})", values, name, match="censoring flag")
    assert advised(said).startswith("Surv(entry, t, ")
    assert outcome(advised(said), values, name) == [1, 1, 0] * 2
    other = said.rpartition("write ")[2].removesuffix(".")
    assert outcome(f"Surv(t, {other})", values, name) == [0, 0, 1] * 2


@pytest.mark.parametrize(
    "status, name",
    [("1 - CNSR", "CNSR"), ("!CNSR", "CNSR")]
    + [(name, name) for name in ("cens", "uncensored", "not_censored", "sensor")],
)
def test_other_names_and_a_flag_turned_round_are_quiet(status, name):
    assert sum(outcome(f"Surv(t, {status})", [0, 1] * 3, name)) == 3


def test_reasons_for_censoring_are_not_taken_for_causes():
    values = [0, 1, 2, 0, 0, 1]
    refusal = error(design, "Surv(t, CNSR)", values, "CNSR", match="reasons for censoring")
    _, caution = warning(design, "Event(t, CNSR)", values, "CNSR", match="censoring flag")
    for said in (refusal, caution):
        assert outcome(advised(said), values, "CNSR") == [1, 0, 0, 1, 1, 0]
    assert outcome("Event(t, factor(CNSR))", values, "CNSR") == values


def test_time_and_cause_in_the_wrong_order_warn():
    values = [0, 1, 2, 0, 2, 1]
    _, said = warning(design, "Event(d, t)", values, match="more like a time")
    assert outcome(advised(said, "Event"), values) == values
    assert outcome("Event(d, factor(t))", values, censored=None) == [1, 2, 3, 4, 5, 6]


def test_few_periods_with_several_causes_are_quiet():
    data = {"period": np.resize([1, 2, 3], 20), "cause": np.resize([0, 1, 2, 3, 4], 20)}
    assert build_design("Event(period, cause) ~ 1", data).response.causes == (1, 2, 3, 4)


def test_a_cause_without_the_censoring_code_warns(lung):
    warning(sf.survfit, "Event(time, status) ~ 1", lung, match="every row is read as a failure")
    assert sf.survfit("Event(time, status) ~ 1", lung, censored=1).nevents == 165
    assert sf.survfit("Event(time, status) ~ 1", lung, censored=None).nevents == 228


def test_a_column_of_causes_with_nobody_censored_is_quiet_unless_one_ends_the_study():
    data = {"t": [1, 2, 3, 4, 5, 6], "cause": [1, 2, 1, 3, 3, 3]}
    assert build_design("Event(t, cause) ~ 1", data).response.causes == (1, 2, 3)
    warning(build_design, "Event(pmin(t, 4), cause) ~ 1", data, match="censored=")


def test_a_label_of_censoring_among_the_causes_warns():
    values = ["alive", "death", "lost", "relapse", "alive", "lost"]
    _, said = warning(design, "Event(t, d)", values, censored="alive", match="'lost' among")
    assert outcome(advised(said, "Event"), values, censored="alive") == [0, 1, 0, 2, 0, 0]
    values = ["censored", "death"] * 3
    warning(design, "Event(t, d)", values, censored=None, match="give censored='censored'")
    assert outcome("Event(t, d)", values, censored="censored") == [0, 1] * 3


@pytest.mark.parametrize("code", [-1, 9, 99])
def test_a_code_that_stands_apart_among_the_causes_warns(code):
    values = [0, 1, 2, code, 1, 0]
    _, said = warning(design, "Event(t, d)", values, match=f"If {code} in 'd' marks a censored")
    assert outcome(advised(said, "Event"), values) == [0, 1, 2, 0, 1, 0]
    assert code in design("Event(t, factor(d))", values).response.causes


def test_a_ninth_cause_in_a_run_is_quiet():
    assert design("Event(t, d)", [0, 1, 5, 7, 8, 9]).response.causes == (1, 5, 7, 8, 9)
