"""survsplit, survcheck and pyears, beyond what R's numbers cover."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula.errors import SurvformulaError, SurvformulaWarning
from survformula.followup import rates

ROWS = {
    "id": list("aabbcc"),
    "start": [0, 4, 0, 6, 0, 5],
    "stop": [5, 9, 5, 9, 5, 9],
    "to": ["ill", "dead", "ill", "none", "ill", "dead"],
    "now": ["well", "ill", "well", "ill", "well", "well"],
}


def test_splitting_changes_no_fit(lung):
    rows = sf.survsplit("Surv(time, status)", lung, cuts=[365, 100, 100, 0, 5000], id="patient")
    assert "time" not in rows
    assert rows["patient"].nunique() == len(lung)
    whole = sf.fit("Surv(time, status) ~ age + ph.ecog", lung)
    assert_allclose(sf.fit("Surv(start, stop, status) ~ age + ph.ecog", rows).params, whole.params)


def test_splitting_keeps_labels_and_chosen_columns():
    rows = sf.survsplit("State(start, stop, to) ~ id", ROWS, cuts=7, censored="none")
    assert list(rows) == ["id", "start", "stop", "status", "episode"]
    assert rows["status"].tolist()[:3] == ["ill", "none", "dead"]


def test_splitting_a_merged_table_repeats_none_of_its_events(myeloid):
    rows = sf.tmerge(myeloid, id="id", died="event(futime, death)", response="event(crtime)")
    rows = sf.survsplit("Surv(start, stop, died)", rows, cuts=[20, 400])
    rows = sf.tmerge(rows, transplanted="tdc(txtime)")
    assert rows["response"].sum() == myeloid["crtime"].count()
    assert rows["status"].sum() == myeloid["death"].sum()


def test_splitting_leaves_no_copy_of_the_outcome():
    data = {"time": [5, 5], "died": ["1", "0"]}
    rows = sf.survsplit("Surv(time, died == '1')", data, cuts=[3, np.inf])
    assert list(rows) == ["start", "stop", "status", "episode"]
    assert "".join(sf.survsplit("Event(time, died)", data, cuts=[3])["status"]) == "0100"


def test_rows_with_gaps_are_left_whole():
    data = {"time": [5, None, 5, 5], "status": [2, 2, None, 1]}
    with pytest.warns(SurvformulaWarning, match="missing in rows 1, 2"):
        rows = sf.survsplit("Surv(time, status)", data, cuts=[3])
    nan = np.nan
    expected = [[0, 3, 0, 1], [3, 5, 1, 2], [0, nan, 1, nan], [0, 5, nan, nan], [0, 3, 0, 1]]
    assert_allclose(rows[:5], expected)


def test_a_cut_within_rounding_error_of_a_time_makes_no_row():
    data = {"time": [0.1 + 0.2], "status": [1], "age": [49.7]}
    assert len(sf.survsplit("Surv(time, status)", data, cuts=[0.3])) == 1
    assert len(sf.pyears("Surv(time, status)", data, cuts={"time": [0.3], "age": [50]})) == 1


@pytest.mark.parametrize(
    ("changes", "cuts", "message"),
    [
        ({"time": [0, 2]}, [1], "is 0 in row 0"),
        ({"episode": [1, 2]}, [1], "episode='episode2'"),
        ({}, [np.nan], "cuts has a missing value"),
        ({"status": [0, 2]}, [1], "Say which is the event"),
    ],
)
def test_bad_input_to_survsplit(changes, cuts, message):
    with pytest.raises(SurvformulaError, match=message):
        sf.survsplit("Surv(time, status)", {"time": [1, 2], "status": [0, 1]} | changes, cuts)


def test_survcheck_names_the_subjects():
    check = sf.survcheck("Event(start, stop, to)", ROWS, "id", censored="none", from_state="now")
    assert check.problems["problem"].to_dict() == {1: "overlap", 3: "gap", 5: "teleport"}
    text = " ".join(repr(check).split())
    assert "overlap in time for subject 'a': (0, 5] and (4, 9]" in text
    assert "gap between rows for subject 'b'" in text
    assert "subject 'c': (0, 5] and (5, 9], which end in 'ill' and start in 'well'" in text
    assert "teleport" in check._repr_html_()


def test_survcheck_follows_the_state():
    check = sf.survcheck("Event(start, stop, to)", ROWS, id="id", censored="none")
    assert check.from_state.tolist() == ["entry", "ill"] * 3
    assert check.transitions.loc["ill"].to_dict() == {"dead": 2, "ill": 0, "(censored)": 1}


def test_survcheck_sees_the_gap_that_a_missing_covariate_leaves():
    data = {"id": [1] * 3, "a": [0, 1, 2], "b": [1, 2, 3], "d": [0] * 3, "x": [1, None, 2.5]}
    assert sf.survcheck("Surv(a, b, d)", data, id="id").ok
    assert sf.survcheck("Surv(a, b, d) ~ ns(x, 1) + poly(b, 2)", data, id="id").flags["gap"] == 1


def test_survcheck_traces_states_through_dropped_rows():
    data = {"id": [1] * 3, "a": [0, 1, 2], "b": [1, 2, 3], "to": [0, 1, 2], "x": [1, None, 2.5]}
    check = sf.survcheck("State(a, b, to) ~ x", data, id="id")
    assert check.from_state.tolist() == ["entry", 1]
    assert check.problems["problem"].to_dict() == {2: "jump"}


def test_survcheck_needs_subjects():
    with pytest.raises(SurvformulaError, match="needs id="):
        sf.survcheck("Surv(start, stop, to == 'dead')", ROWS)
    with pytest.raises(SurvformulaError, match="'id' is missing in row 0"):
        sf.survcheck("Surv(start, stop, to == 'dead')", ROWS | {"id": [None, *"abbcc"]}, id="id")


def test_rates_by_hand():
    data = {"time": [0, 4, 10], "cause": ["x", "y", "x"], "w": [1, 2, 1]}
    table = sf.pyears("Event(time, cause)", data, [4], weights="w", censored=None, per=100)
    assert table["cause"].tolist() == ["x", "y", "x", "y"]
    assert list(table["time"].cat.categories) == [pd.Interval(0, 4), pd.Interval(4, np.inf)]
    assert table["events"].tolist() == [1, 2, 1, 0]
    assert_allclose(table["estimate"], [100 / 12, 200 / 12, 100 / 6, 0])
    assert_allclose(table.loc[3, ["lower", "upper"]].astype(float), [0, -np.log(0.025) * 100 / 6])


def test_rates_on_a_centred_time_scale():
    data = {"time": [10], "status": [1], "age": [-7]}
    table = sf.pyears("Surv(time, status)", data, cuts={"age": [-5, 0]})
    assert table["person_time"].tolist() == [2, 5, 3]


def test_rates_count_subjects_whatever_the_chunks(cgd, monkeypatch):
    cgd = cgd.sample(frac=1, random_state=0)
    options = {"cuts": [100, 200], "id": "id"}
    table = sf.pyears("Surv(tstart, tstop, status) ~ treat", cgd, **options)
    assert table["n"].tolist()[::3] == cgd.groupby("treat")["id"].nunique().tolist()
    monkeypatch.setattr(rates, "_PIECES", 7)
    again = sf.pyears("Surv(tstart, tstop, status) ~ treat", cgd, **options)
    pd.testing.assert_frame_equal(again, table)


def test_warnings_and_errors_of_pyears(lung):
    with pytest.warns(SurvformulaWarning, match=r"Left out 1 row \(missing ph.ecog\)"):
        sf.pyears("Surv(time, status) ~ ph.ecog", lung)
    with pytest.warns(SurvformulaWarning, match="share one unit"):
        sf.pyears("Surv(time, status)", lung, cuts={"age": [60, 70]}, scale=365.25)
    with pytest.warns(SurvformulaWarning, match="no Poisson count"):
        assert sf.pyears("Surv(time, status)", lung, weights=lung["age"] / 7)["upper"].isna().all()
    with pytest.raises(SurvformulaError, match="overlap in time for subject 'a'"):
        sf.pyears("Surv(start, stop, to == 'dead')", ROWS, id="id")
    with pytest.raises(SurvformulaError, match="Did you mean 'age'"):
        sf.pyears("Surv(time, status)", lung, cuts={"agee": [60]})


@pytest.mark.parametrize("dtype", [bool, int])
def test_a_terminal_event_stays_in_the_last_piece(cgd, dtype):
    cgd["died"] = (~cgd["id"].duplicated(keep="last") & (cgd["id"] % 5 == 0)).astype(dtype)
    response, options = "Surv(tstart, tstop, status)", {"id": "id", "terminal": "died"}
    split = sf.survsplit(f"{response} ~ treat", cgd, [100, 250], **options)
    assert split["died"].dtype == dtype
    whole = sf.survfit(f"{response} ~ treat", cgd, **options)
    pieces = sf.survfit("Surv(start, stop, status) ~ treat", split, **options)
    found, expected = (each.summary_frame([200, 350]) for each in (pieces, whole))
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]])

    repeated = sf.survsplit(response, cgd, [100, 250])
    with pytest.raises(SurvformulaError, match="survsplit"):
        sf.survfit("Surv(start, stop, status) ~ treat", repeated, **options)
    for name, message in [("dead", "no part of"), ("status", "no part of"), ("age", "0/1")]:
        with pytest.raises(SurvformulaError, match=message):
            sf.survsplit(response, cgd, 100, terminal=name)
