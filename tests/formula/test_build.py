"""Responses, rows, levels and groups of a design, and its spec for new data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from survformula import SurvformulaError, SurvformulaWarning
from survformula.formula import UNKNOWN, build_design
from survformula.formula.response import tie_near_times

NAN = np.nan
DATA = pd.DataFrame(
    {
        "t": [5, 3, 8, 2, 7, 9],
        "d": [1, 0, 1, 1, 0, 1],
        "x": [0.5, NAN, 2, 3, 1, 4],
        "g": ["b", "a", "c", "b", "c", "b"],
        "s": [10, 2, 2, 10, 2, 10],
    },
    index=list("pqrstu"),
)
GAPS = [1, 0, NAN, 1, 0, 1]


@pytest.mark.parametrize(
    "status, outcome, reading",
    [
        ([0, 1, 1], [0, 1, 1], "1 = event, 0 = censored"),
        ([1, 2, 2], [0, 1, 1], "2 = event, 1 = censored"),
        ([1, 1, 1], [1, 1, 1], "1 = event, 0 = censored"),
        ([False, True, True], [0, 1, 1], "True = event, False = censored"),
    ],
)
def test_status_codings(status, outcome, reading):
    response = build_design("Surv(t, d) ~ 1", {"t": [1, 2, 3], "d": status}).response
    assert (response.outcome.tolist(), response.reading) == (outcome, reading)


def test_dropping_rows_does_not_change_how_the_status_is_read():
    with pytest.raises(SurvformulaError, match=r"no events.*2 = event"):
        build_design("Surv(t, d) ~ x", {"t": [1, 2, 3], "d": [1, 1, 2], "x": [0, 1, NAN]})


@pytest.mark.parametrize("status", [[0, 1, 2], [0, 2, 2], [-1, 1, 1], ["dead", "alive", "dead"]])
def test_other_statuses_are_refused_with_both_remedies(status):
    with pytest.raises(SurvformulaError, match=r"Surv\(t, d == .*Event\(t, d\)"):
        build_design("Surv(t, d) ~ 1", {"t": [1, 2, 3], "d": status})


def test_causes_may_be_labels_and_the_censoring_code_must_be_among_them():
    data = {"t": [1, 2, 3, 4], "k": ["relapse", "alive", None, "death"]}
    design = build_design("Event(t, k) ~ 1", data, censored="alive", keep_missing=["cause"])
    assert design.response.causes == ("death", "relapse")
    assert design.response.outcome.tolist() == [2, 0, UNKNOWN, 1]
    with pytest.raises(SurvformulaError, match="censored="):
        build_design("Event(t, k) ~ 1", data)


@pytest.mark.parametrize(
    "formula, role, option",
    [
        ("Surv(t, m == 1) ~ g", "status", "event_model"),
        ("Event(t, m) ~ g", "cause", "cause_model"),
        ("Surv(t, d) ~ g | m", "stratum", "stratum_model"),
    ],
)
def test_a_missing_outcome_or_stratum_is_dropped_with_advice_or_kept(formula, role, option):
    data = DATA.assign(m=GAPS)
    with pytest.warns(SurvformulaWarning, match=f"1 row with a missing {role}.*{option}="):
        design = build_design(formula, data)
    assert (design.dropped, len(design.warnings)) == ({"missing m": 1}, 1)
    kept = build_design(formula, data, keep_missing=[role])
    codes = kept.strata.codes if role == "stratum" else kept.response.outcome
    assert codes.tolist() == [1, 0, UNKNOWN, 1, 0, 1]


def test_each_dropped_row_is_counted_once_and_its_level_goes_with_it():
    data = DATA.assign(y=[1, NAN, NAN, 2, 3, 4], unused=NAN)
    design = build_design("Surv(t, d) ~ x + y + g", data, weights=[1, NAN, 1, 0, 2, 1])
    assert design.dropped == {"missing x": 1, "missing y": 1, "zero weight": 1}
    assert (list(design.index), design.weights.tolist()) == (["p", "t", "u"], [1, 2, 1])
    assert design.columns == ("x", "y", "g[T.c]")


def test_messages_name_rows_by_the_tables_own_labels():
    with pytest.raises(SurvformulaError, match=r"start time 's'.*stop time 't' in rows 'p', 's'"):
        build_design("Surv(s, t, d) ~ 1", DATA)


def test_a_start_within_rounding_of_its_stop_is_refused():
    with pytest.raises(SurvformulaError, match="start < stop"):
        build_design("Surv(a, b, d) ~ 1", {"a": [0, 0.3], "b": [1, 0.1 + 0.2], "d": [1, 1]})


def test_near_times_are_tied_among_many():
    exact = np.random.default_rng(0).integers(1, 5000, 20_000) / 7
    times = exact * (1 + 1e-12 * (np.arange(len(exact)) % 3))
    least = pd.Series(times).groupby(exact).transform("min")
    tie_near_times(times)
    assert_array_equal(times, least)


def test_whole_times_that_become_tied_are_reported():
    with pytest.warns(SurvformulaWarning, match="up to 7 apart count as tied"):
        build_design("Surv(t + 1.7e9, d) ~ 1", DATA)


@pytest.mark.parametrize(
    "right, options, columns",
    [
        (". | s", {}, ("x", "g[T.c]")),
        (". - g + cluster(s)", {}, ("x",)),
        (". - g", {"weights": "s"}, ("x",)),
        (". - g + tv(x)", {}, ("s", "x")),
        ("0 + g", {}, ("g[T.b]", "g[T.c]")),
        ("C(s)", {}, ("C(s)[T.10]",)),
    ],
)
def test_columns(right, options, columns):
    assert build_design(f"Surv(t, d) ~ {right}", DATA, **options).columns == columns


def test_tv_marks_every_column_of_its_terms():
    design = build_design("Surv(t, d) ~ s + tv(g + log(1 + s))", DATA)
    assert design.varying.tolist() == [False, True, True, True]
    assert [term.name for term in design.terms] == ["s", "g", "log(1 + s)"]


def test_numbers_as_text_are_categories_only_when_asked():
    data = DATA.assign(s=DATA.s.astype(str))
    assert build_design("Surv(t, d) ~ C(s)", data).columns == ("C(s)[T.2]",)
    with pytest.raises(SurvformulaError, match=r"numbers as text.*C\(s\)"):
        build_design("Surv(t, d) ~ s", data)


def test_identifiers_are_not_turned_into_dummies():
    data = {"t": range(1, 61), "id": [f"P{i}" for i in range(60)]}
    with pytest.raises(SurvformulaError, match="'id' is text with 60 different values"):
        build_design("Surv(t) ~ id", data)


def test_a_gap_mark_is_noticed_among_very_many_cluster_labels():
    ids = [".", *(f"P{i}" for i in range(100_001))]
    with pytest.warns(SurvformulaWarning, match="'id' has '.' among its values"):
        build_design("Surv(t) ~ cluster(id)", {"t": np.ones(len(ids)), "id": ids})


def test_strata_are_the_combinations_that_occur():
    design = build_design("Surv(t, d) ~ 1 | s + g", DATA)
    assert design.strata.labels == ("s=2, g=a", "s=2, g=c", "s=10, g=b")
    assert design.strata.codes.tolist() == [2, 0, 1, 2, 1, 2]
    assert design.spec.encode({"s": 10.0, "g": "b"}).strata.tolist() == [2]
    assert design.spec.encode({"s": 2}, require_strata=False).strata.tolist() == [UNKNOWN]
    with pytest.raises(SurvformulaError, match=r"stratum 's=2, g=b'.*known strata are 's=2, g=a'"):
        design.spec.encode({"s": 2, "g": "b"})


@pytest.mark.parametrize(
    "subject",
    [{"x": 2, "g": "c"}, [{"x": 2, "g": "c"}], DATA.loc["r"], DATA.loc[["r"]].astype("category")],
    ids=["dict", "list", "series", "frame"],
)
def test_ways_to_give_one_subject(subject):
    coded = build_design("Surv(t, d) ~ x + g + offset(x / 4)", DATA).spec.encode(subject)
    assert (coded.x.tolist(), coded.offset.tolist()) == ([[2, 1]], [0.5])


def test_auxiliary_models_share_the_rows_and_keep_an_intercept():
    with pytest.warns(SurvformulaWarning, match="'x' is missing, because event_model uses it"):
        design = build_design("Surv(t, d) ~ s", DATA, auxiliary={"event_model": "~ x | g"})
    model = design.auxiliary["event_model"]
    assert (design.nobs, model.columns) == (5, ("Intercept", "x"))
    assert model.x[:, 1].tolist() == [0.5, 2, 3, 1, 4]
    assert model.groups.codes.tolist() == [0, 1, 0, 1, 0]


def test_a_cause_model_needs_its_columns_for_failures_only():
    options = {"auxiliary": {"cause_model": "~ x"}, "keep_missing": ["cause"]}
    assert build_design("Event(t, d) ~ s", DATA, **options).nobs == 6
    with pytest.raises(SurvformulaError, match="'x' is missing for the failures in row 'q'"):
        build_design("Event(t, d) ~ s", DATA.assign(d=1), **options)


def test_an_auxiliary_model_cannot_use_the_column_that_it_predicts():
    with pytest.raises(SurvformulaError, match="event_model uses 'd'"):
        build_design(
            "Surv(t, d) ~ s", DATA, auxiliary={"event_model": "~ d"}, keep_missing=["status"]
        )


def test_taking_rows_renumbers_clusters():
    design = build_design("Surv(t, d) ~ s + cluster(g)", DATA).take(np.array([2, 2, 0]))
    assert (design.clusters.tolist(), design.response.stop.tolist()) == ([1, 1, 0], [8, 8, 5])
