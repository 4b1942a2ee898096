"""A file holds nothing that a warning or a formula quotes from the rows."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import survformula as sf
from tests.storage.every_kind import STATES, table, visits
from tests.storage.saved_cases import LUNG, cohort

pytestmark = pytest.mark.filterwarnings("ignore::survformula.SurvformulaWarning")
NUMBERS = range(70000, 70150)


def saved(res, folder):
    res.save(folder / "model.json")
    return json.loads((folder / "model.json").read_text())


def said(model):
    return " ".join(model["summary"]["warnings"])


@pytest.mark.parametrize(
    "labels",
    [
        [f"O'Neil, {i}. {i}" for i in NUMBERS],
        NUMBERS,
        pd.MultiIndex.from_product([["a"], NUMBERS]),
        pd.MultiIndex.from_product([["a) 'b'"], NUMBERS, [pd.Timestamp("2020-01-01")]]),
        [f"ab-{i}" for i in NUMBERS],
        [b"P%d" % i for i in NUMBERS],
        [np.nan, *NUMBERS[1:]],
        pd.to_timedelta(NUMBERS, unit="D"),
        pd.IntervalIndex.from_breaks([*NUMBERS, 80000]),
    ],
    ids=["quoted", "numbers", "tuples", "brackets", "text", "bytes", "gap", "days", "intervals"],
)
def test_warnings_are_saved_without_the_rows_that_they_name(labels, tmp_path):
    data = cohort().set_axis(labels).assign(rare=[1] * 6 + [0] * 144)
    res = sf.fit(LUNG + "age + rare", data, cov_type="robust")
    assert "70001" in res.summary().as_text()
    text = said(saved(res, tmp_path))
    assert "(6: rows [not saved])" in text
    assert "7000" not in text


@pytest.mark.parametrize(
    ("terms", "options"),
    [("age", {"cluster": "site"}), ("age + cluster(site)", {}), ("age + frailty(site)", {})],
)
def test_labels_of_groups_that_look_alike_are_left_out(terms, options, tmp_path):
    data = cohort()
    data.loc["patient0", "site"] = "Clinic1"
    res = sf.fit(LUNG + terms, data, **options)
    assert "Clinic1" in res.summary().as_text()
    model = saved(res, tmp_path)
    assert "differ only in case or outer spaces: [not saved]. They" in said(model)
    assert "clinic" not in json.dumps(model).lower()


def test_a_stray_word_among_numbered_groups_is_left_out(tmp_path):
    data = cohort().assign(site=["clinic", *(str(i % 50) for i in range(149))])
    res = sf.fit(LUNG + "age + frailty(site)", data)
    assert "clinic" in res.summary().as_text()
    assert "clinic" not in json.dumps(saved(res, tmp_path))


@pytest.mark.parametrize("count", [1, 7])
def test_a_gap_is_saved_without_its_subject_or_times(count, tmp_path):
    rows = visits(table(0))
    rows.loc[rows.index[-count:], "start"] += 0.125
    res = sf.fit(STATES + "age", rows, id="id", censored="censored")
    assert ".125" in res.summary().as_text()
    assert re.search(r"rows for subjects? \[not saved\]\. The", said(saved(res, tmp_path)))


@pytest.mark.parametrize(
    "terms",
    [
        "I(age - mean(others))",
        "I(pmin(age, 70) - exp(mean(log(others))) + pmax(wt, limit))",
        "ns(age, knots=quantile(others, c(0.3, 0.6)))",
    ],
)
def test_a_column_that_a_term_only_summarises_is_left_out(terms, tmp_path):
    data, others, limit = cohort(), cohort(1, 400)["age"].to_numpy(), 2.0  # noqa: F841
    res = sf.fit(LUNG + terms, data)
    assert len(json.dumps(saved(res, tmp_path)["covariates"])) < 1500
    found = sf.load(tmp_path / "model.json").predict(data)
    np.testing.assert_allclose(found, res.predict(data), rtol=1e-12)
