import copy
import datetime
import json

import numpy as np
import pandas as pd
import pytest

import survformula as sf
from survformula.errors import SurvformulaError, SurvformulaWarning

PEOPLE = {"id": ["b", "a"], "days": [10, 8], "died": [1, 0], "bili": [1.0, 2.0]}
LABS = {"id": ["a", "b", "b"], "day": [4, 7, 3], "level": [5.0, 6.0, None], "arm": list("xyx")}


def base(**changes):
    return sf.tmerge(PEOPLE | changes, id="id", death="event(days, died)")


def listed(rows, *names):
    return rows[list(names)].astype(object).where(rows.notna(), None).to_numpy().tolist()


@pytest.mark.parametrize("library", ["dict", "pandas", "polars", "pyarrow", "indexed"])
def test_every_kind_of_table(library):
    def make(columns):
        if library in ("polars", "pyarrow"):
            module = pytest.importorskip(library)
            return module.DataFrame(columns) if library == "polars" else module.table(columns)
        frame = pd.DataFrame(columns)
        return {"dict": columns, "pandas": frame, "indexed": frame.set_index("id")}[library]

    people, labs = make(PEOPLE | {"tags": [[1], [2, 3]]}), make(LABS)
    before = copy.deepcopy((people, labs))
    rows = sf.tmerge(people, labs, id="id", stop="days", events="died", on="day")
    assert listed(rows, "id", "start", "stop", "died", "level", "arm") == [
        ["b", 0, 3, 0, None, None],
        ["b", 3, 7, 0, None, "x"],
        ["b", 7, 10, 1, 6.0, "y"],
        ["a", 0, 4, 0, None, None],
        ["a", 4, 8, 0, 5.0, "x"],
    ]
    assert list(rows["tags"].iloc[-1]) == [2, 3]
    assert repr((people, labs)) == repr(before)
    assert not getattr(people, "attrs", None)
    json.dumps(rows.attrs)  # As to_parquet does.
    split = sf.survsplit("Surv(days, died)", people, cuts=[9])
    assert listed(split, "id", "stop", "status") == [["b", 9, 0], ["b", 10, 1], ["a", 8, 0]]
    assert sf.survcheck("Surv(days, died)", make(PEOPLE), id=PEOPLE["id"]).ok
    assert sf.pyears("Surv(days, died)", people)["person_time"].tolist() == [18]


def test_initial_values():
    rows = sf.tmerge(
        base(),
        LABS,
        bili="tdc(day, level, init=bili)",
        arm="tdc(day, arm, 'none')",
        high="tdc(day, level > 5.5)",
        dose="cumtdc(day, level, init=NA)",
    )
    assert rows["bili"].tolist() == [1, 1, 6, 2, 5]
    assert rows["arm"].tolist() == ["none", "x", "y", "none", "x"]
    assert listed(rows, "high", "dose")[1:] == [[None, None], [True, 6], [None, None], [False, 5]]


def test_categories_keep_their_order():
    labs = pd.DataFrame(LABS).astype({"arm": pd.CategoricalDtype(["y", "x"]), "id": "category"})
    rows = sf.tmerge(base(), labs, now="tdc(day, arm)", to="event(day, arm, censored='none')")
    assert list(rows["now"].cat.categories) == ["y", "x"]
    assert rows["to"].tolist() == ["x", "y", "none", "x", "none"]
    rows = sf.tmerge(rows, {"id": ["b"], "day": [1]}, flag="tdc(day)")
    assert rows["to"].tolist() == ["none", "x", "y", "none", "x", "none"]


def test_a_later_call_adds_to_a_column():
    rows = sf.tmerge(base(), LABS, n="cumtdc(day)", seen="event(day)")
    rows = sf.tmerge(rows, {"id": ["b"], "day": [5]}, n="cumtdc(day)", seen="event(day)")
    assert listed(rows.query("id == 'b'"), "stop", "n", "seen", "death") == [
        [3, 0, 1, 0],
        [5, 1, 1, 0],
        [7, 2, 1, 0],
        [10, 3, 0, 1],
    ]


def test_a_subjects_own_record_counts_once_however_many_rows_repeat_it():
    rows = sf.tmerge(base(first=[2, 2], second=[2, np.inf]), LABS, on="day")
    rows = sf.tmerge(rows, n=["cumtdc(first)", "cumtdc(second)"])
    assert rows.groupby("id")["n"].max().to_dict() == {"a": 1, "b": 2}


def test_an_unknown_status_stays_unknown():
    rows = sf.tmerge(base(died=[None, 1]), LABS, flag="tdc(day)")
    assert listed(rows, "death") == [[0], [0], [None], [0], [1]]


def test_rounding_error_makes_no_row():
    labs = {"id": ["a", "b"], "day": [0.3, 0.1 + 0.2]}
    rows = sf.tmerge(base(days=[0.3, 0.1 + 0.2]), labs, seen="event(day)")
    assert rows["seen"].tolist() == [1, 1]


def test_no_records():
    labs = pd.DataFrame(LABS).iloc[:0]
    calls = {kind: f"{kind}(day, level)" for kind in ("event", "cumevent", "tdc", "cumtdc")}
    assert listed(sf.tmerge(base(), labs, **calls), *calls) == [[0, 0, None, 0]] * 2


def test_dates_and_a_delay():
    day = datetime.date
    people = {"id": [1], "entry": [day(2020, 1, 1)], "exit": [day(2020, 2, 1)]}
    labs = {"id": [1, 1], "day": [day(2020, 1, 1), day(2020, 1, 11)], "x": [1, 2]}
    options = {"id": "id", "stop": "exit", "events": [], "on": "day"}
    for delay in (2, pd.Timedelta(days=2)):
        rows = sf.tmerge(people, labs, origin="entry", delay=delay, **options)
        assert listed(rows, "start", "stop", "x") == [[0, 12, 1], [12, 31, 2]]
        rows = sf.tmerge(people, labs, start="entry", delay=delay, **options)
        assert rows["start"].dt.day.tolist() == [1, 13]
    with pytest.raises(SurvformulaError, match="in days since 'entry'"):
        sf.tmerge(sf.tmerge(people, labs, origin="entry", **options), origin="exit")
    with pytest.raises(SurvformulaError, match="origin= gives rows in days"):
        sf.tmerge(people, labs, **options)
    with pytest.raises(SurvformulaError, match="follow-up is in dates, but 'day' is not"):
        sf.tmerge(people, labs | {"day": [1, 2]}, start="entry", **options)


@pytest.mark.parametrize(
    ("records", "call", "message"),
    [
        (
            {"id": ["a", "b"], "day": [0, 11]},
            "event(day)",
            "2 events of 'x', for subjects 'b', 'a'",
        ),
        ({"id": ["a", "a"], "day": [3, 3]}, "event(day)", "1 event .* subject 'a', since a later"),
        ({"id": ["a", "c"], "day": [3, 3]}, "tdc(day)", "not in the data: subject 'c'"),
    ],
)
def test_lost_records_are_reported(records, call, message):
    with pytest.warns(SurvformulaWarning, match=message):
        sf.tmerge(base(), records, x=call)


def test_overwriting_an_event_is_reported():
    sf.tmerge(base(), death="event(days, died)")
    with pytest.warns(SurvformulaWarning, match="1 event of 'death', for subject 'b', since"):
        sf.tmerge(base(), death="event(days, 2)")


def test_replacing_a_column_is_reported():
    with pytest.warns(SurvformulaWarning, match="init=bili"):
        assert sf.tmerge(base(), LABS, bili="tdc(day, level)")["bili"].isna().sum() == 2


def test_an_outcome_is_never_repeated_unasked():
    forgetful = base()
    forgetful.attrs = {}
    for data, options in [(forgetful, {}), (PEOPLE, {"stop": "days"})]:
        with pytest.raises(SurvformulaError, match="would repeat its outcome"):
            sf.tmerge(data, LABS, id="id", on="day", **options)
    with pytest.raises(SurvformulaError, match="would repeat its outcome"):
        sf.tmerge(forgetful, LABS, id="id", seen="event(day)")
    with pytest.raises(SurvformulaError, match="lost the events 'death', and gained 'dead'"):
        sf.tmerge(base().rename(columns={"death": "dead"}), LABS, on="day")
    assert sf.tmerge(forgetful, LABS, id="id", on="day", events="death")["death"].sum() == 1


@pytest.mark.parametrize(
    ("people", "labs", "options", "message"),
    [
        ({}, {}, {"id": None}, "needs id="),
        ({"id": ["a", None]}, {}, {}, "'id' is missing in row 1"),
        ({"id": ["a", "a"]}, {}, {}, r"overlap in time for subject 'a': \(0, 10\] and \(0, 8\]"),
        ({"days": [0, 8]}, {}, {}, "does not end after it starts for subject 'b'"),
        ({"days": [None, 8]}, {}, {}, "missing or infinite for subject 'b'"),
        ({"stop": [1, 2]}, {}, {}, "have a column 'stop'"),
        ({}, {"id": [1, 2, 3]}, {}, "one type"),
        ({}, {"day": ["2020-01-01"] * 3}, {}, "pd.to_datetime"),
        ({}, {"day": pd.to_datetime(["2020-01-01"] * 3)}, {}, "origin="),
        ({}, {}, {"stop": None}, "when each subject's follow-up ends"),
        ({}, {}, {"tstop": "days"}, "Did you mean 'stop'"),
        ({}, {}, {"x": "tcd(day)"}, "Did you mean 'tdc'"),
        ({}, {}, {"x": "tdc()"}, "only the time is required"),
        ({}, {}, {"x": "tdc(day, levl)"}, "no column 'levl' in the records"),
        ({}, {}, {"x": "event(day, arm)"}, "censored="),
        ({}, {}, {"x": "cumtdc(day, arm)"}, "adds up numbers"),
        ({}, {}, {"x": "tdc(day, arm, 0)"}, "would mix values"),
        ({}, {}, {"x": ["tdc(day)", "event(day)"]}, "mixes"),
        ({}, {}, {"died": "tdc(day)"}, "an event already"),
        ({}, {}, {"delay": -1}, "delay must"),
    ],
)
def test_bad_input(people, labs, options, message):
    options = {"id": "id", "stop": "days", "events": "died", "x": "tdc(day)"} | options
    with pytest.raises(SurvformulaError, match=message):
        sf.tmerge(PEOPLE | people, LABS | labs, **options)
