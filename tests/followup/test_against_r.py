"""The tables of tests/reference/followup.R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import survformula as sf

pytestmark = pytest.mark.filterwarnings("ignore:Left out")
PLACES = ["early", "late", "gap", "within", "boundary", "leading", "trailing", "tied"]


@pytest.fixture(scope="module")
def r(reference):
    return reference("followup")


@pytest.fixture
def labs(pbc, pbcseq):
    trial = pbc.loc[:311, ["id", "time", "status", "age"]]
    rows = sf.tmerge(trial, id="id", endpoint="event(time, status)")
    visits = pbcseq[["id", "day", "bili", "chol", "ascites"]]
    return sf.tmerge(rows, visits, on="day", visits="cumtdc(day)")


def assert_same(table, columns):
    for name, values in columns.items():
        assert_allclose(table[name], np.array(values, dtype=float), rtol=1e-10, err_msg=name)


def test_survsplit(r, heart, pbcseq):
    cuts = [5, 30, 100.5, 365]
    assert_same(sf.survsplit("Surv(start, stop, event)", heart, cuts=cuts), r["split_heart"])
    first, cuts = pbcseq.query("day == 0"), [400, 1826, 3652]
    assert_same(sf.survsplit("Surv(futime, status == 2)", first, cuts=cuts), r["split_pbcseq"])


def test_tmerge_of_laboratory_values(r, labs):
    assert_same(labs, r["pbcseq"]["rows"])
    counts = labs.attrs["counts"]["bili"]
    assert [counts[place] for place in PLACES] == [r["pbcseq"]["counts"][p][1] for p in PLACES]
    fit = sf.fit("Surv(start, stop, endpoint == 2) ~ log(bili) + ascites", labs)
    assert_allclose(fit.params, r["pbcseq_cox"], rtol=1e-7)


def test_tmerge_rebuilds_heart(heart):
    waits = heart.query("transplant == 1").set_index("id")["start"]
    patients = heart.groupby("id").last().assign(wait=waits).rename(columns={"stop": "days"})
    patients = patients[["days", "event", "wait"]]
    rows = sf.tmerge(patients, id="id", event="event(days, event)", transplant="tdc(wait)")
    assert_same(rows, heart[["id", "start", "stop", "event", "transplant"]])


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_tmerge_of_dates(r, zone):
    patients = pd.DataFrame(r["dates"])
    for name in ("accepted", "operated", "seen"):
        patients[name] = pd.to_datetime(patients[name]).dt.tz_localize(zone)
    rows = sf.tmerge(patients, id="id", origin="accepted", death="event(seen, died)")
    operations = patients[["id", "operated"]]
    assert_same(sf.tmerge(rows, operations, transplant="tdc(operated)"), r["jasa"]["rows"])

    columns = {"death": "event(seen, died)", "transplant": "tdc(operated)"}
    rows = sf.tmerge(patients, id="id", start="accepted", **columns)
    for name in ("start", "stop"):
        rows[name] = (rows[name] - rows["accepted"]).dt.days
    assert_same(rows, r["jasa"]["rows"])


def test_every_operation_with_gaps_and_ties(r):
    cases = [(call, {}, expected) for call, expected in r["calls"].items()]
    cases += [("tdc(day, x)", {"delay": 2}, r["delayed"])]
    cases += [("tdc(day, x)", {"skipna": False}, r["unskipped"])]
    spells = {"id": "id", "start": "from", "stop": "to", "events": []}
    for call, options, expected in cases:
        rows = sf.tmerge(r["spells"], r["records"], new=call, **spells, **options)
        assert_same(rows, expected["rows"])
        counts = rows.attrs["counts"]["new"]
        assert {p: counts[p] for p in PLACES} == {p: expected["counts"][p][0] for p in PLACES}, call
        assert counts["unknown_id"] == expected["counts"]["missid"][0]
        assert sum(counts.values()) - counts["tied"] == len(r["records"]["id"])


def assert_checked(check, expected):
    assert_array_equal(check.transitions, expected["transitions"])
    assert_array_equal(check.visits[-len(expected["visits"]) :], expected["visits"])
    assert check.flags.to_dict() == expected["flags"]
    found = {kind: list(rows.index) for kind, rows in check.problems.groupby("problem")}
    assert found == (expected["rows"] or {})
    assert check.ok == (not found)


def test_survcheck(r, heart, cgd, labs):
    assert_checked(sf.survcheck("Surv(start, stop, event)", heart, id="id"), r["check_heart"])
    assert_checked(sf.survcheck("Surv(tstart, tstop, status) ~ 1", cgd, id="id"), r["check_cgd"])
    assert_checked(sf.survcheck("Event(start, stop, endpoint)", labs, id="id"), r["check_pbcseq"])


def test_survcheck_of_states(r, myeloid):
    moves = ["futime, 4 * death", "crtime - 0.5, 1", "txtime - 0.25, 2", "rltime - 0.125, 3"]
    rows = sf.tmerge(myeloid, id="id", stop="futime", to=[f"event({move})" for move in moves])
    check = sf.survcheck("State(start, stop, to)", rows.sample(frac=1, random_state=0), id="id")
    assert_checked(check, r["check_myeloid"])


def test_survcheck_of_broken_rows(r, heart):
    later = heart["start"] > 0
    heart["state"] = pd.Categorical(
        np.where(later & (heart["id"] % 5 == 0), "other", "waiting"), ["other", "waiting"]
    )
    heart["start"] += later * np.array([0, 0.25, -0.25])[heart["id"] % 3]
    check = sf.survcheck("State(start, stop, event)", heart, id="id", from_state="state")
    assert check.flags.all()
    assert_checked(check, r["check_broken"])


def test_pyears(r, heart, labs, mgus2):
    rates = sf.pyears("Surv(start, stop, event) ~ transplant", heart, [30, 365], scale=365.25)
    assert_same(rates, r["rates_heart"])
    formula = "Surv(start / 365.25, stop / 365.25, endpoint == 2) ~ ascites"
    assert_same(sf.pyears(formula, labs, cuts={"age": [40, 50, 60]}), r["rates_pbcseq"])
    cuts = {"age": [60, 70, 80], "dxyr": [1980, 1990], "time": [1, 5]}
    assert_same(sf.pyears("Surv(futime / 12, death) ~ sex", mgus2, cuts=cuts), r["rates_mgus2"])
