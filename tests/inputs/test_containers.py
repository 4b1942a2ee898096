"""Every kind of table and dtype gives the same design."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from survformula import SurvformulaError, SurvformulaWarning
from survformula.formula import build_design
from tests.inputs.containers import CONTAINERS
from tests.model_cases import table

FORMULA = "Surv(time, cause == 1) ~ x + I(site > 1) + I(z^2) + g + offset(v) | factor(z)"


def with_gaps():
    data = table(n=40)
    data.loc[[3, 4], "x"], data.loc[[4, 5], "g"] = np.nan, None
    return data


@pytest.mark.parametrize("container", CONTAINERS)
def test_same_design_with_gaps_in_numbers_and_text(container):
    data, convert = with_gaps(), CONTAINERS[container]
    kept = data.dropna(subset=["x", "site", "g"])
    expected = np.column_stack([kept.x, kept.site > 1, kept.z, kept.g == "b", kept.g == "c"])
    design = build_design(FORMULA, convert(data))
    assert design.columns == ("x", "I(site > 1)", "I(z^2)", "g[T.b]", "g[T.c]")
    assert_array_equal(design.positions, kept.index)
    assert_array_equal(design.x, expected)
    assert_array_equal(design.response.outcome, kept.cause == 1)
    assert_array_equal(design.offset, kept.v)
    assert design.strata.labels == ("factor(z)=0", "factor(z)=1")
    assert sum(design.dropped.values()) == len(data) - len(kept)
    for spec in (design.spec, build_design(FORMULA, data).spec):
        assert_array_equal(spec.encode(convert(kept.tail(2))).x, expected[-2:])
        assert_array_equal(spec.encode(kept.tail(2)).strata, kept.z.tail(2))


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_durations_are_days_and_dates_need_an_origin(convert):
    entry = np.array(["2020-01-01", "2020-03-01"], dtype="datetime64[us]")
    span = np.array([36, 240], dtype="timedelta64[h]").astype("timedelta64[us]")
    data = convert({"entry": entry, "end": entry + span, "span": span})
    for time in ("span", "end - entry"):
        assert build_design(f"Surv({time}) ~ 1", data).response.stop.tolist() == [1.5, 10]
    with pytest.raises(SurvformulaError, match=r"'end' holds dates.*Subtract"):
        build_design("Surv(end) ~ 1", data)


def test_a_declared_order_of_levels_is_kept():
    values, order = ["lo", "hi", "mid"], ["lo", "mid", "hi"]
    for g in (pd.Categorical(values, order), pl.Series(values, dtype=pl.Enum(order))):
        design = build_design("Surv(t) ~ g", {"t": [1, 2, 3], "g": g})
        assert design.columns == ("g[T.mid]", "g[T.hi]")


def test_narrow_integers_do_not_overflow():
    data = {"t": [1, 2], "a": np.array([100, 120], dtype=np.int8), "b": np.uint8([200, 3])}
    design = build_design("Surv(t) ~ I(a^2) + I(b - a) + np.square(a) + a:b", data)
    assert design.x.tolist() == [[1e4, 100, 1e4, 2e4], [14400, -117, 14400, 360]]


def test_long_identifiers_stay_distinct_beside_a_gap():
    ids = pd.array([2**60, 2**60 + 1, None], dtype="Int64")
    design = build_design("Surv(t) ~ cluster(id)", {"t": [1, 2, 3], "id": ids})
    assert design.clusters.tolist() == [0, 1]


def test_a_series_of_weights_is_matched_by_position():
    weights = pd.Series([1.0, 2.0, 3.0], index=[2, 1, 0])
    with pytest.warns(SurvformulaWarning, match="another order"):
        design = build_design("Surv(t) ~ 1", pd.DataFrame({"t": [4, 5, 6]}), weights=weights)
    assert design.weights.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "data, message",
    [
        ("trial.csv", "Read the file first"),
        (np.ones((3, 2)), "not ndarray"),
        (pl.LazyFrame({"t": [1]}), r"Call \.collect\(\)"),
        ({"t": [1, 2], "x": [1, 2, 3]}, "differ in length"),
        ({"t": [], "x": []}, "no rows"),
        ({"t": [1, 2], "x": [1j, 2j]}, "'x' holds complex"),
        ({"t": [1, 2], "x": [[1], [2]]}, "'x' holds lists"),
        (pd.DataFrame([[1, 2, 3]], columns=["t", "x", "x"]), "More than one column .* 'x'"),
        (pd.DataFrame({"t": [1], "x": [1]}).set_index("x"), "reset_index"),
    ],
)
def test_what_is_not_a_usable_table_is_refused(data, message):
    with pytest.raises(SurvformulaError, match=message):
        build_design("Surv(t) ~ x", data)
